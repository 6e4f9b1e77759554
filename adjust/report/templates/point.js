"use strict";
// The panel that describes one point. It announces each choice, so that the map can follow.

const data = JSON.parse(document.getElementById("data").textContent);
const ids = data.points.rows.map((row) => row[0]);

const choosePoint = (() => {
  const panel = document.getElementById("point");
  const numbers = new Map(ids.map((id, number) => [id, number]));
  const COLOURS = ["--blue", "--orange", "--green", "--purple", "--sky", "--vermilion"];
  const remark = (text) => element("p", { className: "remark" }, text);

  function coordinates(number) {
    const { header, rows, heading } = data.points;
    const entries = rows[number].flatMap((cell, column) =>
      column && cell ? [element("div", {}, element("dt", {}, header[column] || "\u00a0"), element("dd", {}, cell))] : []);
    return [element("h3", {}, ids[number]), element("dl", {}, ...entries), remark(heading)];
  }

  function budget(parts) {
    if (!parts?.length) return [];
    const stack = element("div", { className: "stack" });
    const keys = parts.map(([source, size, share]) => {
      const colour = `var(${source < data.sources.length - 1 && COLOURS[source] || "--grey"})`;
      stack.append(element("span", { title: data.sources[source], style: `flex:${parseFloat(share)};background:${colour}` }));
      const name = element("span", { className: "key" }, element("i", { style: `background:${colour}` }), data.sources[source]);
      const cells = [`${size} ${data.smallUnit}`, share].map((text) => element("td", {}, text));
      return element("tr", {}, element("td", { className: "text" }, name), ...cells);
    });
    return [element("h3", {}, "Budget, by share of the variance"), stack, element("table", {}, ...keys)];
  }

  function observations(number) {
    const { header, left, rows, seen, counts } = data.observations;
    if (!seen[number]?.length) return [];
    // The panel is narrow, so the long columns go last.
    const late = (column) => ["observed", "reduced", "redundancy", "Input"].includes(header[column]);
    const columns = [...header.keys()].filter((column) => seen[number].some((row) => rows[row][column]));
    columns.sort((a, b) => late(a) - late(b));
    const line = (tag, cells) => element("tr", { className: cells.at(-1) === "suspect" ? "flagged" : "" },
      ...columns.map((column) => element(tag, { className: left[column] ? "text" : "" }, cells[column])));
    const table = element("table", {}, element("thead", {}, line("th", header)),
      element("tbody", {}, ...seen[number].map((row) => line("td", rows[row]))));
    const some = seen[number].length < counts[number] ? `, the worst ${seen[number].length} of ${counts[number]}` : "";
    return [element("h3", {}, `Observations${some}`), element("div", { className: "scroll" }, table)];
  }

  function choose(number, reveal) {
    panel.replaceChildren(...coordinates(number), ...budget(data.budgets[number]), ...observations(number));
    panel.className = "filled";
    document.dispatchEvent(new CustomEvent("point", { detail: { number, reveal } }));
  }

  function find(text) {
    const lower = text.trim().toLowerCase();
    const alike = ids.findIndex((id) => id.toLowerCase() === lower);
    const number = numbers.get(text) ?? (alike >= 0 ? alike : ids.findIndex((id) => id.toLowerCase().startsWith(lower)));
    if (number >= 0) return choose(number, true);
    panel.className = "";
    panel.replaceChildren(remark(`There is no point “${text}” here. ${data.remark}`));
  }

  document.getElementById("find").addEventListener("input", (event) => event.target.value.trim() && find(event.target.value));
  for (const table of document.querySelectorAll(".principal table")) {
    if (table.tHead.rows[0].cells[0].textContent !== "Point") continue;
    table.classList.add("linked");
    table.tBodies[0].addEventListener("click", (event) => {
      const cell = event.target.closest("td");
      if (cell?.cellIndex !== 0) return;
      const id = cell.textContent;
      if (numbers.has(id)) choose(numbers.get(id), true);
      else panel.replaceChildren(remark(`There are no details of “${id}” here. ${data.remark}`));
      document.getElementById("explorer").scrollIntoView();
    });
  }
  return choose;
})();
