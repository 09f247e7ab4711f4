// The one verdict at the top of the dashboard. The worst thing that is true wins.
"use strict";

const DETECTOR_STATES = {
  observing: "✓ observing", warming_up: "… warming up", waiting: "… waiting",
  not_observing: "‖ not observing", stale: "✕ STALE",
};

function verdictOf(status) {
  const named = (state) => status.detectors.filter((each) => each.state === state).map((each) => each.name).join(" and ");
  const firing = status.alerts.filter((alert) => alert.state === "firing");
  const alarm = firing.length ? firing.at(-1).summary + (firing.length > 1 ? ` (${firing.length - 1} more below)` : "") : "";
  const waiting = status.waiting_for ? `Waiting for ${status.waiting_for}.` : "";
  if (status.problem) return ["stale", "✕ MONITOR FAULT", status.problem];
  if (status.detectors.every((each) => each.data_age_seconds === null)) {
    return ["warn", "■ STORED RUN", `These results are not live. ${alarm}`];
  }
  if (named("stale")) return ["stale", "✕ STALE DATA", `No strain from ${named("stale")}. ${waiting} ${alarm}`];
  if (firing.length) return ["bad", "▲ CORRELATED NOISE", alarm];
  if (waiting) return ["warn", "… WAITING", waiting];
  if (named("not_observing")) return ["warn", "‖ NOT OBSERVING", `Strain from ${named("not_observing")} is flagged or has a gap.`];
  if (status.detectors.some((each) => each.state !== "observing")) return ["warn", "… WARMING UP", "Measuring the noise spectrum."];
  const learning = status.baselines.some((each) => each.learning);
  const detail = learning ? "Alerts are still learning what is normal." : "Correlated noise is not growing.";
  return ["good", "✓ ALL WELL", `Every detector is observing. ${detail}`];
}
