"use strict";
// Sorting, searching and the list of contents. Text from the input only ever goes in as text.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

(() => {
  const PRINTED_ROWS = 50;
  const collator = new Intl.Collator("en", { numeric: true });

  // Degrees, minutes and seconds sort as the one number that they are.
  function numberIn(text) {
    const parts = /^(\d+)-(\d\d)-(\d\d\.\d+)$/.exec(text);
    if (parts) return +parts[1] + parts[2] / 60 + parts[3] / 3600;
    const scaled = /^\((\S+) ± \S+\)(e-?\d+)$/.exec(text);
    if (text === "∞") return Infinity;
    return parseFloat(scaled ? scaled[1] + scaled[2] : text.replace(/,|\(\d+\)/g, ""));
  }

  function sort(body, header) {
    const numeric = !header.classList.contains("text");
    const before = header.getAttribute("aria-sort");
    const descending = before ? before === "ascending" : numeric;
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", descending ? "descending" : "ascending");
    const keyed = [...body.rows].map((row) => {
      const text = row.cells[header.cellIndex].textContent.trim();
      return { row, text, number: numeric ? numberIn(text) : NaN };
    });
    const order = (a, b) => a.number - b.number || collator.compare(a.text, b.text);
    // Empty cells go last, whichever way the rest runs.
    keyed.sort((a, b) => !a.text - !b.text || (descending ? order(b, a) : order(a, b)));
    body.replaceChildren(...keyed.map((entry) => entry.row));
  }

  function addSearch(section, body) {
    const total = body.rows.length;
    const search = element("input", { type: "search", placeholder: "Search", ariaLabel: "Search this table" });
    const all = element("input", { type: "checkbox", checked: total <= 3 * PRINTED_ROWS || section.classList.contains("principal") });
    const count = element("span");
    const printed = element("p", { className: "remark printed" });
    const tools = element("div", { className: "tools" }, search, count);
    if (total > PRINTED_ROWS) tools.append(element("label", {}, all, "Print all rows"));
    section.querySelector(".scroll").before(tools, printed);
    const texts = new Map();
    const textOf = (row) => {
      if (!texts.has(row)) texts.set(row, [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase().replaceAll("–", "-"));
      return texts.get(row);
    };

    function refresh() {
      const words = search.value.toLowerCase().replaceAll("–", "-").split(/\s+/).filter(Boolean);
      let found = 0;
      for (const row of body.rows) {
        row.hidden = !words.every((word) => textOf(row).includes(word));
        found += !row.hidden;
        row.classList.toggle("beyond", found > PRINTED_ROWS);
      }
      const number = (value) => value.toLocaleString("en");
      count.textContent = `${found < total ? `${number(found)} of ` : ""}${number(total)} rows`;
      section.classList.toggle("abridged", !all.checked);
      const onPaper = all.checked ? found : Math.min(found, PRINTED_ROWS);
      const matching = words.length ? ` that match “${search.value}”` : "";
      printed.textContent = onPaper < total ? `Printed are the first ${number(onPaper)} rows${matching}, of ${number(total)}.` : "";
    }
    search.addEventListener("input", refresh);
    all.addEventListener("change", refresh);
    refresh();
    return refresh;
  }

  for (const head of document.querySelectorAll("section thead")) {
    const body = head.nextElementSibling;
    if (body.rows.length < 3) continue;
    const refresh = body.rows.length > 10 ? addSearch(head.closest("section"), body) : () => {};
    for (const header of head.rows[0].cells) {
      const act = () => { sort(body, header); refresh(); };
      Object.assign(header, { tabIndex: 0, title: "Sort" });
      header.addEventListener("click", act);
      header.addEventListener("keydown", (event) => event.key === "Enter" && act());
    }
  }

  document.querySelectorAll("section > h2").forEach((heading, number) => {
    heading.id = `part-${number + 1}`;
    document.querySelector("nav").append(element("a", { href: `#${heading.id}` }, heading.firstChild.textContent.trim()));
  });
})();
