// The one verdict at the top of the dashboard. The worst thing that is true wins.
"use strict";

const DETECTOR_STATES = {
  observing: "✓ observing", warming_up: "… warming up", waiting: "… waiting",
  not_observing: "‖ not observing", stale: "✕ STALE",
};

const alertName = (alert) => `${alert.frequency === null ? `${bandName(alert)} Hz` : `${alert.frequency} Hz`}, ${alert.baseline}`;

// In a few words, since the sentences stand below.
function troubleOf(status, firing) {
  const failing = status.baselines.flatMap((baseline) =>
    baseline.checks.filter((check) => check.passed === false).map((check) => ({ check: check.name, baseline: baseline.name })));
  const [checks, where] = ["check", "baseline"].map((field) => distinct(failing.map((each) => each[field])));
  const noises = distinct(firing.map((alert) => (alert.frequency === null ? "broadband" : `${alert.frequency} Hz`)));
  const channels = distinct(firing.flatMap((alert) => alert.causes.slice(0, 1).map((cause) => cause.channel)));
  const traced = channels.length ? `; see ${firstOf(channels, 1)}` : "";
  return [
    failing.length ? `Failing on ${firstOf(where, 3)}: ${inWords(checks)}.` : "",
    firing.length ? `${counted(firing.length, "alert")}: ${firstOf(noises, 3)}${traced}.` : "",
  ].join(" ").trim();
}

// The state of the service and the detectors, or of the noise where they are sound.
function conditionOf(status, firing) {
  const named = (state) => inWords(status.detectors.filter((each) => each.state === state).map((each) => each.name));
  const waiting = status.waiting_for ? `Waiting for ${status.waiting_for}.` : "";
  if (status.problem) return { level: "stale", words: "✕ MONITOR FAULT", detail: status.problem };
  if (status.detectors.every((each) => each.data_age_seconds === null)) {
    return { level: "warn", words: "■ STORED RUN", detail: "These results are not live." };
  }
  if (named("stale")) return { level: "stale", words: "✕ STALE DATA", detail: `No strain from ${named("stale")}. ${waiting}` };
  if (firing.length) return { level: "bad", words: "▲ CORRELATED NOISE", detail: "" };
  if (waiting) return { level: "warn", words: "… WAITING", detail: waiting };
  if (named("not_observing")) {
    return { level: "warn", words: "‖ NOT OBSERVING", detail: `Strain from ${named("not_observing")} is flagged, screened or has a gap.` };
  }
  if (status.detectors.some((each) => each.state !== "observing")) {
    return { level: "warn", words: "… WARMING UP", detail: "Measuring the noise spectrum." };
  }
  const learning = status.baselines.some((each) => each.learning);
  const unjudged = status.baselines.some((each) => each.checks.some((check) => check.span === "total" && check.passed === null));
  const alerts = learning ? "Alerts are still learning what is normal." : "Correlated noise is not growing.";
  const checks = unjudged ? "Some checks cannot judge." : "The checks pass.";
  return { level: "good", words: "✓ ALL WELL", detail: `Every detector is observing. ${alerts} ${checks}` };
}

// A suspect Ω is said beside whatever else is true, as it outlasts its cause.
function verdictOf(status) {
  const firing = status.alerts.filter((alert) => alert.state === "firing");
  const [{ level, words, detail }, trouble] = [conditionOf(status, firing), troubleOf(status, firing)];
  if (!status.combined.suspect) return { level, words, detail: `${detail} ${trouble}` };
  if (level === "good") return { level: "bad", words: "▲ Ω SUSPECT", detail: trouble };
  return { level: level === "stale" ? level : "bad", words: `${words} · Ω SUSPECT`, detail: `${detail} ${trouble}` };
}
