// The words and the colour for the service's verdict.
"use strict";

const DETECTOR_STATES = {
  observing: "✓ observing", warming_up: "… warming up", waiting: "… waiting",
  not_observing: "‖ not observing", stale: "✕ STALE",
};

const VERDICT_WORDS = {
  monitor_fault: "✕ MONITOR FAULT", stored_run: "■ STORED RUN", correlated_noise: "▲ CORRELATED NOISE", suspect: "▲ Ω SUSPECT",
  excess: "▲ Ω IN EXCESS", refusing: "✕ BLOCKS REFUSED", stale: "✕ STALE DATA", excluded: "‖ STRAIN EXCLUDED",
  behind: "… BEHIND THE CLOCK", waiting: "… WAITING", not_observing: "‖ NOT OBSERVING", warming_up: "… WARMING UP",
  unchecked: "? UNCHECKED", all_well: "✓ ALL WELL",
};

// A suspect Ω stands in the headline beside whatever else is true, as it outlasts its cause.
function verdictOf({ verdict: { name, level, summary, also } }) {
  const suspect = also.includes("suspect");
  const colour = name === "stored_run" ? (suspect ? "bad" : "warn") : ["good", "warn", "bad", "stale"][level];
  return { level: name === "monitor_fault" ? "stale" : colour, words: VERDICT_WORDS[name] + (suspect ? " · Ω SUSPECT" : ""), detail: summary };
}

// Of a result alone, such as a span or a day. One with no live time has none.
const resultVerdict = (verdict) => (verdict ? verdictOf({ verdict }) : { level: "warn", words: "‖ NO LIVE TIME", detail: "None of this time is in Ω." });
