"use strict";

const charts = [...document.querySelectorAll(".chart")];
const touch = matchMedia("(pointer: coarse)").matches;

function draw(chart) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  if (touch) layout.dragmode = false; // a finger on a chart should scroll the page
  const config = {
    displaylogo: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["resetScale2d", "toImage"]],
    toImageButtonOptions: { filename: chart.id, scale: 2 },
  };
  return Plotly.newPlot(chart, data, { ...layout, width: chart.clientWidth }, config);
}

function fit() {
  for (const chart of charts) {
    if (chart.layout && chart.layout.width !== chart.clientWidth) {
      Plotly.relayout(chart, { width: chart.clientWidth });
    }
  }
}

// One chart at a time, so that the top of the page can be read while the rest is drawn.
async function drawAll() {
  for (const chart of charts) {
    await draw(chart).catch(console.error);
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = charts.length;
}

function sortBy(header) {
  const descending = header.getAttribute("aria-sort") !== "descending";
  for (const other of header.parentElement.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
  const body = header.closest("table").tBodies[0];
  const sign = descending ? -1 : 1;
  const compare = (one, other) => {
    const [a, b] = [one, other].map((row) => row.cells[header.cellIndex]);
    const [x, y] = [a.dataset.value, b.dataset.value];
    if (x === "" || y === "") return (x === "") - (y === ""); // undefined figures come last
    if (x && y) return sign * (x - y);
    return sign * a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
  };
  body.append(...[...body.rows].sort(compare));
}

for (const header of document.querySelectorAll(".sortable th")) {
  header.addEventListener("click", () => sortBy(header));
  header.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(header));
}

addEventListener("resize", fit);
matchMedia("print").addEventListener("change", fit);
addEventListener("beforeprint", () => {
  for (const more of document.querySelectorAll(".cautions details")) more.open = true;
});
drawAll();
