// For paper, every fold is opened, and every chart and table is made as wide as the page.
const PAGE_WIDTH = 680, TALLEST_CHART = 820;  // In pixels. Both A4 and Letter have room for them.
let undoForScreen = [];

// The browser prints as soon as this returns, so it must not wait for anything.
addEventListener("beforeprint", () => {
  if (undoForScreen.length) return;
  document.documentElement.classList.add("printing");
  undoForScreen.push(() => document.documentElement.classList.remove("printing"));
  for (const fold of document.querySelectorAll("details:not([open])")) {
    fold.open = true;
    undoForScreen.push(() => { fold.open = false; });
  }
  for (const table of document.querySelectorAll("figure:not([hidden]) table")) {
    table.style.zoom = Math.min(1, (PAGE_WIDTH - 4) / table.offsetWidth);
    undoForScreen.push(() => { table.style.zoom = ""; });
  }
  document.querySelectorAll("figure:not([hidden]) .chart").forEach(fitToPage);
});

addEventListener("afterprint", () => {
  undoForScreen.forEach(undo => undo());
  undoForScreen = [];
});

// A copy is drawn, so that the chart on the screen keeps its size and its zoom.
function fitToPage(chart) {
  const {data, layout} = JSON.parse(chart.nextElementSibling.textContent);
  const size = {width: PAGE_WIDTH, height: Math.min(layout.height, TALLEST_CHART)};
  const copy = Object.assign(document.createElement("div"), {className: "printed"});
  chart.before(copy);
  Plotly.newPlot(copy, data, {...layout, ...size, updatemenus: []}, {staticPlot: true});
  undoForScreen.push(() => { Plotly.purge(copy); copy.remove(); });
}
