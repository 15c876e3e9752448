// The report's live graph: marks on skills and items, and what follows from them.
"use strict";

const WORDS = DATA.graph.events
  ? {
      skill: ["absent", "present"],
      item: ["not recorded", "recorded"],
      people: "cases",
      column: "column",
      learn: "May come next",
      ask: "Look at next",
    }
  : {
      skill: ["not mastered", "mastered"],
      item: ["wrong", "right"],
      people: "students",
      column: "item",
      learn: "Learn next",
      ask: "Ask next",
    };
const SIGNS = ["✗", "✓"];
const MOST_ADVISED = 3;
const LEAST_READY = 0.05; // A skill that is less likely to be next is no advice.
const LEAST_RISE = 0.005; // A smaller one would not show.
const LEAST_BITS = 1e-9; // Less than this is rounding.
const MOST_LISTED_ITEMS = 200;

class LiveQuery {
  constructor() {
    this.facts = [];
    this.taught = [];
    this.explorer = new Explorer(DATA.graph, (k) => this.cycle(k));
    this.graph = this.explorer.graph;
    this.items = DATA.table.items;
    this.table = new PatternTable(DATA.table);
    byId("item-search").oninput = () => this.listItems();
    this.update();
  }

  valueOf(kind, index) {
    return this.facts.find((fact) => fact.kind === kind && fact.index === index)?.value;
  }

  /** Set a mark, or take it back if `value` is undefined. */
  mark(kind, index, value) {
    this.facts = this.facts.filter((fact) => fact.kind !== kind || fact.index !== index);
    if (value !== undefined) {
      const passed = kind === "item" ? this.stepsBefore(index) : [];
      this.facts = this.facts.filter((fact) => fact.kind !== kind || !passed.includes(fact.index));
      this.facts.push(...passed.map((j) => ({ kind, index: j, value: 1 })), { kind, index, value });
    }
    this.facts = this.facts.filter((fact) => fact.kind === "skill" || this.isReached(fact.index));
    this.update();
  }

  /** The steps that a student must pass to try this one, the first one first. */
  stepsBefore(j) {
    const { after } = this.items[j];
    return after === undefined ? [] : [...this.stepsBefore(after), after];
  }

  isReached(j) {
    return this.stepsBefore(j).every((step) => this.valueOf("item", step) === 1);
  }

  teach(k) {
    const others = this.taught.filter((other) => other !== k);
    this.taught = others.length < this.taught.length ? others : [...others, k];
    this.update();
  }

  cycle(k) {
    if (byId("click")?.value === "teach") return this.teach(k);
    const now = this.valueOf("skill", k);
    this.mark("skill", k, now === undefined ? 1 : now === 1 ? 0 : undefined);
  }

  name({ kind, index }) {
    return html("bdi", {}, (kind === "skill" ? this.graph.skills : this.items)[index].name);
  }

  chip(fact) {
    const text = [this.name(fact), ` ${WORDS[fact.kind][fact.value]} ×`];
    return button(text, () => this.mark(fact.kind, fact.index), {
      class: "chip",
      title: "Take this mark back",
    });
  }

  update() {
    const found = this.table.query(this.facts);
    this.gains = found?.gains;
    if (this.taught.length) this.twins ??= new Twins(this.table, DATA.table.teaching);
    const rises = found && this.taught.length && this.twins.rises(found.posterior, this.taught, true);
    const shown = rises ? found.mastery.map((p, k) => Math.min(p + rises[k], 1)) : found?.mastery;
    this.graph.paint(shown, (k) => {
      if (rises && this.taught.includes(k)) return { state: "marked", text: "taught" };
      if (rises && rises[k] > LEAST_RISE) {
        return { text: `${percent(found.mastery[k])} → ${percent(shown[k])}` };
      }
      const value = this.valueOf("skill", k);
      if (value === undefined) return null;
      return { state: "marked", text: `${SIGNS[value]} ${value ? "has it" : "lacks it"}` };
    });
    refill(byId("lesson"), rises ? this.lesson(found, rises) : []);
    if (byId("causal")) byId("causal").hidden = !rises;
    const clear = () => {
      this.facts = [];
      this.taught = [];
      this.update();
    };
    refill(
      byId("marks"),
      this.facts.map((fact) => this.chip(fact)),
      this.taught.map((k) =>
        button([this.name({ kind: "skill", index: k }), " taught ×"], () => this.teach(k), {
          class: "chip",
          title: "Take this lesson back",
        }),
      ),
      this.facts.length + this.taught.length
        ? button("Clear all", clear, { class: "link" })
        : html("p", { class: "aside" }, `Nothing is marked, so these are all ${WORDS.people}' rates.`),
    );
    refill(
      byId("advice"),
      found ? [...this.learnNext(found), ...this.askNext(found)] : this.conflict(),
    );
    this.listItems();
  }

