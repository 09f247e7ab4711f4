// The witness channels: their state, and the magnetic budget.
"use strict";

const isUnwell = (witness) => !["ok", "waiting"].includes(witness.state);
const stateWords = (witness) => witness.state.replace("_", " ");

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

// `magnetic` is the document of /magnetic, or null without magnetometers. `pick` chooses the page's estimate from a list.
function showMagnetic(magnetic, pick) {
  const parts = [["budget", pick(magnetic?.estimates)], ["part, measured", pick(magnetic?.measured?.estimates)]]
    .filter(([, found]) => found).map(([name, { omega, sigma }]) => `Magnetic ${name}: ${withError(omega, sigma)}`);
  const covered = magnetic?.coverage < 0.99 ? `, from ${percent(magnetic.coverage)} of the time` : "";
  showNote("budget", magnetic && (parts.length ? parts.join("\n") + covered : "The magnetic part is not known."));
  byId("budget").title = [magnetic?.note, magnetic?.measured?.note].filter(Boolean).join(" ");
  byId("field-card").hidden = !magnetic;
  byId("coupling-card").hidden = !magnetic?.couplings?.length;
  // Plotly cannot lay out a plot in a closed drawer. Opening it asks for all again.
  return magnetic && byId("operator").open && Promise.all([plotField(byId("field"), magnetic.pairs), plotCouplings(byId("coupling"), magnetic.couplings ?? [])]);
}
