// The report's own controls: the metric, "Open all", and links that open a fold.
const metric = document.querySelector("nav select");

async function draw() {
  delete document.body.dataset.drawn;
  for (const figure of document.querySelectorAll("[data-metric]")) {
    figure.hidden = figure.dataset.metric !== metric.value;
  }
  await drawCharts(document);
  document.body.dataset.drawn = "true";
}

metric?.addEventListener("change", draw);
document.getElementById("open-all")?.addEventListener("click", ({target}) => {
  const open = target.textContent === "Open all";
  for (const fold of document.querySelectorAll("details")) fold.open = open;
  target.textContent = open ? "Close all" : "Open all";
});
document.addEventListener("click", ({target}) => {
  const fold = target.matches("nav a") && document.querySelector(`details${target.hash}`);
  if (fold) fold.open = true;
});
draw();
