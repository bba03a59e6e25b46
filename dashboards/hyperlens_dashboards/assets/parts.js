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
  if (!chart.offsetWidth) return;  // Its fold was closed again, or the page is being printed.
  if (chart.data) {
    const isResized = Math.abs(chart._fullLayout.width - chart.offsetWidth) > 1;
    return isResized ? Plotly.relayout(chart, {autosize: true}) : null;
  }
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

const asLabel = text => text.replace(/[&<>]/g, sign => `&#${sign.charCodeAt()};`);

// A saved chart leaves its page behind, so it takes its title and its scope along.
function withTitle(figure, chart, width) {
  const [study, of, caption] = [document.querySelector("h1"), ...figure.querySelectorAll(".scope, figcaption")]
    .map(element => element.textContent);
  const scope = `${study} · ${of}${/axis is cut|below the axis/.test(caption) ? " · an axis is cut" : ""}`;
  const lines = scope.match(new RegExp(`\\S.{0,${Math.floor(width / 6.5)}}(?=\\s|$)|\\S+`, "g"));
  const room = 34 + 15 * lines.length;
  const subtitle = {text: lines.map(asLabel).join("<br>"), font: {size: 11}};
  const text = asLabel(figure.querySelector("h3").textContent);
  const title = {text, subtitle, x: 0.01, y: 1, yanchor: "top", pad: {t: 22}, font: {size: 15}};
  const margin = {...chart.layout.margin, t: chart._fullLayout._size.t + room};
  return {...chart.layout, title, margin, updatemenus: [], width, height: chart.clientHeight + room};
}

// The buttons beside each title: SVG and PNG for a chart, CSV and LaTeX for a table.
document.addEventListener("click", async event => {
  const format = event.target.dataset?.save;
  if (!format) return;
  const figure = event.target.closest("figure"), filename = figure.dataset.name;
  const chart = figure.querySelector(".chart");
  if (chart) {
    if (!chart.data) await drawChart(chart);
    const layout = withTitle(figure, chart, Math.max(640, Math.min(chart.clientWidth, 900)));
    const {width, height} = layout, scale = format === "png" ? 3 : 1;
    Plotly.downloadImage({data: chart.data, layout}, {format, filename, scale, width, height});
  } else {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([event.target.dataset.content]));
    link.download = filename + format;
    link.click();
  }
});
