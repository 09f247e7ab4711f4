// Polls the service and keeps the page current.
"use strict";

const POLL_MS = 2000;
const PLOT_MS = 6000;
const SLOW_MS = 60000;
const LOST_MS = 7000;
const [SLOT, HOUR] = [600, 3600]; // seconds: the pieces in which sums by frequency are kept, lately and for good
const controls = Object.fromEntries([...document.querySelectorAll("#controls select")].map((each) => [each.name, each]));
const storedRun = new URLSearchParams(location.search).get("run");
let heardAt = Date.now();
let spanAlerts = [];
let latest = 0;
let renewals = 0;
let refusal = "";

function route(path, query = {}) {
  const given = Object.entries({ ...query, run: storedRun }).filter(([, value]) => value !== null && value !== undefined);
  return `api/v1/${path}?${new URLSearchParams(given)}`;
}

async function get(path, query, patience = 30000) {
  const response = await fetch(route(path, query), { cache: "no-store", signal: AbortSignal.timeout(patience) });
  if (response.ok) return response.json();
  const { detail } = await response.json();
  refusal = detail[0].msg ?? detail;
  throw new Error(refusal);
}

function chooseFromUrl() {
  for (const [name, value] of new URLSearchParams(location.search)) {
    if ([...(controls[name]?.options ?? [])].some((option) => option.value === value)) controls[name].value = value;
  }
}

function offerBaselines(status) {
  const names = status.baselines.map((each) => each.name);
  if (names.length > 1) names.unshift("combined");
  if (names.join() !== [...controls.baseline.options].map((option) => option.value).join()) {
    controls.baseline.replaceChildren(...names.map((name) => new Option(name)));
    chooseFromUrl();
  }
}

function currentChoice(status) {
  const choice = Object.fromEntries(Object.entries(controls).map(([name, select]) => [name, select.value]));
  const baselines = status.baselines.filter((each) => ["combined", each.name].includes(choice.baseline));
  const gps = Math.max(0, ...baselines.map((each) => each.gps ?? 0)) || null;
  const start = choice.span === "all" || !gps ? null : Math.max(0, Math.ceil((gps - choice.span) / 60) * 60);
  const whole = choice.baseline === "combined" ? status.combined : baselines[0];
  const piece = Number(choice.span) <= HOUR ? SLOT : HOUR;
  const pieceStart = start && Math.floor(start / piece) * piece;
  // The plots of one baseline show the one that needs looking at.
  const focus = baselines.find((each) => each.suspect) ?? baselines[0];
  return { ...choice, baselines, gps, start, pieceStart, whole, focus, search: location.search };
}

const pick = (estimates, choice) =>
  estimates.find((each) => each.statistic === choice.statistic && Math.abs(each.alpha - choice.alpha) < 0.01);

function showVerdict({ level, words, detail }, old) {
  byId("banner").className = level;
  setText(byId("verdict"), words);
  setText(byId("detail"), detail);
  document.title = `${words} · sgwmon`;
  document.body.classList.toggle("old", old);
}

