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
