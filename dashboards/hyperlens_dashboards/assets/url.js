// Controls and clicks on dots change the URL, and the URL decides what the server draws.
function showConfiguration({points: [{customdata: row}]}) {
  if (row === undefined || location.pathname !== "/sensitivity") return;
  const query = new URLSearchParams(location.search);
  query.set("row", row);
  window.dash_clientside.set_props("url", {search: `?${query}`});
  scrollTo(0, 0);
}

// A box for a year takes its value when it loses the focus, and Enter should do the same.
document.addEventListener("keydown", ({key, target}) => {
  if (key === "Enter" && target.matches(".slider input")) target.blur();
});

const foldName = fold => fold.querySelector("summary").textContent;
const figureName = figure => figure.querySelector("h3").textContent;

// A chart that has not changed moves to the new page as it is, with any zoom.
function keepUnchangedCharts(body, page) {
  const content = chart => chart.nextElementSibling.textContent;
  const drawn = [...body.querySelectorAll(".js-plotly-plot")];
  const byContent = new Map(drawn.map(chart => [content(chart), chart]));
  for (const chart of page.querySelectorAll(".chart")) {
    const key = content(chart), same = byContent.get(key);
    if (byContent.delete(key)) chart.replaceWith(same);
  }
  drawn.filter(chart => body.contains(chart)).forEach(chart => Plotly.purge(chart));
}

// Puts a page in the place of the last one. A new edition of it opens where the reader was.
function replacePage(body, page, isSamePage, isSameView) {
  const open = new Set([...body.querySelectorAll("details[open]")].map(foldName));
  for (const fold of page.querySelectorAll("details")) fold.open = isSamePage && open.has(foldName(fold));
  const figures = root => [...root.querySelectorAll("figure")];
  const read = isSameView && scrollY > 0 && figures(body).find(f => f.getBoundingClientRect().bottom > 0);
  const top = read && read.getBoundingClientRect().top;
  keepUnchangedCharts(body, page);
  document.getElementById("answer").replaceChildren(...page.querySelectorAll(".opening"));
  body.replaceChildren(page);
  const same = read && figures(page).find(figure => figureName(figure) === figureName(read));
  if (same) scrollBy(0, same.getBoundingClientRect().top - top);
}

let shownAddress = null;
let lastSeen = {drawing: null, values: {}};  // Of the controls.

window.dash_clientside = Object.assign({}, window.dash_clientside, {
  hyperlens: {
    showParts({address, html}) {
      const page = document.createElement("div");
      page.innerHTML = html;  // Escaped by the server's template.
      const isSamePage = address.split("?")[0] === shownAddress?.split("?")[0];
      replacePage(document.getElementById("body"), page, isSamePage, address === shownAddress);
      shownAddress = address;
      document.body.classList.remove("stale");
      reportFault(null);
      const mark = stage => () => { page.dataset[stage] = address; };
      drawCharts(page, showConfiguration, mark("shown")).then(mark("address"));
    },

    markStale(path, search) {
      document.body.classList.toggle("stale", path + search !== shownAddress);
    },

    changeUrl(values, initial, search) {
      const context = window.dash_clientside.callback_context;
      if (initial.drawing !== lastSeen.drawing) lastSeen = structuredClone(initial);
      const query = new URLSearchParams(search);
      let changed = false;
      context.inputs_list[0].forEach(({id: {control}}, at) => {
        // Against the last value and not the drawn one, since a user may click back to that.
        if (JSON.stringify(values[at]) === JSON.stringify(lastSeen.values[control])) return;
        lastSeen.values[control] = values[at];
        changed = true;
        for (const key of [...query.keys()]) {
          const ofTheModel = key === "row" || key.startsWith("v.");
          if (key === control || key === "preset" || (control === "model" && ofTheModel)) query.delete(key);
        }
        // The outcome of specifications is the metric by another name, unless it is the mean return.
        if (control === "metric") query.delete("outcome");
        if (control === "outcome" && values[at] !== "mean") query.set("metric", values[at]);
        const chosen = [values[at]].flat();
        for (const value of chosen.length ? chosen : [""]) query.append(control, value);
      });
      return changed ? `?${query}` : window.dash_clientside.no_update;
    },
  },
});
