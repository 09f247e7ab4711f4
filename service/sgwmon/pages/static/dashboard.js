// Polls the service and keeps the page current.
"use strict";

const POLL_MS = 2000;
const PLOT_MS = 6000;
const SLOW_MS = 60000;
const LOST_MS = 7000;
const chapters = JSON.parse(byId("story").dataset.chapters);
let present = null; // the present run's status
let known = {}; // the other answers for the view that is shown
let heardAt = Date.now();
let latest = 0;
let renewals = 0;
let trouble = null; // why the last request for the status failed, if it did

// A browser that is busy drawing asks late, which is no fault of the monitor.
const isLost = () => trouble !== null && Date.now() - heardAt >= LOST_MS;

// Several runs, as in run=1,2, are read together over a span. All else is of the last of them.
function route(path, query = {}) {
  const { run } = currentView();
  const given = Object.entries({ run: "start" in query ? run : run?.split(",").at(-1), ...query }).filter(([, value]) => value !== null && value !== undefined);
  return `api/v1/${path}?${new URLSearchParams(given)}`;
}

async function get(path, query, patience = 60000) {
  const response = await fetch(route(path, query), { cache: "no-store", signal: AbortSignal.timeout(patience) });
  if (response.ok) return response.json();
  throw new Error(await causeOf(response));
}

const isClosedRun = ({ run }) => run !== null && run !== String(present.run);

function currentChoice(status) {
  const names = status.baselines.map((each) => each.name);
  offer("baseline", (names.length > 1 ? ["combined", ...names] : names).map((name) => [name, name]));
  const view = currentView();
  const choice = { ...Object.fromEntries(Object.entries(selects).map(([name, select]) => [name, select.value])), ...view };
  const baselines = status.baselines.filter((each) => ["combined", each.name].includes(choice.baseline));
  const gps = Math.max(0, ...baselines.map((each) => each.gps ?? 0)) || null;
  if (Number(choice.span) && gps) choice.start = Math.max(0, roundUp(gps - choice.span, MINUTE));
  const { start, end } = choice;
  // Only the last hour or two are kept by frequency in pieces shorter than an hour.
  const piece = gps - start <= HOUR ? SLOT : HOUR;
  return {
    ...choice, baselines, gps, closed: isClosedRun(view), dates: { start, end },
    pieces: { start: start && roundDown(start, piece), end: end && roundUp(end, piece) },
    whole: start === null && end === null && !view.run?.includes(",") && (choice.baseline === "combined" ? status.combined : baselines[0]),
    focus: baselines.find((each) => each.suspect) ?? baselines[0], // the plots of one baseline show the one that needs looking at
  };
}

const pick = (estimates, choice) =>
  estimates?.find((each) => each.statistic === choice.statistic && Math.abs(each.alpha - choice.alpha) < 0.01);

function showVerdict({ level, words, detail }, old) {
  byId("banner").className = level;
  setText(byId("verdict"), words);
  setText(byId("detail"), detail);
  document.title = `${words} · sgwmon`;
  document.body.classList.toggle("old", old);
}

function detectorWords({ state, refusing, away, data_age_seconds: age, lag_seconds: lag }) {
  if (age === null) return away ? " away" : " stored";
  const behind = present.simulated || !(lag - age > MINUTE) ? "" : `, ${duration(lag)} behind`;
  return ` ${away ? "‖ away" : refusing ? "✕ REFUSED" : DETECTOR_STATES[state]}, ${duration(age)}${behind}`;
}

// The demo says what it has injected, and what comes next.
function showStory(gps) {
  const begun = chapters.filter(([start], at) => !at || start <= gps);
  const next = chapters[begun.length];
  showNote("story", begun.length && `${begun.at(-1)[1]}${next ? ` Next, at ${utcMinute(next[0]).slice(11)} UTC: ${next[1]}` : ""}`);
}

// What is true now, whichever run and span are shown.
function showPresent(view) {
  const isPast = view.dated || isClosedRun(view);
  document.body.classList.toggle("past", isPast);
  document.body.classList.toggle("closed", isClosedRun(view));
  byId("detectors").replaceChildren(
    ...present.detectors.map((each) => element("div", {}, element("strong", {}, each.name), detectorWords(each))),
    ...witnessCount(present.witnesses));
  showVerdict(verdictOf(present), !isPast && (Boolean(present.problem) || present.baselines.every((each) => each.state === "stale")));
  showStory(Math.max(...present.detectors.map((each) => each.gps)));
  showAway(present.detectors);
}

