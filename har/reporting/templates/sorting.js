for (const header of document.querySelectorAll(".sortable th")) {
  header.querySelector("button").addEventListener("click", () => {
    const table = header.closest("table");
    const sign = header.ariaSort === "descending" ? 1 : -1;
    for (const other of table.querySelectorAll("th")) other.ariaSort = null;
    header.ariaSort = sign > 0 ? "ascending" : "descending";
    const text = (row) => row.cells[header.cellIndex].textContent;
    const order = (a, b) => (isNaN(a - b) ? a.localeCompare(b) : a - b);
    const rows = [...table.tBodies[0].rows];
    // Empty cells come last either way.
    rows.sort((a, b) => !text(a) - !text(b) || sign * order(text(a), text(b)));
    table.tBodies[0].append(...rows);
  });
}
