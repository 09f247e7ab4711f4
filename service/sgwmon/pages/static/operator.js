// Operator actions, and the lists of what they have done. The token stays in its field and is stored nowhere.
"use strict";

const LONGEST_REASON = 500;

function askForToken(message) {
  byId("operator").open = true;
  byId("outcome").textContent = message;
  byId("token").focus();
}

// Resolves once the page shows the result.
async function act(method, path, body) {
  const [outcome, token] = [byId("outcome"), byId("token").value];
  if (!token) return askForToken("✕ Enter the token first.");
  outcome.textContent = "… Working.";
  try {
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
    const response = await fetch(`api/v1/${path}`, { method, headers, body: body && JSON.stringify(body) });
    const { detail } = await response.json();
    const cause = Array.isArray(detail) ? detail.map((each) => `${each.loc.findLast(isNaN)}: ${each.msg}`).join("; ") : detail;
    if (response.status === 401) return askForToken(`✕ Refused: ${cause}`);
    outcome.textContent = response.ok ? "✓ Done." : `✕ Refused: ${cause}`;
  } catch (error) {
    outcome.textContent = `✕ No answer, so look whether it was done: ${error.message}`;
  }
  await refreshAll();
}

const action = (label, method, path, body) => ({ label, run: () => act(method, path, body) });

function showExclusions(exclusions) {
  showEntries("exclusions", exclusions.filter((span) => span.undone_gps === null).map((span) => ({
    key: String(span.id),
    aside: `${utc(span.start)} to ${utc(span.end)} UTC, ${span.baseline ?? "every baseline"}:`,
    text: span.reason,
    action: action("Undo", "DELETE", `exclusions/${span.id}`),
  })), "No span is excluded.");
}

function notchExtent(notches) {
  const [low, high] = [Math.min(...notches.map((each) => each.f_low)), Math.max(...notches.map((each) => each.f_high))];
  return `${counted(notches.length, "notch", "notches")} from ${low} to ${high} Hz`;
}

// One entry for each action, since a comb is hundreds of notches.
function showNotches({ notches, actions }) {
  const of = (number) => notches.filter((notch) => notch.number === number);
  const configured = of(null).length ? [{ key: "settings", aside: `${notchExtent(of(null))}:`, text: "from the settings" }] : [];
  showEntries("notches", [...configured, ...actions.filter((each) => each.undone_gps === null).map((each) => ({
    key: String(each.number),
    aside: `${notchExtent(of(each.number))}, added ${utc(each.created_gps)} UTC:`,
    text: each.reason,
    action: action("Take back", "DELETE", `notches/${each.number}`),
  }))], "No notch is listed.");
}

const FORMS = {
  exclude: (fields) => act("POST", "exclusions", fields),
  notch: ({ f_low, f_high, reason }) => act("POST", "notches", { notches: [{ f_low: +f_low, f_high: +f_high }], reason }),
  "new-run": (fields) => confirm("End this run and start counting from nothing?") && act("POST", "runs", fields),
};

for (const [id, send] of Object.entries(FORMS)) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    whileDisabled(event.target.querySelector("button"), () => send(Object.fromEntries(new FormData(event.target))));
  });
}
