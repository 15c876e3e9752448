// The class view: a sortable heat map, and one student on the graph.
"use strict";

const PAGE_CELLS = 12000; // A browser lays out a table of this size without a pause.
const MOST_CELLS = 60000; // And one of this size in a few seconds.
const PAGE_ROWS = 50;
const LEAST_NEEDED = 0.005; // A step that would show as 0% is left out.
const PAPER_COLUMNS = 9;
const PAPER_ROWS = 200; // More students are printed only after "Show all".

class ClassView {
  constructor() {
    Object.assign(this, DATA.students);
    this.explorer = new Explorer(DATA.graph);
    this.skills = DATA.graph.skills;
    this.sorting = null;
    this.search = new StudentSearch(this.names, () => {
      this.arrange();
      if (this.search.input.value) this.chooseAmong(this.search.printed);
    });
    byId("skill-search").oninput = () => this.arrange();
    byId("shown").onchange = () => this.arrange();
    if (this.gates) byId("goal").onchange = () => this.showPaths();
    for (const [id, step] of [
      ["previous-student", -1],
      ["next-student", 1],
    ]) {
      byId(id).onclick = () => this.step(step);
    }
    for (const link of document.querySelectorAll("a[data-student]")) {
      link.onclick = () => this.choose(Number(link.dataset.student));
    }
    for (const link of document.querySelectorAll("a[data-ready-for]")) {
      link.onclick = () => {
        byId("shown").value = "ready";
        const many = !byId("skill-search").hidden;
        byId("skill-search").value = many ? this.skills[link.dataset.readyFor].name : "";
        this.sorting = { key: `skill ${link.dataset.readyFor}`, descending: true };
        this.search.find("");
      };
    }
    whilePrinting(
      () => {
        const { first, everyone, chosen } = this;
        this.onScreen ??= { first, everyone, chosen };
        this.arrange(this.search.printed);
        this.chooseAmong(this.order);
        const all = everyone || (this.allFit && this.order.length <= PAPER_ROWS);
        this.turnTo(all || first >= this.order.length ? 0 : first, all, true);
      },
      () => {
        const { first, everyone, chosen } = this.onScreen ?? this;
        this.onScreen = null;
        this.arrange();
        this.turnTo(first, everyone);
        this.choose(chosen);
      },
    );
    this.chosen = 0;
    this.arrange();
    this.choose(0);
  }

  isReady(i, k) {
    return Boolean(this.ready && this.answered[i] && this.ready[i][k] > DATA.graph.likely);
  }

  /** The heat map's columns: what each is called, sorts by and shows. */
  columns(onPaper = false) {
    const values = byId("shown").value === "ready" ? this.ready : this.mastery;
    const figure = (key, digits, of) => ({
      key,
      title: key,
      value: (i) => of[i],
      cell: (i) => html("td", { class: "number" }, of[i].toFixed(digits)),
    });
    const student = (i) =>
      html(
        "a",
        { href: "#student", onclick: () => this.choose(i) },
        html("bdi", {}, this.names[i]),
      );
    const heat = (i, k) => {
      const cell = html(
        "td",
        { class: "heat", "data-probability": values[i][k] },
        this.isReady(i, k) && html("span", { role: "img", "aria-label": "ready" }, "▲ "),
        this.reversed?.[i].includes(k) &&
          html("b", { role: "img", "aria-label": "another model disagrees" }, "⇄ "),
        percent(values[i][k]),
      );
      cell.style.setProperty("--p", values[i][k]);
      return cell;
    };
    const who = {
      key: "Student",
      title: "Student",
      value: (i) => this.ranks[i],
      cell: (i) => html("th", { scope: "row" }, student(i)),
    };
    const figures = [figure("Answers", 0, this.answered), figure("Skills", 1, this.totals)];
    if (this.abilities) figures.push(figure("Ability", 2, this.abilities));
    const skills = this.skills.map(({ name, short }, k) => ({
      key: `skill ${k}`,
      title: name,
      short,
      isSkill: true,
      value: (i) => values[i][k],
      cell: (i) => heat(i, k),
    }));
    const onPhone = !onPaper && matchMedia("(max-width: 40rem)").matches;
    return onPhone ? [who, ...skills, ...figures] : [who, ...figures, ...skills];
  }

  sortBy(key) {
    const again = this.sorting?.key === key;
    this.sorting = { key, descending: again ? !this.sorting.descending : key !== "Student" };
    this.arrange();
  }

  /** Sort the students, and go to the first page. */
  arrange(students = this.search.found) {
    this.order = [...students];
    if (this.sorting) {
      const { value } = this.columns().find(({ key }) => key === this.sorting.key);
      this.order.sort((a, b) => (value(a) - value(b)) * (this.sorting.descending ? -1 : 1));
    }
    this.turnTo(0);
  }

