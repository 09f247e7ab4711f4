// What needs a person's attention: proposals, alerts and failing checks. Each sentence is shown once.
"use strict";

const [RESOLVED_ON_THE_WALL, RESOLVED_IN_A_SPAN] = [2, 8];
const MOST_EARLIER_ALERTS = 200;

const signedPercent = (change) => `${change < 0 ? "−" : "+"}${Math.abs(100 * change).toFixed(1)}%`;

// `now` and `then` are the estimate that the page shows, without a proposal and with it.
const outcomeWords = (now, then) =>
  (now && then ? ` The run's Ω would be ${withError(then.omega, then.sigma)}, with σ ${signedPercent(then.sigma / now.sigma - 1)}.` : "");

// The first line or comb among some notches, to be followed. A comb's teeth share their reason, and some may be lacking.
function teethOf(notches) {
  const teeth = distinct(notches.filter((each) => each.reason === notches[0].reason).map(({ f_low, f_high }) => (f_low + f_high) / 2));
  const steps = teeth.slice(1).map((tooth, at) => tooth - teeth[at]);
  const count = steps.reduce((sum, step) => sum + Math.round(step / Math.min(...steps)), 0);
  return { line: Number(teeth[0].toFixed(4)), spacing: count ? Number(((teeth.at(-1) - teeth[0]) / count).toFixed(6)) : null };
}

// `pick` chooses the estimate that the page shows from a list of them.
function proposedNotchesEntry(baseline, pick) {
  const notches = baseline.proposed_notches;
  const what = firstOf(distinct(notches.map((notch) => notch.reason)), 3);
  const channels = distinct(notches.flatMap((notch) => notch.causes.map((cause) => cause.channel)));
  const traced = channels.length ? `, seen by ${firstOf(channels, 2)}` : "";
  const body = {
    notches: notches.map(({ f_low, f_high, start, end, reason }) => ({ f_low, f_high, start, end, reason })),
    reason: `proposed for ${baseline.name}: ${what}`.slice(0, LONGEST_REASON),
  };
  return {
    key: `${baseline.name} notches`,
    head: `${counted(notches.length, "notch", "notches")} proposed`,
    aside: `for ${baseline.name}:`,
    text: `${what}${traced}${notchDates(notches)}.${outcomeWords(pick(baseline.estimates), pick(baseline.proposed_estimates))}`,
    link: linkTo({ baseline: baseline.name, ...teethOf(notches) }),
    action: { label: "Accept notches", request: ["POST", "notches", body], done: "Done: the notches are in force. Operator can take them back." },
  };
}

function proposedExclusionEntry(baseline, span, pick) {
  return {
    key: `${baseline.name} ${span.start}`,
    head: "Exclusion proposed",
    aside: `for ${baseline.name}, ${spanWords(span)}:`,
    text: `${span.reason.replace(/\.$/, "")}.${outcomeWords(pick(baseline.estimates), pick(span.estimates))}`,
    link: linkAround(span, { baseline: baseline.name }),
    action: { label: "Accept exclusion", request: ["POST", "exclusions", span], done: "Done: that time is excluded. Operator can undo it." },
  };
}

function alertEntry(alert) {
  const path = `alerts/${encodeURIComponent(alert.id)}/accept`;
  const accept = {
    label: "Accept this level", request: ["POST", path], needsReason: true, done: "Done: this level is now the normal one.",
    question: "This ends the alert and makes its level the normal one. It takes no noise out of Ω.",
  };
  const undo = { label: "Undo", request: ["DELETE", path], done: "Done: the earlier level is the normal one again." };
  const times = { start: alert.onset_gps ?? alert.since_gps, end: alert.until_gps };
  return {
    key: alert.id,
    kind: `${alert.state} ${alert.severity}`,
    head: `${alertState(alert)} ${alertName(alert)}`,
    aside: alertTimes(alert),
    text: alert.summary,
    link: linkAround(times, { baseline: alert.baseline, line: alert.frequency, spacing: null }),
    action: !isClosedRun(currentView()) && (alert.state === "firing" ? accept : alert.accepted && undo),
  };
}

// A check mostly fails over several spans at once. The longest has measured the fault best.
function failureEntries(baseline, alerts) {
  const failing = baseline.checks.filter((check) => check.passed === false);
  const faults = distinct(failing.map((check) => check.name)).map((name) => [name, failing.find((check) => check.name === name).summary]);
  const said = [...failing, ...alerts].map((each) => each.summary);
  faults.push(...baseline.doubts.filter((doubt) => !said.some((text) => doubt.includes(text))).map((doubt) => ["in doubt", doubt]));
  if (baseline.excess) faults.push(["excess", baseline.excess.summary]);
  return faults.map(([name, text], at) => ({ key: `${baseline.name} ${name} ${at}`, kind: "firing", head: `✕ ${name}, ${baseline.name}.`, text }));
}

