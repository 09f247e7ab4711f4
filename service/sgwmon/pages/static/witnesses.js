// The witness channels: their state, and the magnetic budget.
"use strict";

const isUnwell = (witness) => !["ok", "waiting"].includes(witness.state);
const stateWords = (witness) => witness.state.replace("_", " ");
const percent = (share) => `${Math.round(100 * share)}%`;

// For the detectors' card. There may be over a hundred, so they are only counted there.
function witnessCount(witnesses) {
  if (!witnesses.length) return [];
  const well = witnesses.filter((each) => each.state === "ok").length;
  const mark = witnesses.some(isUnwell) ? "✕" : well < witnesses.length ? "…" : "✓";
  return [element("div", {}, element("strong", {}, "Witnesses"), ` ${mark} ${well} of ${witnesses.length}`)];
}

// For the findings: those that are unwell, with the ones in the same state together.
function witnessEntries(witnesses) {
  return distinct(witnesses.filter(isUnwell).map(stateWords)).map((state) => {
    const own = witnesses.filter((each) => stateWords(each) === state);
    return {
      key: `witnesses ${state}`,
      kind: "remark",
      head: `${counted(own.length, "witness", "witnesses")}: ${state}.`,
      text: `${firstOf(own.map((each) => each.channel), 3)}. ${own.length === 1 ? own[0].note : ""}`,
    };
  });
}

function showWitnesses(witnesses) {
  byId("witness-card").hidden = !witnesses.length;
  showEntries("witnesses", witnesses.map((each) => {
    const age = each.data_age_seconds === null ? "" : `, ${duration(each.data_age_seconds)} old`;
    return {
      key: each.channel,
      kind: isUnwell(each) ? "firing" : "",
      head: each.channel,
      aside: `${stateWords(each)}${age}, covers ${percent(each.coverage)}.`,
      text: each.note ?? "",
    };
  }));
}

// `budget` is the document of /magnetic, or null without magnetometers. `added` is its estimate for the page's choice.
function showBudget(budget, added) {
  const figure = added && `Magnetic budget: ${withError(added.omega, added.sigma)}`;
  const covered = added && budget.coverage < 0.99 ? `, from ${percent(budget.coverage)} of the time` : "";
  showNote("budget", budget && (figure ? figure + covered : budget.note ?? "The magnetic budget is unknown."));
  byId("budget").title = budget?.note ?? "";
  byId("field-card").hidden = !budget;
  return budget && plotField(byId("field"), budget.pairs);
}
