// What teaching would bring, as `model.query(do=)`, `model.gains` and `model.learning_path` have it.
"use strict";

const MOST_PATH_STEPS = 200000; // A search for a cheaper path then stops, and says so.

/** A gate is [least, inputs]. An input is a skill or another gate. */
const opens = ([least, inputs], has) =>
  inputs.filter((part) => (Array.isArray(part) ? opens(part, has) : has(part))).length >= least;

/** Whether an edge has been tested, and is neither supported nor assumed. */
const isDoubted = ({ status }) => Boolean(status) && !["supported", "assumed"].includes(status);

/** The twins of `model/inference/twins.py`, for skills that are only ever turned up. */
class Twins {
  constructor(table, { skills, nodes, weights }) {
    Object.assign(this, { table, skills });
    this.t = skills.map(({ t, slope }) =>
      nodes.map((x) => t / (t + (1 - t) * Math.exp(-slope * x))),
    );
    this.openings = skills.map(() => new Map());
    // By pattern and node: how the posterior of a row of the table is shared out over ability.
    this.shares = table.patterns.map((pattern) => {
      const joint = [...weights];
      pattern.forEach((held, k) => {
        const open = this.opening(k, pattern);
        this.t[k].forEach((t, n) => (joint[n] *= held ? open * t : 1 - open * t));
      });
      const total = joint.reduce((x, y) => x + y);
      return joint.map((x) => x / (total || 1));
    });
  }

  /** The probability that a gate is open, over the leaks of the parents that a pattern lacks. */
  opening(k, pattern) {
    const { gate, parents, leaks } = this.skills[k];
    const key = parents.map((a) => pattern[a]).join("");
    const over = (held, [i, ...rest]) => {
      if (opens(gate, (a) => held.has(a))) return 1;
      if (i === undefined) return 0;
      const leaking = over(new Set([...held, parents[i]]), rest);
      return leaking && leaks[i] * leaking + (1 - leaks[i]) * over(held, rest);
    };
    if (!this.openings[k].has(key)) {
      const undecided = range(parents.length).filter((i) => leaks[i] && !pattern[parents[i]]);
      this.openings[k].set(key, over(new Set(parents.filter((a) => pattern[a])), undecided));
    }
    return this.openings[k].get(key);
  }

  /** By skill, the rise in mastery if these skills are set, or else only taught behind their gates. */
  rises(posterior, chosen, set) {
    const { table, skills } = this;
    const affected = new Set(chosen);
    skills.forEach(({ parents }, k) => parents.some((a) => affected.has(a)) && affected.add(k));
    const order = [...affected].sort((a, b) => a - b);
    const width = table.nodes.length;
    let pairs = table.patterns.map((own, a) => ({
      own,
      twin: own,
      weights: this.shares[a].map((p, n) => (width > 1 ? posterior[a * width + n] : p * posterior[a])),
    }));
    const rises = skills.map(() => 0);
    order.forEach((k, turn) => {
      // Pairs that agree on all that later skills read are merged.
      const read = [...new Set(order.slice(turn + 1).flatMap((d) => [d, ...skills[d].parents]))];
      const merged = new Map();
      const keep = (own, twin, weights) => {
        if (!weights.some(Boolean)) return;
        const key = read.map((a) => own[a] + twin[a]).join("");
        const known = merged.get(key);
        if (known) weights.forEach((w, n) => (known.weights[n] += w));
        else merged.set(key, { own, twin, weights });
      };
      for (const { own, twin, weights } of pairs) {
        const [before, after] = [this.opening(k, own), this.opening(k, twin)];
        const gained = this.t[k].map((t, n) => {
          if (own[k] || !weights[n]) return 0;
          if (chosen.includes(k) && set) return weights[n];
          const rise = chosen.includes(k) ? after - t * before : t * (after - before);
          return (weights[n] * rise) / (1 - t * before || 1);
        });
        rises[k] += gained.reduce((x, y) => x + y);
        keep(own, twin.map((held, a) => (a === k ? 1 : held)), gained);
        keep(own, twin, weights.map((w, n) => Math.max(w - gained[n], 0)));
      }
      pairs = merged.values();
    });
    return rises;
  }
}

/** The cheapest skills that hold the goal and a route of each, by branch and bound. */
function cheapestPath(gates, goal, costs) {
  let best = { cost: Infinity, chosen: [] };
  let steps = 0;
  // What is still to be met is a linked list, so that branches share it.
  const waiting = [{ todo: [goal, null], chosen: new Set(), cost: 0 }];
  while (waiting.length && (steps < MOST_PATH_STEPS || best.cost === Infinity)) {
    let { todo, chosen, cost } = waiting.pop();
    chosen = new Set(chosen);
    while (todo && cost < best.cost) {
      steps++;
      const [part, rest] = todo;
      todo = rest;
      if (!Array.isArray(part)) {
        if (chosen.has(part)) continue;
        chosen.add(part);
        cost += costs[part];
        todo = [gates[part], rest];
      } else if (!opens(part, (a) => chosen.has(a))) {
        const price = (input) => (Array.isArray(input) ? 1 : chosen.has(input) ? 0 : costs[input]);
        const [first, ...others] = part[1].toSorted((a, b) => price(a) - price(b));
        if (others.length >= part[0]) {
          waiting.push({ todo: [[part[0], others], rest], chosen: new Set(chosen), cost });
        }
        todo = [first, [[part[0] - 1, others], rest]];
      }
    }
    if (cost < best.cost) best = { cost, chosen: [...chosen].sort((a, b) => a - b) };
  }
  return { ...best, proven: !waiting.length };
}