function showStatus(status, choice, inSpan) {
  const estimate = pick((inSpan ?? choice.whole).estimates, choice);
  const day = pick(choice.whole.day_sensitivity, choice);
  const live = inSpan?.live_seconds ?? choice.baselines.reduce((sum, each) => sum + each.live_seconds, 0);
  const texts = {
    run: `run ${status.run}`,
    shifted: `TIME-SHIFTED BY ${status.time_shift} s: NOT A MEASUREMENT`,
    omega: estimate && withError(estimate.omega, estimate.sigma),
    snr: estimate && minus(estimate.snr.toFixed(2)),
    limit: estimate && scientific(estimate.upper_limit_95),
    live: duration(live) + (choice.baselines.length > 1 ? " in all" : ""),
    sensitivity: day && scientific(day.sigma),
    gps: choice.gps,
    utc: choice.gps && utc(choice.gps),
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text ?? "–";
  byId("simulated").hidden = !status.simulated;
  byId("shifted").hidden = !status.time_shift;
  byId("suspect").hidden = !choice.baselines.some((each) => each.suspect);
  byId("csv").href = route("intervals.csv", { baseline: choice.baseline, start: choice.start });
  const published = { baseline: choice.baseline, statistic: choice.statistic, start: choice.pieceStart };
  byId("report").href = route("report", published);
  byId("export").href = route("spectrum.npz", published);
  byId("notch-list").href = route("notches.txt");
  const notes = inSpan ? [inSpan.note] : choice.baselines.map((each) => each.note && `${each.name}: ${each.note}`);
  showNote("estimate-note", notes.filter(Boolean).join(" "));
  byId("detectors").replaceChildren(...status.detectors.map(({ name, state, refusing, data_age_seconds: age }) =>
    element("div", {}, element("strong", {}, name), age === null ? " stored" : ` ${refusing ? "✕ REFUSED" : DETECTOR_STATES[state]}, ${duration(age)}`)),
    ...witnessCount(status.witnesses));
  showWitnesses(status.witnesses);
  showVerdict(verdictOf(status), Boolean(status.problem) || choice.baselines.every((each) => each.state === "stale"));
  showFindings(status, spanAlerts, (estimates) => pick(estimates, choice));
}

const bandScope = (choice) => `${choice.focus.name}, ${controls.band.selectedOptions[0].text}`;
const isOutdated = (choice) => choice.search !== location.search; // a slow answer to an earlier choice

// What changes from one stride to the next.
async function showQuickPlots(choice) {
  const { statistic, alpha, start, focus } = choice;
  const history = await get("history", { baseline: choice.baseline, statistic, alpha, start });
  if (isOutdated(choice)) return;
  const span = choice.span === "600" ? "recent" : "total";
  byId("ratio-scope").textContent = `${bandScope(choice)}, ${span === "recent" ? "10 min" : "run"}`;
  showNote("running-note", history.note);
  await Promise.all([
    plotRunningOmega(byId("running"), history),
    plotRatioMap(byId("map"), history),
    plotRatioScales(byId("scales"), focus.variance_ratios, Number(choice.band), span),
  ]);
}

async function showByFrequency(choice, notches) {
  const { focus, statistic } = choice;
  const query = { baseline: focus.name, start: choice.pieceStart };
  const [spectrum, coherence, magnetic] = await Promise.all([
    get("diagnostics/omega-spectrum", { ...query, statistic }),
    get("diagnostics/coherence", query),
    focus.magnetic_coverage === null ? null : get("magnetic", { ...query, statistic }),
  ]);
  if (isOutdated(choice)) return;
  const marks = { listed: notches, proposed: focus.proposed_notches, magnetic };
  await showBudget(magnetic, pick(magnetic?.estimates ?? [], choice));
  for (const [id, found, plot] of [["omega-spectrum", spectrum, plotOmegaSpectrum], ["coherence", coherence, plotCoherence]]) {
    byId(`${id}-scope`).textContent = `${focus.name}, ${duration(found.live_seconds)}`;
    showNote(`${id}-note`, found.note);
    await plot(byId(id), found, marks);
  }
}

// The lists, and what covers a minute or more, to which a stride adds little.
async function showSlowParts(choice) {
  const { statistic, alpha, start, focus } = choice;
  const [{ layers }, { alerts }, { exclusions }, notches, spectra, ...lines] = await Promise.all([
    get("diagnostics/layers", { baseline: focus.name, statistic, alpha }),
    get("alerts", { start }),
    get("exclusions"),
    get("notches"),
    get("diagnostics/spectra"),
    ...choice.baselines.map((each) => get("diagnostics/lines", { baseline: each.name })),
  ]);
  if (isOutdated(choice)) return;
  const layer = layers.find((each) => each.f_low === Number(choice.band));
  for (const title of document.querySelectorAll(".layer-scope")) title.textContent = `${bandScope(choice)}, run`;
  spanAlerts = alerts;
  showExclusions(exclusions);
  showNotches(notches);
  await Promise.all([
    showByFrequency(choice, notches.notches),
    plotSpectra(byId("spectra"), spectra.detectors, lines.flatMap((each) => each.shared)),
    plotAutocorrelation(byId("acf"), layer),
    plotLagged(byId("lagged"), layer, pick(focus.estimates, choice)?.omega ?? 0),
  ]);
}

// Gives a function that runs `show` when its `occasion` changes, or else every so often. Nothing waits for it, since
// a slow plot must not hold up the verdict. Only one runs at a time, so a late answer cannot undo a newer one.
function every(milliseconds, show) {
  let [due, shownFor, busy, next] = [0, "", false, null];
  return async function offer(occasion, choice) {
    next = busy ? [occasion, choice] : null;
    if (busy || (JSON.stringify(occasion) === shownFor && Date.now() < due)) return;
    [busy, shownFor] = [true, JSON.stringify(occasion)];
    const pause = await show(choice).then(() => milliseconds, (error) => (console.warn(error), PLOT_MS));
    [busy, due] = [false, Date.now() + pause];
    if (next) offer(...next);
  };
}

const [quickPlots, slowParts] = [every(PLOT_MS, showQuickPlots), every(SLOW_MS, showSlowParts)];

async function refresh() {
  const mine = ++latest;
  try {
    const status = await get("status", {}, LOST_MS);
    offerBaselines(status);
    const choice = currentChoice(status);
    const inSpan = choice.start === null ? null : await get("estimate", { baseline: choice.baseline, start: choice.start });
    if (mine !== latest) return;
    [heardAt, refusal] = [Date.now(), ""];
    showStatus(status, choice, inSpan);
    for (const plot of document.querySelectorAll(".plot")) plot.dataset.choice = location.search;
    const alerts = status.alerts.map((alert) => alert.id + alert.state);
    const occasion = [location.search, renewals, status.run, alerts, status.baselines.map((each) => each.suspect)];
    quickPlots(occasion, choice);
    const states = status.detectors.map((each) => each.state);
    slowParts([occasion, states, Math.ceil(choice.focus.gps / 60), choice.focus.proposed_notches.length], choice);
  } catch (error) {
    console.warn(error); // the watchdog below tells the operator
  }
}

function refreshAll() {
  renewals++;
  return refresh();
}

function watchConnection() {
  const silence = Date.now() - heardAt;
  if (silence < LOST_MS) return;
  const detail = `The monitor has not answered for ${duration(silence / 1000)}. These numbers are stale. ${refusal}`;
  showVerdict({ level: "stale", words: "✕ NO CONNECTION", detail }, true);
  byId("detectors").textContent = "? unknown";
}

async function poll() {
  await refresh();
  setTimeout(poll, POLL_MS);
}

byId("controls").addEventListener("change", () => {
  const query = new URLSearchParams(location.search);
  for (const [name, select] of Object.entries(controls)) query.set(name, select.value);
  history.replaceState(null, "", `?${query}`);
  refresh();
});
byId("operator").addEventListener("toggle", refreshAll); // another operator may have acted
// A plot's room changes with the notes and the verdict above it, of which Plotly hears nothing.
const resizer = new ResizeObserver((changes) => changes.forEach(({ target }) => target.data && target.offsetWidth && Plotly.Plots.resize(target)));
for (const plot of document.querySelectorAll(".plot")) resizer.observe(plot);
// Actions go to the present run, so an old run's page offers none.
document.body.classList.toggle("read-only", storedRun !== null);
chooseFromUrl();
poll();
setInterval(watchConnection, 1000);
