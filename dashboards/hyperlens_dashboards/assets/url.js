// Controls and clicks on dots change the URL, and the URL decides what the server draws.
function showConfiguration({points: [{customdata: row}]}) {
  if (row === undefined || location.pathname !== "/sensitivity") return;
  const query = new URLSearchParams(location.search);
  query.set("row", row);
  window.dash_clientside.set_props("url", {search: `?${query}`});
  scrollTo(0, 0);
}

window.dash_clientside = Object.assign({}, window.dash_clientside, {
  hyperlens: {
    showParts({address, html}) {
      const body = document.getElementById("body");
      const page = document.createElement("div");
      page.innerHTML = html;  // Escaped by the server's template.
      body.querySelectorAll(".js-plotly-plot").forEach(chart => Plotly.purge(chart));
      body.replaceChildren(page);
      const mark = stage => () => { page.dataset[stage] = address; };
      drawCharts(page, showConfiguration, mark("shown")).then(mark("address"));
    },

    changeUrl(values, initial) {
      const context = window.dash_clientside.callback_context;
      const query = new URLSearchParams(location.search);
      let changed = false;
      context.inputs_list[0].forEach(({id: {control}}, at) => {
        if (JSON.stringify(values[at]) === JSON.stringify(initial[at])) return;
        changed = true;
        for (const key of [...query.keys()]) {
          const ofTheModel = key === "row" || key.startsWith("v.");
          if (key === control || key === "preset" || (control === "model" && ofTheModel)) query.delete(key);
        }
        const chosen = [values[at]].flat();
        for (const value of chosen.length ? chosen : [""]) query.append(control, value);
      });
      return changed ? `?${query}` : window.dash_clientside.no_update;
    },
  },
});