  /** Show a page of students, or everyone. On paper the columns come in blocks. */
  turnTo(first, everyone = false, onPaper = false) {
    const text = folded(byId("skill-search").value.trim());
    const columns = this.columns(onPaper).filter(
      ({ title, isSkill }) => !isSkill || folded(title).includes(text),
    );
    const size = everyone
      ? Infinity
      : clamp(Math.floor(PAGE_CELLS / columns.length), 10, PAGE_ROWS);
    const heading = ({ key, title, short = title }) => {
      if (onPaper) return html("th", { scope: "col" }, html("bdi", {}, short));
      const sorted =
        this.sorting?.key === key && (this.sorting.descending ? "descending" : "ascending");
      const sort = button(html("bdi", {}, short), () => this.sortBy(key), {
        "data-key": key,
        title,
      });
      return html("th", { scope: "col", "aria-sort": sorted || "none" }, sort);
    };
    const shown = this.order.slice(first, first + size);
    const table = (block) =>
      html(
        "table",
        {},
        html("thead", {}, html("tr", {}, block.map(heading))),
        html(
          "tbody",
          {},
          shown.map((i) =>
            html(
              "tr",
              { "data-student": i },
              block.map(({ cell }) => cell(i)),
            ),
          ),
        ),
      );
    const [who, ...rest] = columns;
    const tables = [];
    const blocks = onPaper ? Math.ceil(rest.length / PAPER_COLUMNS) : 1;
    const across = Math.ceil(rest.length / blocks);
    while (rest.length) tables.push(table([who, ...rest.splice(0, across)]));
    const frame = byId("heat-map");
    const { scrollLeft } = frame;
    refill(frame, tables);
    frame.scrollTo(scrollLeft, 0);

    const total = this.order.length;
    Object.assign(this, { first, everyone, allFit: total * columns.length <= MOST_CELLS });
    const turn = (text, ...to) => button(text, () => this.turnTo(...to), { "data-key": text });
    const span = shown.length < total ? `${first + 1} to ${first + shown.length} of ` : "";
    refill(
      byId("pager"),
      html("span", { class: "aside" }, span + counted(total, "student")),
      first > 0 && turn("Previous page", first - size),
      first + size < total && turn("Next page", first + size),
      shown.length < total && this.allFit && turn("Show all", 0, true),
    );
    this.outline();
    this.shown = shown;
    this.showPaths();
  }

  /** A student's steps to the chosen goal, each with the probability that it is needed. */
  path(i) {
    const lacking = this.mastery[i].map((p) => 1 - p);
    const { chosen, cost, proven } = cheapestPath(this.gates, Number(byId("goal").value), lacking);
    const weak = DATA.graph.edges.filter((edge) => isDoubted(edge) && chosen.includes(edge.to));
    const step = (k) =>
      html(
        "li",
        { "data-skill": k, "data-needed": lacking[k] },
        html("bdi", {}, this.skills[k].name),
        ` ${percent(lacking[k])}${weak.some(({ from }) => from === k) ? " ?" : ""}`,
      );
    const steps = chosen.filter((k) => lacking[k] > LEAST_NEEDED).map(step);
    return [
      steps.length
        ? html("ol", { class: "path", "data-cost": cost }, steps)
        : html("p", { "data-cost": cost }, "Nothing more is needed."),
      !proven && html("p", { class: "aside" }, "A shorter path may exist: see lcbn query --goal."),
    ];
  }

  /** The paths of the students whom the heat map shows, and of the chosen one. */
  showPaths() {
    if (!this.gates) return;
    const row = (i) =>
      html(
        "tr",
        { "data-student": i },
        html("th", { scope: "row" }, html("bdi", {}, this.names[i])),
        html("td", {}, this.path(i)),
      );
    const titles = ["Student", "Steps in order, and how likely each is still needed"];
    const heading = titles.map((title) => html("th", { scope: "col" }, title));
    const partial = this.shown.length < this.names.length;
    refill(
      byId("paths"),
      byId("goal").value && [
        partial && html("p", { class: "aside" }, "These are the students in the table above."),
        html(
          "table",
          {},
          html("thead", {}, html("tr", {}, heading)),
          html("tbody", {}, this.shown.map(row)),
        ),
      ],
    );
    this.choose(this.chosen);
  }

  outline() {
    for (const row of byId("heat-map").querySelectorAll("tbody tr")) {
      row.classList.toggle("chosen", Number(row.dataset.student) === this.chosen);
    }
  }

  /** Go to a neighbour in the heat map's order. */
  step(by) {
    const { order } = this;
    if (order.length) this.choose(order.at((order.indexOf(this.chosen) + by) % order.length));
  }

  chooseAmong(students) {
    if (students.length && !students.includes(this.chosen)) this.choose(students[0]);
  }

  choose(i) {
    this.chosen = i;
    const mastery = this.mastery[i];
    this.explorer.graph.paint(mastery, (k) => (this.isReady(i, k) ? { state: "ready" } : null));
    const next = range(mastery.length)
      .filter((k) => this.isReady(i, k))
      .sort((a, b) => this.ready[i][b] - this.ready[i][a]);
    const row = (k) => html("li", {}, this.explorer.link(k), ` ${percent(this.ready[i][k])} ready`);
    const about = this.answered[i]
      ? `${counted(this.answered[i], "answer")}; about ${this.totals[i].toFixed(1)} of ${counted(mastery.length, "skill")}.`
      : "No answers, so these are the rates of all students.";
    refill(
      byId("profile"),
      html("h3", {}, "Student ", html("bdi", {}, this.names[i])),
      html("p", { class: "aside" }, about),
      this.reversed?.[i].length > 0 && [
        html("h4", {}, "Another model disagrees on"),
        html(
          "ul",
          { class: "plain" },
          this.reversed[i].map((k) => html("li", {}, this.explorer.link(k))),
        ),
      ],
      this.ready && [
        html("h4", {}, "Learn next"),
        next.length
          ? html("ul", { class: "plain" }, next.map(row))
          : (this.answered[i] && this.explorer.allMastered(mastery)) ||
            html("p", {}, "The answers leave open which skill is next."),
      ],
      this.gates && byId("goal").value && [html("h4", {}, "Path to the goal"), ...this.path(i)],
    );
    this.outline();
  }
}

new ClassView();
