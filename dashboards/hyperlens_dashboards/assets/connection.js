// Dash says nothing when a request fails, and would leave new controls over old figures.
const FAULTS = {
  gone: "The server has stopped, so the figures below are old and the controls are off. " +
    "Start hyperlens dashboard again, and this page will reload.",
  failed: "The server could not draw this view, so the figures below are old. " +
    "The terminal of hyperlens dashboard says why.",
};

function reportFault(kind) {
  document.getElementById("fault")?.remove();
  document.body.dataset.fault = kind ?? "";
  for (const part of document.querySelectorAll("#controls, nav")) part.inert = kind === "gone";
  if (!kind) return;
  const banner = Object.assign(document.createElement("p"), {id: "fault", textContent: FAULTS[kind]});
  banner.setAttribute("role", "alert");
  document.body.prepend(banner);
}

// The app asks for new results every few seconds, so a server that has gone is soon noticed.
const plainFetch = window.fetch;
window.fetch = async (...request) => {
  const response = await plainFetch(...request).catch(error => {
    reportFault("gone");
    throw error;
  });
  if (document.body.dataset.fault === "gone") location.reload();
  else if (response.status >= 500) reportFault("failed");
  return response;
};