function showFigures(status, choice) {
  const own = choice.whole || known.inSpan;
  const estimate = pick(own?.estimates, choice);
  const day = pick((choice.dated ? own : choice.baseline === "combined" ? status.combined : choice.focus)?.day_sensitivity, choice);
  const live = choice.whole ? choice.baselines.reduce((sum, each) => sum + each.live_seconds, 0) : own?.live_seconds;
  const less = pick((choice.whole || known.magnetic?.measured)?.estimates_less_magnetic, choice);
  const texts = {
    run: `run ${choice.run ?? status.run}`,
    shifted: `TIME-SHIFTED BY ${status.time_shift} s: NOT A MEASUREMENT`,
    omega: estimate && withError(estimate.omega, estimate.sigma),
    less: less ? withError(less.omega, less.sigma) : "not known",
    snr: estimate && minus(estimate.snr.toFixed(2)),
    limit: estimate && scientific(estimate.upper_limit_95),
    live: own && duration(live) + (choice.baselines.length > 1 ? " in all" : ""),
    sensitivity: day && scientific(day.sigma),
    gps: choice.gps,
    utc: choice.gps && utc(choice.gps),
  };
  for (const [id, text] of Object.entries(texts)) setText(byId(id), String(text ?? (own ? "–" : "…")));
  byId("simulated").hidden = !status.simulated;
  showNote("injected", status.injected);
  byId("shifted").hidden = !status.time_shift;
  byId("less-card").hidden = choice.baselines.length > 1 || choice.focus.magnetic_measured_coverage === null;
  byId("suspect").hidden = !own?.suspect;
  const notes = choice.whole ? choice.baselines.map((each) => each.note && `${each.name}: ${each.note}`) : [own?.note];
  showNote("estimate-note", notes.filter(Boolean).join(" "));
  const judged = known.inSpan && resultVerdict(known.inSpan.verdict);
  setText(byId("span-words"), judged ? `${judged.words}. ${judged.detail}` : "…");
  byId("span-words").className = judged?.level ?? "";
}

function showLinks({ baseline, statistic, dates, pieces, gps }) {
  byId("csv").href = route("intervals.csv", { baseline, ...dates });
  byId("report").href = route("report", { baseline, statistic, ...pieces });
  byId("export").href = route("spectrum.npz", { baseline, statistic, ...pieces });
  byId("notch-list").href = route("notches.txt");
  const time = currentView().start ?? (dates.end ? dates.end - MINUTE : gps);
  Object.assign(byId("day-page"), { hidden: !time, href: time ? `day/${dayName(time + 30)}` : "." });
  byId("day-before").onclick = () => stepDay(-1, gps);
  byId("day-after").onclick = () => stepDay(1, gps);
}

const bandScope = (choice) => `${selects.band.selectedOptions[0].text}${choice.baselines.length > 1 ? `, ${choice.focus.name}` : ""}`;

// Each loader asks for a part of the view. `answers` rejects once another view has been chosen.
async function loadClosedRun(choice, answers) {
  [known.status] = await answers(get("status"));
}

async function loadSpan({ baseline, dates }, answers) {
  [known.inSpan] = await answers(get("estimate", { baseline, ...dates }));
}

async function loadLists({ dates, run }, answers) {
  const [{ alerts }, { exclusions }, notches, { actions }, { runs }] = await answers(
    get("alerts", dates), get("exclusions"), get("notches"), get("actions", run ? {} : { run: present.run }), get("runs", { run: null }));
  Object.assign(known, { alerts, actions, notches: notches.notches, exclusions: exclusions.filter((each) => each.undone_gps === null) });
  const offered = runs.toReversed().map((each, at) => (at ? [String(each.run), String(each.run)] : ["", `${each.run}, the present`]));
  offer("run", run?.includes(",") ? [...offered, [run, `${run} together`]] : offered);
  showExclusions(known.exclusions);
  showNotches(notches);
  showLog(actions);
}

async function loadHistory({ baseline, statistic, alpha, dates }, answers) {
  [known.history] = await answers(get("history", { baseline, statistic, alpha, ...dates }));
  showNote("running-note", known.history.note);
}

async function loadSpectrogram({ focus, dates, step, f_low, f_high }, answers) {
  const size = spectrogramSize(byId("spectrogram"));
  [known.spectrogram] = await answers(get("diagnostics/spectrogram", { baseline: focus.name, ...dates, step, f_low, f_high, ...size }));
  byId("spectrogram-scope").textContent = focus.name;
}

