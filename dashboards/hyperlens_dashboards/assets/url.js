// Controls and clicks on dots change the URL, and the URL decides what the server draws.
window.dash_clientside = Object.assign({}, window.dash_clientside, {
  hyperlens: {
    changeUrl(values, clicks, initial) {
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
      const row = clicks.find(Boolean)?.points[0].customdata;
      if (row !== undefined && location.pathname === "/sensitivity" && query.get("row") !== `${row}`) {
        query.set("row", row);
        scrollTo(0, 0);
        changed = true;
      }
      return changed ? `?${query}` : window.dash_clientside.no_update;
    },
  },
});
