// The class view over time: finding a student, and sorting by a column's change.
"use strict";
document.documentElement.classList.add("scripted");
{
  const table = document.getElementById("over-time");
  const rows = [...table.tBodies[0].rows];
  const headings = [...table.tHead.rows[0].cells];

  document.getElementById("student-search").addEventListener("input", (event) => {
    const wanted = event.target.value.trim().toLowerCase();
    for (const row of rows) {
      row.hidden = !row.querySelector("bdi").textContent.toLowerCase().includes(wanted);
    }
  });

  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.className = "link";
    button.textContent = heading.textContent;
    heading.replaceChildren(button);
    button.addEventListener("click", () => {
      const rising = heading.getAttribute("aria-sort") === "descending";
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
      const key = (row) => Number(row.cells[column].dataset.key) * (rising ? 1 : -1);
      const sorted = document.createDocumentFragment();
      for (const row of [...rows].sort((a, b) => key(a) - key(b))) sorted.append(row);
      table.tBodies[0].append(sorted);
    });
  });
}
