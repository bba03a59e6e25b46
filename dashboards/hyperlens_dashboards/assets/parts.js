const PLOT_OPTIONS = {responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d"]]};

// Draws the charts under `root`, each from the JSON beside it: first those in the window.
async function drawCharts(root, onClick, onShown) {
  const charts = [...root.querySelectorAll("figure:not([hidden]) .chart")]
    .filter(chart => !chart.closest("details:not([open])"));
  const inView = charts.filter(chart => {
    const {top, bottom} = chart.getBoundingClientRect();
    return top < innerHeight && bottom > 0;
  });
  for (const chart of inView) await drawChart(chart, onClick);
  onShown?.();
  for (const chart of charts.filter(chart => !inView.includes(chart))) {
    await new Promise(resume => setTimeout(resume));
    if (chart.isConnected) await drawChart(chart, onClick);  // A newer page may have replaced it.
  }
}

async function drawChart(chart, onClick) {
  if (chart.data) return Plotly.relayout(chart, {autosize: true});
  const figure = JSON.parse(chart.nextElementSibling.textContent);
  await Plotly.newPlot(chart, figure.data, figure.layout, PLOT_OPTIONS);
  if (onClick) chart.on("plotly_click", onClick);
}

// Folded charts are drawn when they are unfolded. The event does not bubble, so it is captured.
document.addEventListener("toggle", async ({target}) => {
  if (!target.open) return;
  await drawCharts(target);
  target.dataset.drawn = "true";
}, true);

// The buttons beside each title: SVG and PNG for a chart, CSV and LaTeX for a table.
document.addEventListener("click", event => {
  const format = event.target.dataset?.save;
  if (!format) return;
  const figure = event.target.closest("figure");
  const filename = figure.querySelector("h3").textContent.replace(/[^\p{L}\p{N}]+/gu, "-");
  const chart = figure.querySelector(".js-plotly-plot");
  if (chart) {
    const layout = {...chart.layout, updatemenus: []};
    const size = {width: Math.min(chart.clientWidth, 900), height: chart.clientHeight};
    const scale = format === "png" ? 3 : 1;
    Plotly.downloadImage({data: chart.data, layout}, {format, filename, scale, ...size});
  } else {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([event.target.dataset.content]));
    link.download = `${filename}.${format}`;
    link.click();
  }
});
