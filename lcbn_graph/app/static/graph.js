// The graph: skills are buttons, laid over a drawing of the edges.
"use strict";

const GAP = { across: 22, down: 40, margin: 18 };
const ARROW = 9;
const READABLE_SCALE = 0.8;

class Graph {
  /** `on.skill(k)` and `on.edge(e)` hear of clicks, and `on.visit(k)` of moves by arrow key. */
  constructor(data, on) {
    Object.assign(this, { data, on, skills: data.skills, edges: data.edges });
    this.parents = this.skills.map(() => []);
    this.children = this.skills.map(() => []);
    for (const { from, to } of this.edges) {
      this.parents[to].push(from);
      this.children[from].push(to);
    }
    this.nodes = this.skills.map((_, k) => this.makeNode(k));
    this.lines = this.edges.map((_, e) => this.makeLine(e));
    const stage = byId("stage");
    stage.append(svg("svg", { "aria-hidden": true }, this.lines), ...this.nodes);
    this.box = {
      width: this.nodes.reduce((most, node) => Math.max(most, node.offsetWidth + 1), 0),
      height: this.nodes.reduce((most, node) => Math.max(most, node.offsetHeight), 0),
    };
    stage.style.setProperty("--box-width", `${this.box.width}px`);
    stage.style.setProperty("--box-height", `${this.box.height}px`);
    this.viewport = new Viewport(byId("frame"), stage);
    this.show(new Set(this.skills.keys()));
    this.setTabStop(0);
  }

  makeNode(k) {
    const { name, short, brief } = this.skills[k];
    const parts = [
      brief && html("bdi", { class: "rule" }, brief),
      html("bdi", { class: "name" }, short),
      " ",
      html("span", { class: "figure" }, "\u00a0"),
    ];
    const onkeydown = (event) => this.move(k, event);
    const attributes = { class: "skill", title: name, tabindex: -1, "data-skill": k, onkeydown };
    return button(parts, () => this.on.skill(k), attributes);
  }

  makeLine(e) {
    const { from, to, status, reason, optional } = this.edges[e];
    const title = `${this.skills[from].name}\u200e → ${this.skills[to].name}`;
    return svg(
      "g",
      { class: `edge ${status ?? ""}${optional ? " optional" : ""}`, "data-edge": e, onclick: () => this.on.edge(e) },
      svg("title", {}, status ? `${title}: ${status}. ${reason ?? ""}` : title),
      ["reach", "line", "head"].map((part) => svg("path", { class: part })),
    );
  }

  /** All that a skill leads to through `links`, which are `parents` or `children`. */
  closure(k, links) {
    const found = new Set(links[k]);
    for (const other of found) links[other].forEach((next) => found.add(next));
    return found;
  }

  /** Draw the skills in a set, and hide the others. */
  show(shown) {
    const { nodes, routes } = place(this.data, shown);
    const { width, height } = this.box;
    const step = { x: width + GAP.across, y: height + GAP.down };
    const stops = [...nodes.values(), ...[...routes.values()].flat()];
    const most = (of) => stops.reduce((best, stop) => Math.max(best, of(stop)), -Infinity);
    const left = -most((stop) => (stop.room * width) / 2 - stop.x * step.x);
    const x = (stop) => GAP.margin + stop.x * step.x - left;
    const y = (stop) => GAP.margin + stop.level * step.y;

    this.nodes.forEach((node, k) => {
      node.hidden = !shown.has(k);
      if (node.hidden) return;
      node.style.left = `${x(nodes.get(k)) - width / 2}px`;
      node.style.top = `${y(nodes.get(k))}px`;
    });
    this.lines.forEach((line, e) => {
      line.style.display = routes.has(e) ? "" : "none";
      if (routes.has(e)) this.route(line, routes.get(e).map(x), routes.get(e).map(y), step);
    });
    this.places = nodes;
    const right = most((stop) => x(stop) + (stop.room * width) / 2);
    this.viewport.resize(right + GAP.margin, most(y) + height + GAP.margin);
  }

  route(line, xs, tops, step) {
    // Edges leave and enter a box towards their other end, so that arrowheads do not pile up.
    const shift = (start, other) => 0.36 * this.box.width * Math.tanh((other - start) / step.x / 1.5);
    const last = xs.length - 1;
    [xs[0], xs[last]] = [xs[0] + shift(xs[0], xs[1]), xs[last] + shift(xs[last], xs[last - 1])];
    let path = `M${xs[0]} ${tops[0] + this.box.height}`;
    for (let i = 1; i <= last; i++) {
      const end = tops[i] - (i === last ? ARROW : 0);
      const middle = (tops[i - 1] + this.box.height + end) / 2;
      path += `C${xs[i - 1]} ${middle} ${xs[i]} ${middle} ${xs[i]} ${end}`;
      if (i < last) path += `v${this.box.height}`;
    }
    for (const part of line.querySelectorAll(".reach, .line")) part.setAttribute("d", path);
    const head = `M${xs[last]} ${tops[last]}l${-ARROW / 2} ${-ARROW}h${ARROW}z`;
    line.querySelector(".head").setAttribute("d", head);
  }

  /** Write a probability on each skill, with `note(k)`: {state, text} or nothing. */
  paint(probabilities, note = () => null) {
    this.nodes.forEach((node, k) => {
      const p = probabilities?.[k];
      const { state = "", text = p === undefined ? "–" : percent(p) } = note(k) ?? {};
      Object.assign(node.dataset, { probability: p ?? "", state });
      node.style.setProperty("--p", p ?? 0);
      node.querySelector(".figure").textContent = text;
    });
  }

  /** Outline a skill and its edges, or one edge. */
  highlight({ skill, edge }) {
    this.nodes.forEach((node, k) => node.classList.toggle("chosen", k === skill));
    this.edges.forEach(({ from, to }, e) => {
      this.lines[e].classList.toggle("chosen", e === edge || from === skill || to === skill);
    });
    if (skill !== undefined) this.setTabStop(skill);
  }

  /** One skill takes the Tab key; arrow keys lead to the rest. */
  setTabStop(k) {
    this.nodes.forEach((node, index) => (node.tabIndex = index === k ? 0 : -1));
  }

  reveal(k) {
    this.viewport.centre(this.nodes[k], READABLE_SCALE);
  }

  /** Left and right stay in the layer. Up and down prefer an edge, then the nearest skill. */
  move(k, event) {
    const here = this.places.get(k);
    const steps = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
    if (!(event.key in steps) || event.altKey) return;
    event.preventDefault();
    const [across, down] = steps[event.key];
    const ahead = [...this.places].filter(([, { x, level }]) =>
      down ? (level - here.level) * down > 0 : level === here.level && (x - here.x) * across > 0,
    );
    const linked = ahead.filter(
      ([n]) => this.parents[k].includes(n) || this.children[k].includes(n),
    );
    const [nearest] = (linked.length ? linked : ahead).sort(
      ([, a], [, b]) =>
        (a.level - b.level) * down || Math.abs(a.x - here.x) - Math.abs(b.x - here.x),
    );
    if (!nearest) return;
    this.on.visit(nearest[0]);
    this.nodes[nearest[0]].focus();
  }
}
