// A click on a header sorts a long table. Amounts and percentages sort as numbers, and gaps go last.
const amount = /^([-+]?)(?:[A-Z]{0,2}[$€£¥]|[A-Z]{3} )?([\d,]*\.?\d+(?:e[-+]?\d+)?|∞)(?:$|[% ])/;
const words = new Intl.Collator(undefined, { numeric: true });
for (const table of document.querySelectorAll(".long table")) {
  const headers = [...table.tHead.rows[0].cells], body = table.tBodies[0];
  headers.forEach((header, column) => {
    const button = document.createElement("button");
    button.append(...header.childNodes);
    header.append(button);
    button.onclick = () => {
      const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headers.forEach(other => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const rows = [...body.rows].map(row => {
        const text = row.cells[column].textContent, found = amount.exec(text);
        const number = found && Number(found[1] + found[2].replaceAll(",", "").replace("∞", "Infinity"));
        return { row, text, number, gap: text === "" || text === "–" };
      });
      const numeric = rows.every(one => one.gap || one.number !== null);
      rows.sort((a, b) => a.gap - b.gap || sign * (numeric ? a.number - b.number : words.compare(a.text, b.text)));
      body.replaceChildren();
      rows.forEach(one => body.append(one.row));
    };
  });
}
