// Exact queries over a table of patterns, as `model.query` and its kin answer them.
"use strict";

const expit = (x) => 1 / (1 + Math.exp(-x));
const bits = (p) => (p > 0 ? -p * Math.log2(p) : 0);
const entropy = (p) => bits(p) + bits(1 - p);

/**
 * The model that `app/html/page_data.py` embeds. Its rows are pairs of a pattern and a node of ability.
 * Evidence is a list of facts: {kind: "skill" or "item", index, value: 0 or 1}.
 */
class PatternTable {
  constructor({ patterns, logPrior, nodes, items, ready }) {
    const states = (row) => Uint8Array.from(row, Number);
    this.patterns = patterns.map(states);
    this.ready = ready?.map(states);
    this.logPrior = Float64Array.from(logPrior, (x) => x ?? -Infinity);
    this.nodes = nodes;
    const cells = new Map();
    this.items = items.map(({ skills, probabilities, slope }) => {
      const key = skills.join();
      if (!cells.has(key)) cells.set(key, this.cellsOf(skills));
      const at = (p, x) => (slope ? expit(Math.log(p) - Math.log1p(-p) + slope * x) : p);
      const byNode = probabilities.flatMap((p) => nodes.map((x) => at(p, x)));
      return { cells: cells.get(key), probabilities: byNode };
    });
  }

  /** Number the states of `skills` in the order in which the patterns first show them. */
  cellsOf(skills) {
    const seen = new Map();
    return Uint16Array.from(this.patterns, (pattern) => {
      const state = skills.map((k) => pattern[k]).join("");
      if (!seen.has(state)) seen.set(state, seen.size);
      return seen.get(state);
    });
  }

  /** The probability of each row, or null if the facts are impossible. */
  posterior(facts) {
    const logs = this.logPrior.slice();
    const width = this.nodes.length;
    for (const { kind, index, value } of facts) {
      if (kind === "skill") {
        this.patterns.forEach((pattern, a) => {
          if (pattern[index] !== value) logs.fill(-Infinity, a * width, (a + 1) * width);
        });
      } else {
        const { cells, probabilities } = this.items[index];
        const itemLogs = probabilities.map((p) => (value ? Math.log(p) : Math.log1p(-p)));
        cells.forEach((cell, a) => {
          for (let n = 0; n < width; n++) logs[a * width + n] += itemLogs[cell * width + n];
        });
      }
    }
    const peak = logs.reduce((x, y) => Math.max(x, y));
    if (peak === -Infinity) return null;
    const sizes = logs.map((x) => Math.exp(x - peak));
    const total = sizes.reduce((x, y) => x + y);
    return sizes.map((x) => x / total);
  }

  /** Impossible facts, without those that the contradiction can do without. */
  conflict(facts) {
    let kept = facts;
    for (const fact of facts) {
      const others = kept.filter((other) => other !== fact);
      if (!this.posterior(others)) kept = others;
    }
    return kept;
  }

  /** By skill, the share of patterns whose row marks it: exactly 1 if all possible ones do. */
  bySkill(shares, rows) {
    return Array.from(rows[0], (_, k) => {
      const sums = [0, 0];
      rows.forEach((row, a) => (sums[row[k]] += shares[a]));
      return sums[1] ? Math.min(sums[1] / (sums[0] + sums[1]), sums[0] ? 1 - 1e-15 : 1) : 0;
    });
  }

  /** The mutual information, in bits, of an item and the pattern. Ability is summed out. */
  information({ cells, probabilities }, posterior, shares) {
    const width = this.nodes.length;
    let right = 0;
    let noise = 0;
    for (let a = 0; a < shares.length; a++) {
      if (!shares[a]) continue;
      let joint = 0;
      for (let n = 0; n < width; n++)
        joint += posterior[a * width + n] * probabilities[cells[a] * width + n];
      right += joint;
      noise += shares[a] * entropy(joint / shares[a]);
    }
    return Math.max(entropy(right) - noise, 0);
  }

  /** Mastery and readiness by skill and the gain of each item; or null for impossible facts. */
  query(facts) {
    const posterior = this.posterior(facts);
    if (!posterior) return null;
    const shares = new Float64Array(this.patterns.length);
    posterior.forEach((p, row) => (shares[Math.floor(row / this.nodes.length)] += p));
    return {
      posterior,
      mastery: this.bySkill(shares, this.patterns),
      ready: this.ready ? this.bySkill(shares, this.ready) : null,
      gains: this.items.map((item) => this.information(item, posterior, shares)),
    };
  }
}