async function loadLine({ focus, dates, step, line, spacing, f_low, f_high }, answers) {
  byId("line-name").textContent = `${spacing ? "Comb" : "Line"} at ${line} Hz`;
  const teeth = spacing ? { spacing, f_low, f_high } : {};
  [known.line] = await answers(get("diagnostics/line-history", { baseline: focus.name, ...dates, step, frequency: line, ...teeth }));
}

async function loadByFrequency(choice, answers) {
  const { focus, statistic } = choice;
  const query = { baseline: focus.name, ...choice.pieces };
  [known.spectrum, known.coherence, known.magnetic] = await answers(
    get("diagnostics/omega-spectrum", { ...query, statistic }),
    get("diagnostics/coherence", query),
    (focus.magnetic_coverage ?? focus.magnetic_measured_coverage) === null ? null : get("magnetic", { ...query, statistic }));
  for (const [id, found] of [["omega-spectrum", known.spectrum], ["coherence", known.coherence]]) {
    byId(`${id}-scope`).textContent = `${focus.name}, ${duration(found.live_seconds)}`;
    showNote(`${id}-note`, found.note);
  }
  await showMagnetic(known.magnetic, (estimates) => pick(estimates, choice));
}

// These are kept only as totals of the run, so chosen dates do not have them.
async function loadRunPlots(choice, answers) {
  const { statistic, alpha, focus } = choice;
  const [{ layers }, spectra, ...lines] = await answers(
    get("diagnostics/layers", { baseline: focus.name, statistic, alpha }),
    get("diagnostics/spectra"),
    ...choice.baselines.map((each) => get("diagnostics/lines", { baseline: each.name })));
  const layer = layers.find((each) => each.f_low === Number(choice.band));
  const span = choice.span === "600" ? "recent" : "total";
  for (const title of document.querySelectorAll(".layer-scope")) title.textContent = bandScope(choice);
  byId("ratio-scope").textContent = bandScope(choice) + (span === "recent" ? ", 10 min" : "");
  await Promise.all([
    plotRatioScales(byId("scales"), focus.variance_ratios, Number(choice.band), span),
    plotSpectra(byId("spectra"), spectra.detectors, lines.flatMap((each) => each.shared)),
    plotAutocorrelation(byId("acf"), layer),
    plotLagged(byId("lagged"), layer, pick(focus.estimates, choice)?.omega ?? 0),
  ]);
}

// A plot is drawn again only if what it shows has changed.
function showPlots(choice) {
  const { alerts, actions, exclusions, notches, magnetic } = known;
  if (!alerts) return;
  const names = choice.baselines.map((each) => each.name);
  const marks = {
    ...(choice.dated && choice.dates), actions, alerts: alerts.filter((each) => names.includes(each.baseline)),
    exclusions: exclusions.filter((each) => [null, ...names].includes(each.baseline)),
    proposed: choice.baselines.flatMap((each) => each.proposed_exclusions),
  };
  const inSpan = (all) => all.filter(({ start, end }) => (start ?? 0) < (choice.end ?? Infinity) && (choice.start ?? 0) < (end ?? Infinity));
  const bands = { listed: inSpan(notches), proposed: inSpan(choice.focus.proposed_notches), magnetic };
  for (const [id, plot, found, itsMarks] of [
    ["running", plotRunningOmega, known.history, marks], ["map", plotRatioMap, known.history, marks],
    ["spectrogram", plotSpectrogram, known.spectrogram, marks], ["line", plotLineHistory, known.line, marks],
    ["omega-spectrum", plotOmegaSpectrum, known.spectrum, bands], ["coherence", plotCoherence, known.coherence, bands],
  ]) {
    const [target, from] = [byId(id), [found, magnetic, JSON.stringify({ ...itsMarks, magnetic: null })]];
    if (!found || from.every((each, at) => each === target.from?.[at])) continue;
    target.from = from;
    plot(target, found, itsMarks);
    if (target.matches(".timed")) followDrags(target);
  }
}

// Gives a function that runs a loader when its `occasion` changes, or else after a pause. Nothing waits for it, since
// a slow plot must not hold up the verdict. Only one runs at a time, so a late answer cannot undo a newer one.
function paced(load) {
  let [due, loadedFor, busy] = [0, "", false];
  return async (occasion, choice, pause = SLOW_MS) => {
    if (busy || (JSON.stringify(occasion) === loadedFor && Date.now() < due)) return;
    const mine = known;
    [busy, loadedFor] = [true, JSON.stringify(occasion)];
    try {
      await load(choice, async (...asked) => Promise.all(asked).then((all) => (mine === known ? all : Promise.reject(new Error("outdated")))));
      delete mine.refusals[load.name];
    } catch (error) {
      [mine.refusals[load.name], pause] = [error.message, PLOT_MS];
    }
    [busy, due] = [false, Date.now() + pause];
    show();
  };
}

