// Lays out a UTC day from the documents that are embedded in its page.
"use strict";

const { start, end, statistic, runs, more_runs: moreRuns } = contents;
const link = (text, path, target = "") => element("a", { href: `${document.body.dataset.root}/${path}`, target }, text);
const dayLink = (text, gps, query = location.search) => link(text, `day/${dayName(gps)}${query}`);

function resultTable(baselines) {
  const row = ({ name, live_seconds: live, estimate, weight_share: share }) => [
    name, duration(live), estimate ? withError(estimate.omega, estimate.sigma) : "–", estimate ? scientific(estimate.sigma) : "–", percent(share, 2),
  ];
  return card(`The day's result (${statistic}, α = 0)`,
    table(["Baseline", "Live time", "Ω ± σ", "σ", "Share of the run's weight"], baselines.map(row)),
    paragraph("After exclusions and notches. The shares of a run's days add up to 100%, so each falls as the run grows.", "caption"));
}

function dutyTable(detectors) {
  const states = Object.keys(SEGMENT_STATES);
  const row = ({ name, duty_cycle: duty, seconds }) => [name, duty === null ? "unknown" : percent(duty, 1), ...states.map((state) => duration(seconds[state] ?? 0))];
  return card("Detectors", table(["Detector", "Duty cycle", ...states.map((state) => SEGMENT_STATES[state][0])], detectors.map(row)),
    paragraph("The duty cycle is the share of the whole day for which a detector was observing. There is no record of the time before its first strain in the run, or after its newest.", "caption"));
}

function runSection(day) {
  const { run, baselines, alerts, actions, exclusions, segments } = day;
  const { level, words, detail } = resultVerdict(day.verdict);
  const query = new URLSearchParams({ run, start: start - (start % 60), end: end - (end % 60), statistic });
  const marks = (name) => ({ start, end, actions, ...marksOf(name, alerts, exclusions) });
  const live = baselines.filter((each) => each.estimate);
  section(`Run ${run}`,
    element("div", { className: "row" }, ...badges({ ...day, suspect: false, excess: null }),
      link("This day on the dashboard", `?${query}`, "_top"), link("Its report", `api/v1/report?${query}`, "_top")),
    element("div", { className: `verdict ${level}` }, element("strong", {}, words), detail),
    ...(live.length ? warnings(day) : []),
    element("div", { className: "pair" }, resultTable(baselines), dutyTable(day.detectors)));
  figureGrid([
    segments.length && { title: "Segments", about: "segments", shape: "wide flat", plot: (at) => plotSegments(at, segments, { start, end }) },
    ...baselines.map((each) => each.spectrogram.start.length && spectrogramFigure(each, marks(each.name))),
  ]);
  document.body.append(...live.map(({ name, checks }) => checkTable(checks, `Checks of ${name}`, "this day")));
  const heading = (text) => element("h3", {}, text);
  document.body.append(
    heading("Alerts"), alertList(alerts), heading("Who did what"),
    element("div", { className: "card" }, actions.length
      ? table(["UTC", "Who", "What", "Reason"], actions.map((each) => [utc(each.gps), each.who, each.what, each.reason ?? ""]), "words") : "Nothing."),
    ...listing("Segments", ["Detector", "From (GPS)", "To (GPS)", "State"],
      segments.map((each) => [each.detector, each.start, each.end, SEGMENT_STATES[each.state][0]].map(String))));
}

document.querySelector("header").append(element("nav", { className: "row" }, dayLink("◀ The day before", start - 3600), dayLink("The day after ▶", end + 3600)));
runs.forEach(runSection);
if (moreRuns.length) section("Earlier runs of this day", element("div", { className: "row" }, ...moreRuns.map((run) => dayLink(`Run ${run}`, start + 3600, `?run=${run}`))));
