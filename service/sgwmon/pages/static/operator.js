// Operator actions, and the lists of what they have done. The token stays in its field and is stored nowhere.
"use strict";

const LONGEST_REASON = 500;
const MOST_LOGGED = 100;
const DONE_SHOWN_MS = 15000;
let doneTimer = null;

async function causeOf(response) {
  const { detail = `the monitor answers ${response.status} ${response.statusText}` } = await response.json().catch(() => ({}));
  return Array.isArray(detail) ? detail.map((each) => `${each.loc.findLast(isNaN)}: ${each.msg}`).join("; ") : detail;
}

// Says something at a button's place. With `goOn` it waits for the operator, who may have to give a reason or the token.
function say(box, text, { goOn, needsReason = false, needsToken = false } = {}) {
  const form = byId("go-on");
  clearTimeout(doneTimer);
  byId("outcome").textContent = text;
  form.hidden = !goOn;
  byId("why").hidden = form.reason.disabled = !needsReason;
  (needsToken ? form : byId("key")).prepend(byId("token-label"));
  form.onsubmit = (event) => {
    event.preventDefault();
    goOn(form.reason.value);
    form.reason.value = "";
  };
  showBeside(byId("answer"), box);
  if (goOn) (needsToken ? byId("token") : needsReason ? form.reason : form.lastElementChild).focus({ preventScroll: true });
}

// An action has a `request`, which is a method, a path and perhaps a body, and what to say once it is `done`. It may ask a
// `question` first, or one that the service words from the query `cost`. With `needsReason` it asks for that too.
async function act(button, { request: [method, path, given], done, question, cost, needsReason }) {
  const [box, run] = [button.getBoundingClientRect(), currentView().run?.split(",").at(-1) ?? present.run];

  async function whileDisabled(work) {
    button.disabled = true; // a second click must not repeat an action that is still on its way
    say(box, "… Working.");
    await work().catch((error) => say(box, `✕ ${error.message}`));
    button.disabled = false;
  }

  async function send(reason) {
    const headers = { Authorization: `Bearer ${byId("token").value.trim()}`, "Content-Type": "application/json" };
    const again = { goOn: () => whileDisabled(() => send(reason)), needsToken: true };
    if (!byId("token").value.trim()) return say(box, "Enter the token first.", again);
    const body = needsReason ? { ...given, reason } : given;
    const response = await fetch(route(path, { run }), { method, headers, body: body && JSON.stringify(body) })
      .catch((error) => Promise.reject(new Error(`No answer, so look whether it was done: ${error.message}`)));
    await refreshAll();
    if (!response.ok) return say(box, `✕ Refused: ${await causeOf(response)}`, response.status === 401 ? again : {});
    say(box, `✓ ${done}`);
    doneTimer = setTimeout(() => closeBubbles(byId("about")), DONE_SHOWN_MS);
  }

  await whileDisabled(async () => {
    const { summary = question, warning } = cost ? await get("cost", { ...cost, run }) : {};
    if (!summary) return send();
    const asked = { goOn: (reason) => whileDisabled(() => send(reason)), needsReason, needsToken: !byId("token").value.trim() };
    return say(box, warning ? `▲ ${warning} ${summary}` : summary, asked);
  });
}

function showExclusions(exclusions) {
  showEntries("exclusions", exclusions.map((span) => ({
    key: String(span.id),
    aside: `${spanWords(span)}, ${span.baseline ?? "every baseline"}:`,
    text: span.reason,
    link: linkAround(span),
    action: { label: "Undo", request: ["DELETE", `exclusions/${span.id}`], done: "The span counts again." },
  })), "No span is excluded.");
}

function notchExtent(notches) {
  const [low, high] = [Math.min(...notches.map((each) => each.f_low)), Math.max(...notches.map((each) => each.f_high))];
  return `${counted(notches.length, "notch", "notches")} from ${low} to ${high} Hz${notchDates(notches)}`;
}

function notchDates(notches) {
  const dates = distinct(notches.filter(({ start, end }) => start || end).map(spanWords));
  return dates.length ? `, ${notches.some(({ start, end }) => !start && !end) ? "some only " : ""}${firstOf(dates, 2)}` : "";
}

// One entry for each action, since a comb is hundreds of notches.
function showNotches({ notches, actions }) {
  const of = (number) => notches.filter((notch) => notch.number === number);
  const configured = of(null).length ? [{ key: "settings", aside: `${notchExtent(of(null))}:`, text: "from the settings" }] : [];
  showEntries("notches", [...configured, ...actions.filter((each) => each.undone_gps === null).map((each) => ({
    key: String(each.number),
    aside: `${notchExtent(of(each.number))}, added ${utcMinute(each.created_gps)} UTC:`,
    text: each.reason,
    action: { label: "Take back", request: ["DELETE", `notches/${each.number}`], done: "Those bands count again." },
  }))], "No notch is listed.");
}

function showLog(actions) {
  const entries = actions.map((each, at) => ({ key: String(at), aside: `${utc(each.gps)} UTC`, text: actionWords(each) }));
  showEntries("log", entries.reverse().slice(0, MOST_LOGGED), "Nothing has been done in this run.");
}

function showAway(detectors) {
  showEntries("away", detectors.map(({ name, away }) => ({
    key: name,
    head: name,
    text: away ? "is away, so its silence pages nobody." : "is expected to send.",
    action: away ? { label: "Mark as back", request: ["DELETE", `detectors/${name}/away`], done: `${name} is expected again.` } : {
      label: "Mark as away", request: ["POST", `detectors/${name}/away`], needsReason: true, done: `${name} is marked as away, until its strain is back.`,
      question: `Nobody will be paged while ${name} is silent.`,
    },
  })));
}

const FORMS = {
  exclude: ({ start, end, reason }) => ({
    request: ["POST", "exclusions", { start, end, reason }], cost: { start, end }, done: "Done: the span is excluded.",
  }),
  notch: ({ f_low, f_high, start, end, reason }) => {
    const dates = { start: start || null, end: end || null };
    const notches = [{ f_low: +f_low, f_high: +f_high, ...dates }];
    return { request: ["POST", "notches", { notches, reason }], cost: { notch: `${f_low}:${f_high}`, ...dates }, done: "Done: the band is notched." };
  },
  "new-run": ({ reason, inherit }) => ({
    request: ["POST", "runs", { reason, inherit: Boolean(inherit) }], done: "A new run has begun.",
    question: "This ends the run, which stays readable, and counts Ω from nothing.",
  }),
};

for (const [id, actionOf] of Object.entries(FORMS)) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act(event.target.querySelector("button"), actionOf(Object.fromEntries(new FormData(event.target))));
  });
}

// The dates go in as GPS, since a UTC hour lies 18 s into a stored one, and would take the next minute or hour too.
function fillFromView(form) {
  const { start, end, f_low, f_high } = currentView();
  for (const [name, value] of Object.entries({ start, end, f_low, f_high })) if (form[name]) form[name].value = value ?? "";
  byId("operator").open = true;
  [...form.elements].find((field) => field.required && (!field.value || field.name === "reason")).focus();
  form.scrollIntoView({ block: "center" });
}

byId("fill-exclusion").onclick = () => fillFromView(byId("exclude"));
byId("fill-notch").onclick = () => fillFromView(byId("notch"));