// Why some checks have no verdict on the run, with those that give the same reason together.
function unjudgedEntries(baselines) {
  const unjudged = baselines.flatMap((baseline) => baseline.checks
    .filter((check) => check.passed === null && check.span === "total")
    .map((check) => ({ ...check, baseline: baseline.name })));
  return distinct(unjudged.map((check) => check.summary)).map((summary, at) => {
    const named = (field) => distinct(unjudged.filter((check) => check.summary === summary).map((check) => check[field]));
    return { key: `unjudged ${at}`, kind: "remark", head: `? ${[...named("name"), ...named("baseline")].join(", ")}.`, text: summary };
  });
}

// What the run has left out as no strain, never got, or could not compute.
function leftOutEntries(status) {
  const parts = [...status.detectors, ...status.baselines].flatMap((source) => [
    ...Object.entries(source.screened_seconds ?? {}).map(([why, seconds]) => `${duration(seconds)} of ${source.name} (${why.replace("_", " ")})`),
    ...(source.missing_seconds ? [`${duration(source.missing_seconds)} of ${source.name} (missing; sgwmon fill can add it)`] : []),
    ...(source.failed_intervals ? [`${counted(source.failed_intervals, "minute")} of ${source.name} (failed)`] : []),
  ]);
  return parts.length ? [{ key: "left out", kind: "remark", head: "Left out of this run:", text: `${inWords(parts)}.` }] : [];
}

const magneticEntries = (baselines) => baselines.filter((each) => each.magnetic_note).map(({ name, magnetic_note: text }) =>
  ({ key: `magnetic ${name}`, kind: "remark", head: `Magnetic part, ${name}.`, text }));

function detectorEntries(detectors) {
  return detectors.filter((each) => each.refusing).map(({ name, refusing }) =>
    ({ key: `refusing ${name}`, kind: "firing", head: `✕ Every block of ${name} is refused:`, text: `${refusing}.` }));
}

// `inSpan` is the estimate of chosen dates, which has their own checks. `alerts` are those of the chosen span. The status has the newest word on the ones that it knows.
function showFindings(status, alerts, inSpan, pick) {
  const baselines = status.baselines.map((each) => ({ ...each, checks: inSpan?.checks[each.name] ?? each.checks }));
  const byIdentity = new Map([...alerts.filter((alert) => alert.state !== "firing"), ...status.alerts].map((alert) => [alert.id, alert]));
  const newestFirst = [...byIdentity.values()].sort((a, b) => b.since_gps - a.since_gps);
  const [firing, resolved] = ["firing", "resolved"].map((state) => newestFirst.filter((alert) => alert.state === state));
  const shown = inSpan ? RESOLVED_IN_A_SPAN : RESOLVED_ON_THE_WALL;
  const failures = [...detectorEntries(status.detectors), ...baselines.flatMap((baseline) => failureEntries(baseline, newestFirst))];
  byId("checks").replaceChildren(checksTable(baselines));
  showEntries("proposals", baselines.flatMap((baseline) => [
    ...baseline.proposed_exclusions.map((span) => proposedExclusionEntry(baseline, span, pick)),
    ...(baseline.proposed_notches.length ? [proposedNotchesEntry(baseline, pick)] : []),
  ]));
  showEntries("alerts", [...firing, ...resolved.slice(0, shown)].map(alertEntry), "No alert fires.");
  const remarks = [...witnessEntries(status.witnesses), ...leftOutEntries(status), ...magneticEntries(status.baselines), ...unjudgedEntries(status.baselines)];
  showEntries("findings", [...failures, ...remarks]);
  showEntries("earlier", resolved.slice(shown, MOST_EARLIER_ALERTS).map(alertEntry), "None in this span.");
  fitFindings();
}

// Nobody scrolls a wall, so sentences are cut to fewer lines, then set smaller, until all have a place. A click unfolds one.
function fitFindings() {
  const panel = byId("attention");
  if (panel.querySelector(".unfolded")) return;
  for (const [lines, look] of [["none", ""], [3, "tight"], [2, "tight"], [2, "tight small"], [1, "tight small"]]) {
    panel.style.setProperty("--lines", lines);
    panel.className = `card ${look}`;
    if (panel.scrollHeight <= panel.clientHeight) break;
  }
}
