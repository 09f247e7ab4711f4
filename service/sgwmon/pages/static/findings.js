// What needs a person's attention: proposed notches, alerts and failing checks. Each sentence is shown once.
"use strict";

const RESOLVED_ON_THE_WALL = 2;
const MOST_EARLIER_ALERTS = 30;

// `pick` chooses the estimate that the page shows from a list of them.
function proposalEntry(baseline, pick) {
  const notches = baseline.proposed_notches;
  const what = firstOf(distinct(notches.map((notch) => notch.reason)), 3);
  const [now, then] = [pick(baseline.estimates), pick(baseline.proposed_estimates)];
  const outcome = now && then
    ? ` The run's Ω would be ${withError(then.omega, then.sigma)}, with σ ${signedPercent(then.sigma / now.sigma - 1)}.`
    : "";
  const channels = distinct(notches.flatMap((notch) => notch.causes.map((cause) => cause.channel)));
  const traced = channels.length ? `, seen by ${firstOf(channels, 2)}` : "";
  const body = {
    notches: notches.map(({ f_low, f_high, reason }) => ({ f_low, f_high, reason })),
    reason: `proposed for ${baseline.name}: ${what}`.slice(0, LONGEST_REASON),
  };
  return {
    key: baseline.name,
    head: `${counted(notches.length, "notch", "notches")} proposed`,
    aside: `for ${baseline.name}:`,
    text: `${what}${traced}.${outcome}`,
    action: action("Accept notches", "POST", "notches", body),
  };
}

const signedPercent = (change) => `${change < 0 ? "−" : "+"}${Math.abs(100 * change).toFixed(1)}%`;

function alertEntry(alert) {
  const common = { key: alert.id, kind: alert.state, text: alert.summary };
  if (alert.state === "firing") {
    const accept = action("Accept this level", "POST", `alerts/${encodeURIComponent(alert.id)}/accept`);
    return { ...common, head: `▲ ${alertName(alert)}`, aside: `since ${utc(alert.since_gps)} UTC.`, action: accept };
  }
  const head = `✓ ${alert.accepted ? "Accepted" : "Resolved"}: ${alertName(alert)}`;
  return { ...common, head, aside: `${utc(alert.since_gps)} to ${utc(alert.until_gps)} UTC.` };
}

// A check mostly fails over several spans at once. The longest has measured the fault best.
function failureEntries(baseline) {
  const failing = baseline.checks.filter((check) => check.passed === false);
  return distinct(failing.map((check) => check.name)).map((name) => ({
    key: `${baseline.name} ${name}`,
    kind: "firing",
    head: `✕ ${name}, ${baseline.name}.`,
    text: failing.find((check) => check.name === name).summary,
  }));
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

// What the run has left out as no strain, or could not compute.
function leftOutEntries(status) {
  const parts = [...status.detectors, ...status.baselines].flatMap((source) => [
    ...Object.entries(source.screened_seconds ?? {}).map(([why, seconds]) => `${duration(seconds)} of ${source.name} (${why.replace("_", " ")})`),
    ...(source.failed_intervals ? [`${counted(source.failed_intervals, "minute")} of ${source.name} (failed)`] : []),
  ]);
  return parts.length ? [{ key: "left out", kind: "remark", head: "Left out of this run:", text: `${inWords(parts)}.` }] : [];
}

// `alerts` are those of the chosen span. The status has the newest word on the ones that it knows.
function showFindings(status, alerts, pick) {
  const known = new Map([...alerts.filter((alert) => alert.state !== "firing"), ...status.alerts].map((alert) => [alert.id, alert]));
  const newestFirst = [...known.values()].sort((a, b) => b.since_gps - a.since_gps);
  const [firing, resolved] = ["firing", "resolved"].map((state) => newestFirst.filter((alert) => alert.state === state));
  const failures = status.baselines.flatMap(failureEntries);
  const proposing = status.baselines.filter((baseline) => baseline.proposed_notches.length);
  byId("checks").replaceChildren(checksTable(status.baselines));
  showEntries("proposals", proposing.map((baseline) => proposalEntry(baseline, pick)));
  showEntries("alerts", [...firing, ...resolved.slice(0, RESOLVED_ON_THE_WALL)].map(alertEntry), "No alert fires.");
  const remarks = [...witnessEntries(status.witnesses), ...leftOutEntries(status), ...unjudgedEntries(status.baselines)];
  showEntries("findings", [...failures, ...remarks]);
  showEntries("earlier", resolved.slice(RESOLVED_ON_THE_WALL, MOST_EARLIER_ALERTS).map(alertEntry), "None in this span.");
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