  /** What the taught skills bring, beside what observing them would suggest. */
  lesson({ posterior, mastery }, rises) {
    const sum = (values) => values.reduce((x, y) => x + y);
    const row = (id, value, text) =>
      html("li", { id, "data-skills": value }, html("strong", {}, value.toFixed(2)), ` ${text}`);
    const it = this.taught.length > 1 ? "them" : "it";
    const marks = this.taught.map((index) => ({ kind: "skill", index, value: 1 }));
    const observed = this.table.query([...this.facts, ...marks]);
    const moved = (k) => rises[k] > LEAST_RISE;
    const weak = this.graph.edges.filter((edge) => isDoubted(edge) && moved(edge.from) && moved(edge.to));
    return [
      html("h4", {}, "Skills gained"),
      html(
        "ul",
        { class: "plain" },
        row("if-set", sum(rises), `once the student has ${it}, as the graph shows.`),
        row(
          "if-taught",
          sum(this.twins.rises(posterior, this.taught, false)),
          "from the lesson, which works only if the student is ready.",
        ),
        observed &&
          row(
            "if-observed",
            sum(observed.mastery) - sum(mastery),
            `would be credited on observing ${it}. That is news of the student, and no gain.`,
          ),
      ),
      weak.length > 0 &&
        html(
          "p",
          { id: "weak" },
          "The data does not support these steps: ",
          weak.flatMap(({ from, to }, i) => [
            i ? "; " : "",
            this.explorer.link(from),
            " → ",
            this.explorer.link(to),
          ]),
          ".",
        ),
    ];
  }

  learnNext({ ready, mastery }) {
    if (!ready) return [];
    const best = range(ready.length)
      .filter((k) => ready[k] >= LEAST_READY)
      .sort((a, b) => ready[b] - ready[a])
      .slice(0, MOST_ADVISED);
    const row = (k) =>
      html(
        "li",
        { "data-skill": k, "data-ready": ready[k] },
        this.explorer.link(k),
        ` ${percent(ready[k])} ready`,
      );
    return [
      html(
        "h4",
        { title: `The probability of having what the ${NODE} needs, but not the ${NODE}` },
        WORDS.learn,
      ),
      (this.facts.length && this.explorer.allMastered(mastery)) ||
        (best.length
          ? html("ul", { class: "plain" }, best.map(row))
          : html("p", {}, `No ${NODE} is likely to be next.`)),
    ];
  }

  askNext({ gains }) {
    // Items come in the order of their labels, which settles ties as `model.next_item` does.
    const open = range(gains.length).filter(
      (j) => this.valueOf("item", j) === undefined && this.isReached(j),
    );
    const best = open.reduce((a, b) => (gains[b] > gains[a] + 1e-12 ? b : a), open[0]);
    const none = open.length
      ? `No ${WORDS.column} would tell more.`
      : `Every ${WORDS.column} is answered.`;
    return [
      html("h4", {}, WORDS.ask),
      gains[best] > LEAST_BITS ? this.itemRow(best, "next") : html("p", {}, none),
    ];
  }

  conflict() {
    const facts = this.table.conflict(this.facts);
    const marked = (value) => facts.find((fact) => fact.kind === "skill" && fact.value === value);
    const [lacked, had] = [marked(0), marked(1)];
    const broken =
      DATA.graph.strict &&
      !DATA.graph.skills.some((skill) => skill.rule) &&
      lacked &&
      had &&
      this.graph.closure(had.index, this.graph.parents).has(lacked.index);
    const why = broken
      ? [
          this.name(lacked),
          " is a prerequisite of ",
          this.name(had),
          ", so nobody has the second without the first.",
        ]
      : [
          `The model gives ${facts.length > 1 ? "these marks together" : "this mark"} a probability of 0.`,
        ];
    return html(
      "div",
      { class: "box warning", role: "alert" },
      html("p", {}, html("strong", {}, "Impossible. "), why, " Take a mark back:"),
      facts.map((fact) => this.chip(fact)),
    );
  }

  itemRow(j, key = j) {
    const { name, skills } = this.items[j];
    const now = this.valueOf("item", j);
    const answer = (value) =>
      button(
        `${SIGNS[value]} ${WORDS.item[value]}`,
        () => this.mark("item", j, now === value ? undefined : value),
        {
          "aria-label": `${name} ${WORDS.item[value]}`,
          "aria-pressed": now === value,
          "data-key": `${key} ${value}`,
        },
      );
    const gain = now === undefined && this.isReached(j) ? this.gains?.[j] : undefined;
    const about = DATA.graph.events
      ? "its record"
      : skills.map((k) => this.graph.skills[k].name).join(", ");
    const worth = gain === undefined ? "" : ` · ${gain.toFixed(2)}\u00a0bits`;
    return html(
      "div",
      { class: "item", "data-bits": gain ?? "" },
      html(
        "span",
        {},
        html("bdi", {}, name),
        html("span", { class: "aside reason" }, html("bdi", {}, about), worth),
      ),
      answer(1),
      answer(0),
    );
  }

  listItems() {
    const text = folded(byId("item-search").value.trim());
    const names = ({ name, skills }) => [name, ...skills.map((k) => this.graph.skills[k].name)];
    const found = range(this.items.length).filter(
      (j) => !text || names(this.items[j]).some((name) => folded(name).includes(text)),
    );
    const more = found.length - MOST_LISTED_ITEMS;
    refill(
      byId("items"),
      found.slice(0, MOST_LISTED_ITEMS).map((j) => this.itemRow(j)),
      more > 0 && html("p", { class: "aside" }, `Search to reach ${counted(more, "more item")}.`),
      !found.length && html("p", { class: "aside" }, `No ${WORDS.column} matches.`),
    );
  }
}

if (DATA.table) new LiveQuery();
else new Explorer(DATA.graph).graph.paint(DATA.rates);
