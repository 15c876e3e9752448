// Closing the gaps that are left when only part of a laid-out graph is shown.
"use strict";

const SWEEPS = 12;

/** The positions nearest to `wanted` that keep a row's order and spacing (isotonic regression). */
function spaced(row, wanted) {
  let offset = 0;
  const offsets = row.map((stop, i) => (offset += i ? (stop.room + row[i - 1].room) / 2 : 0));
  const pools = [];
  wanted.forEach((x, i) => {
    const pool = { sum: x - offsets[i], size: 1 };
    while (pools.length && pools.at(-1).sum / pools.at(-1).size > pool.sum / pool.size) {
      const before = pools.pop();
      pool.sum += before.sum;
      pool.size += before.size;
    }
    pools.push(pool);
  });
  return pools
    .flatMap(({ sum, size }) => Array(size).fill(sum / size))
    .map((x, i) => x + offsets[i]);
}

/**
 * Where the skills in the set `shown` go, and the edges between them, as stops {x, level}.
 * A part keeps the left-to-right order that it has in the whole graph.
 */
function place({ skills, edges, bendWidth }, shown) {
  const stop = (x, level, room) => ({ x, level, room, near: [] });
  const nodes = new Map([...shown].map((k) => [k, stop(skills[k].x, skills[k].level, 1)]));
  const levels = [...new Set([...nodes.values()].map((place) => place.level))].sort((a, b) => a - b);
  const rows = new Map(levels.map((level) => [level, []]));
  for (const node of nodes.values()) rows.get(node.level).push(node);

  const routes = new Map();
  edges.forEach(({ from, to, bends }, e) => {
    if (!shown.has(from) || !shown.has(to)) return;
    const passed = bends
      .map((x, i) => stop(x, skills[from].level + 1 + i, bendWidth))
      .filter((bend) => rows.has(bend.level));
    for (const bend of passed) rows.get(bend.level).push(bend);
    const route = [nodes.get(from), ...passed, nodes.get(to)];
    route.slice(1).forEach((next, i) => {
      next.near.push(route[i]);
      route[i].near.push(next);
    });
    routes.set(e, route);
  });

  if (shown.size < skills.length) {
    const ordered = [...rows.values()].map((row) => row.sort((a, b) => a.x - b.x));
    const move = (row, pull) => spaced(row, row.map(pull)).forEach((x, i) => (row[i].x = x));
    const middle = ({ x, near }) =>
      near.length ? near.reduce((sum, other) => sum + other.x, 0) / near.length : x;
    ordered.forEach((row, level) => row.forEach((place) => (place.level = level)));
    for (const row of ordered) move(row, () => 0);
    for (let sweep = 0; sweep < SWEEPS; sweep++) {
      for (const row of ordered.reverse()) move(row, middle);
    }
  }
  return { nodes, routes };
}
