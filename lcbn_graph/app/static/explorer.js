// Finding one's way in the graph: search, zoom, focus, and the details of a skill or an edge.
"use strict";

const MOST_MATCHES = 8;
const SURE = 0.9; // A skill that is less likely to be mastered is worth a check.
const ZOOM_STEP = 1.4;
const LEGIBLE_SCALE = 0.4; // Below this a click on a skill only zooms to it.
const NODE = DATA.graph.events ? "event" : "skill";

class Explorer {
  /** `onclick(k)` hears of clicks on skills. */
  constructor(data, onclick = () => {}) {
    this.focused = null;
    this.graph = new Graph(data, {
      skill: (k) => {
        if (this.graph.viewport.scale < LEGIBLE_SCALE) return this.visit(k);
        this.describeSkill(k);
        onclick(k);
      },
      edge: (e) => this.describeEdge(e),
      visit: (k) => this.visit(k),
    });
    const { viewport } = this.graph;
    const zooms = {
      "+": () => viewport.zoom(ZOOM_STEP),
      "-": () => viewport.zoom(1 / ZOOM_STEP),
      0: () => viewport.fit(),
    };
    byId("zoom-in").onclick = zooms["+"];
    byId("zoom-out").onclick = zooms["-"];
    byId("zoom-fit").onclick = zooms[0];
    byId("frame").onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey) return;
      if (event.key === "Escape" && this.focused !== null) this.focus(null);
      zooms[event.key === "=" ? "+" : event.key]?.();
    };
    byId("search").oninput = () => this.search();
    byId("search").onkeydown = (event) => {
      if (event.key !== "Enter") return;
      event.preventDefault(); // Or the same stroke would press the skill that it leads to.
      byId("matches").querySelector("button")?.click();
    };
  }

  name(k) {
    return html("bdi", {}, this.graph.skills[k].name);
  }

  link(k) {
    return button(this.name(k), () => this.visit(k), { class: "link" });
  }

  /** Advice for a student who probably has each skill, or else null. */
  allMastered(mastery) {
    const least = mastery.reduce((a, p, k) => (p < mastery[a] ? k : a), 0);
    if (DATA.graph.events || mastery[least] <= DATA.graph.likely) return null;
    const advice =
      mastery[least] < SURE
        ? ["Check ", this.link(least), ` (${percent(mastery[least])}), the least sure, then go`]
        : "Go";
    const text = [
      "Each skill here is probably mastered. ",
      advice,
      " on to work beyond this test.",
    ];
    return html("p", {}, ...text);
  }

  search() {
    const text = folded(byId("search").value.trim());
    const names = this.graph.skills.map(({ name }) => folded(name));
    const found = range(text ? names.length : 0)
      .filter((k) => names[k].includes(text))
      .sort((a, b) => names[a].length - names[b].length);
    const pick = (k) => {
      byId("search").value = "";
      this.search();
      this.visit(k);
      this.graph.nodes[k].focus({ preventScroll: true });
    };
    const more = found.length - MOST_MATCHES;
    refill(
      byId("matches"),
      found.slice(0, MOST_MATCHES).map((k) => button(this.name(k), () => pick(k))),
      more > 0 && html("span", { class: "aside" }, `and ${more} more`),
      text && !found.length && html("span", { class: "aside" }, `No ${NODE} has that in its name.`),
    );
  }

  /** Go to a skill, without marking it. */
  visit(k) {
    if (!this.graph.places.has(k)) this.focus(null);
    this.describeSkill(k);
    this.graph.reveal(k);
  }

  /** Show only a skill with all that it needs and unlocks; or, for null, everything. */
  focus(k) {
    const { graph } = this;
    const before = this.focused;
    this.focused = k;
    if (k === null) {
      graph.show(new Set(graph.skills.keys()));
      refill(byId("focus"));
      this.describeSkill(before);
      graph.nodes[before].focus({ preventScroll: true });
      return;
    }
    const kin = [graph.parents, graph.children].flatMap((links) => [...graph.closure(k, links)]);
    graph.show(new Set([k, ...kin]));
    refill(
      byId("focus"),
      html(
        "span",
        {},
        "Focus on ",
        this.name(k),
        `: ${kin.length + 1} of ${graph.skills.length} ${NODE}s`,
      ),
      button("Show all", () => this.focus(null)),
    );
    this.describeSkill(k);
    if (graph.viewport.scale < LEGIBLE_SCALE) graph.reveal(k);
    byId("frame").scrollIntoView({ block: "nearest" });
  }

  evidence({ status, reason }) {
    return [
      status && html("span", { class: `status ${status}` }, status),
      reason && html("span", { class: "aside reason" }, reason),
    ];
  }

  describeSkill(k) {
    const { graph } = this;
    const side = (title, end, other, links) => {
      const edges = graph.edges.filter((edge) => edge[end] === k);
      const all = graph.closure(k, links).size;
      const count = all > edges.length ? `${edges.length} directly, ${all} in all` : all || "none";
      const rows = edges.map((edge) =>
        html("li", {}, this.link(edge[other]), " ", this.evidence(edge)),
      );
      return [html("h4", {}, `${title}: ${count}`), html("ul", { class: "plain" }, rows)];
    };
    const [needs, below] = graph.data.strict ? ["Needs", "Unlocks"] : ["Depends on", "Bears on"];
    const above = graph.skills.some((skill) => skill.rule) ? "On its routes" : needs;
    const focused = this.focused === k;
    graph.highlight({ skill: k });
    refill(
      byId("details"),
      html("h3", {}, this.name(k)),
      html("p", { class: "aside" }, graph.skills[k].about),
      graph.skills[k].rule && html("p", {}, "Needs ", html("bdi", {}, graph.skills[k].rule), "."),
      button(
        focused ? `Show all ${NODE}s` : `Focus on this ${NODE}`,
        () => this.focus(focused ? null : k),
        {
          "data-key": "focus",
        },
      ),
      side(above, "to", "from", graph.parents),
      side(below, "from", "to", graph.children),
    );
  }

  describeEdge(e) {
    const edge = this.graph.edges[e];
    this.graph.highlight({ edge: e });
    refill(
      byId("details"),
      html("h3", {}, this.link(edge.from), " → ", this.link(edge.to)),
      html("p", {}, edge.status ? this.evidence(edge) : "This page has no test of this edge."),
      edge.optional && html("p", {}, "This is one of several routes."),
      edge.strength && html("p", {}, edge.strength),
    );
  }
}
