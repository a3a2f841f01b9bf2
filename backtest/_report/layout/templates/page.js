"use strict";

const charts = [...document.querySelectorAll(".chart")];
const touch = matchMedia("(pointer: coarse)").matches;

const LEGEND_ROOM = 50; // pixels that a chart's own height allows for

// Where the names of two points would collide, the later one is left to the tooltip.
function thinNames(chart) {
  const taken = [];
  for (const name of chart.querySelectorAll(".textpoint text")) {
    const a = name.getBoundingClientRect();
    const meets = (b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    const isCovered = taken.some(meets);
    name.style.opacity = isCovered ? 0 : 1;
    if (!isCovered) taken.push(a);
  }
}

function draw(chart) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  layout.width = chart.clientWidth;
  if (touch) layout.dragmode = false; // a finger on a chart should scroll the page
  const config = {
    displaylogo: false,
    displayModeBar: touch ? false : "hover",
    modeBarButtons: [["resetScale2d", "toImage"]],
    toImageButtonOptions: { filename: chart.id, scale: 2 },
  };
  const drawn = Plotly.newPlot(chart, data, layout, config);
  thinNames(chart);
  chart.on("plotly_afterplot", () => thinNames(chart));
  // A legend of many rows makes the chart taller, and not its plot lower.
  const legend = chart.querySelector(".legend .bg")?.getBBox().height ?? 0;
  const height = layout.height + Math.max(0, Math.round(legend) - LEGEND_ROOM);
  chart.style.height = `${height}px`;
  return height > layout.height ? Plotly.relayout(chart, { height }) : drawn;
}

function fit() {
  for (const chart of charts) {
    const width = chart.clientWidth; // 0 while the page is hidden
    if (width && chart.layout && chart.layout.width !== width) draw(chart);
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

let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(fit, 150);
});
matchMedia("print").addEventListener("change", fit);
addEventListener("beforeprint", () => {
  for (const chart of charts) if (!chart.layout) draw(chart);
  for (const more of document.querySelectorAll(".cautions details")) more.open = true;
});
drawAll();