const loaders = Object.fromEntries(
  Object.entries({ loadClosedRun, loadSpan, loadLists, loadHistory, loadSpectrogram, loadLine, loadByFrequency, loadRunPlots })
    .map(([name, load]) => [name, paced(load)]));

function load(status, choice) {
  const states = status.alerts.map((alert) => alert.id + alert.state);
  const occasion = [known.id, renewals, status.run, states, status.baselines.map((each) => [each.suspect, each.excluded_seconds > 0])];
  const isGrowing = !choice.closed && (choice.end ?? Infinity) > choice.gps - MINUTE;
  const minute = isGrowing && Math.ceil(choice.focus.gps / MINUTE);
  const slowly = [occasion, minute, status.detectors.map((each) => each.state), choice.focus.name, choice.focus.proposed_notches.length];
  loaders.loadLists(slowly, choice);
  if (!choice.whole || choice.closed) loaders.loadSpan([occasion, isGrowing && choice.gps], choice);
  loaders.loadHistory(occasion, choice, isGrowing ? PLOT_MS : SLOW_MS);
  loaders.loadSpectrogram(slowly, choice);
  if (choice.line !== null) loaders.loadLine(slowly, choice);
  loaders.loadByFrequency(slowly, choice);
  if (!choice.dated) loaders.loadRunPlots(slowly, choice);
}

// Shows all that is known, and asks for what is due.
function show() {
  if (!present || isLost()) return;
  const view = currentView();
  showPresent(view);
  showNote("refusal", [view.problem, ...distinct(Object.values(known.refusals))].filter(Boolean).map((text) => `✕ ${text}`).join(" "));
  if (isClosedRun(view)) loaders.loadClosedRun([known.id, renewals], view);
  const status = isClosedRun(view) ? known.status : present;
  if (!status || view.problem) return;
  const choice = currentChoice(status);
  showFigures(status, choice);
  showLinks(choice);
  showWitnesses(status.witnesses);
  showFindings(status, known.alerts ?? [], choice.dated ? known.inSpan : null, (estimates) => pick(estimates, choice));
  showPlots(choice);
  load(status, choice);
}

// No number of the last view may stand under the dates of the next.
function changeView() {
  known = { id: (known.id ?? 0) + 1, refusals: {} };
  for (const value of document.querySelectorAll(".value, #span-words")) value.textContent = "…";
  for (const plot of document.querySelectorAll(".plot")) {
    plot.classList.add("loading");
    Object.assign(plot.dataset, { choice: known.id, empty: currentView().dated ? "Nothing in this span" : "No data yet" });
  }
  showView();
  show();
}

async function refresh() {
  const mine = ++latest;
  try {
    const status = await get("status", { run: null }, LOST_MS);
    if (mine !== latest) return;
    [present, heardAt, trouble] = [status, Date.now(), null];
  } catch (error) {
    trouble = error instanceof TypeError ? "" : error.message; // the watchdog below tells the operator
    return;
  }
  show();
}

// Resolves once the proposals and the alerts are new, so that a button cannot be pressed twice for one thing.
async function refreshAll() {
  const mine = known;
  if (mine.status) mine.status = await get("status").catch(() => null);
  renewals++;
  await refresh();
}

function watchConnection() {
  if (!isLost()) return;
  const detail = `The monitor has not answered for ${duration((Date.now() - heardAt) / 1000)}. These numbers are stale. ${trouble}`;
  showVerdict({ level: "stale", words: "✕ NO CONNECTION", detail }, true);
  byId("detectors").textContent = "? unknown";
}

async function poll() {
  await refresh().catch(console.error);
  setTimeout(poll, POLL_MS);
}

addEventListener("popstate", changeView);
byId("operator").addEventListener("toggle", refreshAll); // another operator may have acted
// A plot's room changes with the notes and the verdict above it, of which Plotly hears nothing.
const resizer = new ResizeObserver((changes) => changes.forEach(({ target }) => target.data && target.offsetWidth && Plotly.Plots.resize(target)));
for (const plot of document.querySelectorAll(".plot")) resizer.observe(plot);
changeView();
poll();
setInterval(watchConnection, 1000);
