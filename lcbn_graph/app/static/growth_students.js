// The class view over time: finding a student, sorting by a column's change, and print.
"use strict";

const PAPER_ROOM = 490; // Pixels across A4 or Letter, beside the names and the totals.
const CELL_PADDING = 12;
const NARROWEST_CELL = 80;

const table = byId("over-time");
const rows = [...table.tBodies[0].rows];
const headings = [...table.tHead.rows[0].cells];
const plainHeadings = headings.map((heading) => heading.cloneNode(true));

const search = new StudentSearch(
  rows.map((row) => row.querySelector("bdi").textContent),
  () => {
    const found = new Set(search.found);
    rows.forEach((row, i) => (row.hidden = !found.has(i)));
  },
);

function sortBy(column) {
  const rising = headings[column].getAttribute("aria-sort") === "descending";
  for (const other of headings) other.removeAttribute("aria-sort");
  headings[column].setAttribute("aria-sort", rising ? "ascending" : "descending");
  const key = (row) => Number(row.cells[column].dataset.key) * (rising ? 1 : -1);
  const sorted = document.createDocumentFragment();
  for (const row of [...rows].sort((a, b) => key(a) - key(b))) sorted.append(row);
  table.tBodies[0].append(sorted);
}

headings.forEach((heading, column) =>
  heading.prepend(button(heading.firstChild, () => sortBy(column), { class: "link" })),
);

/** Copies of the table, each with the names and as many skills as fit across a sheet. */
function blocks() {
  const printed = new Set(search.printed.map((i) => rows[i]));
  const shown = [...table.tBodies[0].rows].filter((row) => printed.has(row));
  const labels = table.querySelector(".occasions").children;
  const bar = parseFloat(getComputedStyle(labels[0]).width);
  const width = Math.max(labels.length * bar + CELL_PADDING, NARROWEST_CELL);
  const across = Math.max(Math.floor(PAPER_ROOM / width), 1);
  const [who, total, ...skills] = range(headings.length);
  const tables = [];
  while (skills.length) {
    const columns = [who, total, ...skills.splice(0, across)];
    const copy = (cells) => html("tr", {}, columns.map((c) => cells[c].cloneNode(true)));
    const body = html("tbody", {}, shown.map((row) => copy(row.cells)));
    tables.push(html("table", {}, html("thead", {}, copy(plainHeadings)), body));
  }
  return tables;
}

whilePrinting(
  () => refill(byId("on-paper"), blocks()),
  () => refill(byId("on-paper")),
);
