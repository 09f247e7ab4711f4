// Operator actions. The token stays in its field and is stored nowhere.
"use strict";

async function act(method, path, body) {
  const [outcome, token] = [document.getElementById("outcome"), document.getElementById("token")];
  document.getElementById("operator").open = true;
  if (!token.value) {
    outcome.textContent = "✕ Enter the token first.";
    return token.focus();
  }
  try {
    const headers = { Authorization: `Bearer ${token.value}`, "Content-Type": "application/json" };
    const response = await fetch(`api/v1/${path}`, { method, headers, body: body && JSON.stringify(body) });
    const { detail } = await response.json();
    const cause = Array.isArray(detail) ? detail.map((each) => `${each.loc.at(-1)}: ${each.msg}`).join("; ") : detail;
    outcome.textContent = response.ok ? "✓ Done." : `✕ Refused: ${cause}`;
  } catch (error) {
    outcome.textContent = `✕ Not sent: ${error.message}`;
  }
  document.dispatchEvent(new Event("acted"));
}

const actionButton = (label, method, path) => element("button", { onclick: () => act(method, path) }, label);

// Rebuilt only on a change, so that a button does not vanish under the pointer.
function showList(id, records, item, whenEmpty) {
  const [list, content] = [document.getElementById(id), JSON.stringify(records)];
  if (list.dataset.content === content) return;
  list.dataset.content = content;
  list.replaceChildren(...(records.length ? records.map(item) : [element("li", { className: "dim" }, whenEmpty)]));
}

function showAlerts(alerts) {
  const newestFirst = [...alerts].reverse().sort((a, b) => (b.state === "firing") - (a.state === "firing"));
  showList("alerts", newestFirst.slice(0, 30), (alert) => {
    const item = alertItem(alert);
    if (alert.state === "firing") {
      item.append(actionButton("Accept this level", "POST", `alerts/${encodeURIComponent(alert.id)}/accept`));
    }
    return item;
  }, "None in this span.");
}

function showExclusions(exclusions) {
  showList("exclusions", exclusions.filter((span) => span.undone_gps === null), (span) => {
    const when = `${utc(span.start)} to ${utc(span.end)} UTC, ${span.baseline ?? "every baseline"}: `;
    const undo = actionButton("Undo", "DELETE", `exclusions/${span.id}`);
    return element("li", {}, element("span", { className: "dim" }, when), span.reason, undo);
  }, "No span is excluded.");
}

for (const [id, path] of [["exclude", "exclusions"], ["new-run", "runs"]]) {
  document.getElementById(id).addEventListener("submit", (event) => {
    event.preventDefault();
    if (path === "runs" && !confirm("End this run and start counting from nothing?")) return;
    act("POST", path, Object.fromEntries(new FormData(event.target)));
  });
}
