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
const LEAST_BITS = 1e-9; // Less than this is rounding.
const MOST_LISTED_ITEMS = 200;

class LiveQuery {
  constructor() {
    this.facts = [];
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

  cycle(k) {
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
    this.graph.paint(found?.mastery, (k) => {
      const value = this.valueOf("skill", k);
      if (value === undefined) return null;
      return { state: "marked", text: `${SIGNS[value]} ${value ? "has it" : "lacks it"}` };
    });
    const clear = () => {
      this.facts = [];
      this.update();
    };
    refill(
      byId("marks"),
      this.facts.map((fact) => this.chip(fact)),
      this.facts.length
        ? button("Clear all", clear, { class: "link" })
        : html("p", { class: "aside" }, `Nothing is marked, so these are all ${WORDS.people}' rates.`),
    );
    refill(
      byId("advice"),
      found ? [...this.learnNext(found), ...this.askNext(found)] : this.conflict(),
    );
    this.listItems();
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
