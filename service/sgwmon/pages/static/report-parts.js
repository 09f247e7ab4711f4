// What the report and the day's page are made of: sections, figures, and tables on cards.
"use strict";

const contents = JSON.parse(document.getElementById("contents").textContent);
const ON_PAPER = { width: 325, height: 215, "font.size": 10 }; // pixels: two figures across A4 or Letter
const SPANS = { total: "whole run", day: "last day", hour: "last hour", span: "this span" };

const card = (title, ...children) => element("section", { className: "card" }, element("h3", {}, title), ...children);
const paragraph = (text, className = "") => element("p", { className }, text);
const moment = (gps) => `GPS ${gps} (${utc(gps)} UTC)`;
const spanText = ({ start, end }) => (start === null ? "no live time" : `${moment(start)} to ${moment(end)}`);

function section(title, ...children) {
  document.body.append(element("h2", { className: "section" }, title), ...children);
}

// A figure has a `title`, the caption that it is `about`, perhaps what was `found` and a `shape` (its classes), and a
// `plot`, which is drawn once its place has a size.
function figureGrid(figures) {
  const shown = figures.filter(Boolean);
  const targets = shown.map(() => element("div", { className: "plot" }));
  const cards = shown.map(({ title, about, found, shape = "" }, at) => Object.assign(
    card(title, targets[at], paragraph(CAPTIONS[about][0], "caption"), ...(found ? [paragraph(found, "found")] : [])),
    { className: `card ${shape}` }));
  document.body.append(element("div", { className: "plots" }, ...cards));
  shown.forEach(({ plot }, at) => plot(targets[at]));
}

const marksOf = (baseline, alerts, exclusions) => ({
  alerts: alerts.filter((each) => each.baseline === baseline),
  exclusions: exclusions.filter((each) => [null, baseline].includes(each.baseline)),
});

const spectrogramFigure = ({ spectrogram }, marks) => ({
  title: `Shared noise before cuts, ${spectrogram.baseline}`,
  about: "spectrogram",
  shape: "wide",
  plot: (at) => plotSpectrogram(at, spectrogram, marks),
});

// What a reader must know before any number.
function badges({ suspect, excess, simulated, injected, less_magnetic: less, time_shift: shift }) {
  return [
    [suspect, "SUSPECT: do not quote this Ω.", "suspect"],
    [excess?.length, "EXCESS: this Ω is far above any background.", "suspect"],
    [simulated, "SIMULATED strain.", ""],
    [injected, injected, ""],
    [less, "LESS MAGNETIC: the measured magnetic part is taken from the estimates, Ω(f) and the fit, but not from Running Ω.", ""],
    [shift, `TIME-SHIFTED by ${shift} s: a null test, not a measurement.`, ""],
  ].filter(([isTrue]) => isTrue).map(([, text, kind]) => element("span", { className: `badge ${kind}` }, text));
}

function warnings({ doubts, excess, notes }) {
  const grave = [...doubts, ...excess];
  return [
    ...(grave.length ? [element("div", { className: "card doubts" }, ...grave.map((text) => paragraph(text)))] : []),
    ...notes.filter((text) => !grave.includes(text)).map((text) => paragraph(text, "dim")),
  ];
}

function alertList(alerts) {
  const item = (alert) => element("li", { className: `${alert.state} ${alert.severity}` },
    element("strong", {}, `${alertState(alert)} ${alertName(alert)}`), element("span", { className: "dim" }, ` ${alertTimes(alert)} `), alert.summary);
  return element("div", { className: "card" }, alerts.length ? element("ul", { className: "list" }, ...alerts.map(item)) : "None.");
}

function table(header, rows, className = "") {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const lines = [...(header.length ? [row("th", header)] : []), ...rows.map((cells) => row("td", cells))];
  return element("div", { className: "scroll" }, element("table", { className }, ...lines));
}

// A long table stays folded.
function listing(title, header, rows) {
  const details = element("details", { className: "card", open: rows.length <= 8 });
  details.append(element("summary", {}, `${title}: ${rows.length}`), table(header, rows, "words"));
  return rows.length ? [details] : [];
}

function estimateTable(estimates, suspect) {
  const header = ["Statistic", "α", "Ω ± σ at 25 Hz", "SNR", "p-value", "95% limit, Feldman–Cousins", "Bayesian"];
  return card(suspect ? "Estimates (SUSPECT)" : "Estimates", table(header, estimates.map((each) => [
    each.statistic, alphaName(each.alpha), withError(each.omega, each.sigma), minus(each.snr.toFixed(2)),
    each.p_value < 1e-3 ? each.p_value.toExponential(1) : each.p_value.toPrecision(2),
    scientific(each.upper_limit_95), scientific(each.bayesian_upper_limit_95),
  ])));
}

function limitTable(fit, statistic) {
  const limits = (each) => [each.bayesian_upper_limit_95, each.log_uniform_upper_limit_95].map((limit) => (limit ? scientific(limit) : "none"));
  const [calibration] = fit.calibration;
  return card(`95% limits from the fit to Ω(f) (${statistic}${fit.suspect ? ", SUSPECT" : ""})`,
    table(["α", "Flat prior", `Log-uniform from ${scientific(fit.lowest_omega)}`], [
      ...fit.estimates.map((each) => [alphaName(each.alpha), ...limits(each)]), ["any", ...limits(fit.posterior)]]),
    paragraph(calibration ? `Marginalised over a calibration error of ${percent(calibration, 1)}.` : "No calibration error is included.", "dim"));
}

function checkTable(checks, title = "Checks", spanName = SPANS.span) {
  const verdict = ({ passed }) => element("span", { className: passed === false ? "failed" : "" },
    { true: "✓ passed", false: "✕ FAILED", null: "? not judged" }[passed]);
  const figure = (check) => (check.significance === null ? "" : ` (${minus(check.significance.toFixed(1))}σ)`);
  const spans = Object.keys(SPANS).filter((span) => checks.some((check) => check.span === span));
  const rows = distinct(checks.map((check) => check.name)).map((name) => {
    const own = checks.filter((check) => check.name === name);
    const cells = spans.map((span) => own.find((check) => check.span === span));
    const telling = own.find((check) => check.passed === false) ?? own[0];
    return [name, ...cells.map((check) => (check ? element("nobr", {}, verdict(check), figure(check)) : "")), telling.summary];
  });
  return card(title, table(["Check", ...spans.map((span) => (span === "span" ? spanName : SPANS[span])), "Finding"], rows, "words"));
}

function proposalTables(status, statistic) {
  const notches = status.proposed_notches;
  const rows = distinct(notches.map((notch) => notch.reason)).map((reason) => {
    const own = notches.filter((notch) => notch.reason === reason);
    const causes = own[0].causes.map((cause) => cause.channel).join(", ");
    return [reason, String(own.length), `${own[0].f_low.toFixed(3)} to ${own.at(-1).f_high.toFixed(3)}`, spanWords(own[0]), causes || "none named"];
  });
  const then = (estimates) => {
    const found = estimates.find((each) => each.statistic === statistic && each.alpha === 0);
    return found ? withError(found.omega, found.sigma) : "none";
  };
  const spans = status.proposed_exclusions.map((each) => [spanWords(each), then(each.estimates), each.reason]);
  return [
    rows.length && card("Proposed notches, not applied", table(["Reason", "Notches", "Hz", "Dates", "Causes"], rows, "words"),
      paragraph(`With them the whole run would give Ω = ${then(status.proposed_estimates)} (${statistic}, α = 0).`)),
    spans.length && card("Proposed exclusions, not applied", table(["Span", `The run's Ω without it (${statistic}, α = 0)`, "Reason"], spans, "words")),
  ].filter(Boolean);
}

function budgetTable({ estimates: budget, coverage, note }, estimates, statistic) {
  const own = (list) => list.filter((each) => each.statistic === statistic);
  const sigma = (alpha) => own(estimates).find((each) => each.alpha === alpha).sigma;
  const rows = own(budget ?? []).map((each) => [alphaName(each.alpha), withError(each.omega, each.sigma), minus((each.omega / sigma(each.alpha)).toFixed(2))]);
  return card(`Magnetic budget (${statistic})`,
    ...(rows.length ? [table(["α", "What the field adds to Ω", "In σ of Ω"], rows)] : []),
    paragraph(note ?? `It covers ${percent(coverage, 1)} of the live time.`, "dim"), paragraph("The budget is not subtracted from Ω.", "dim"));
}

function measuredTable({ estimates, estimates_less_magnetic: less, note }, statistic) {
  const cell = (list, alpha) => {
    const found = list.find((each) => each.statistic === statistic && each.alpha === alpha);
    return found ? withError(found.omega, found.sigma) : "not known";
  };
  const rows = distinct(estimates.map((each) => each.alpha)).map((alpha) => [alphaName(alpha), cell(estimates, alpha), cell(less, alpha)]);
  return card(`Magnetic part, measured (${statistic})`,
    rows.length ? table(["α", "The part", "Ω less it"], rows) : paragraph("It is not known."), paragraph(note ?? "", "caption"));
}

const witnessListing = (witnesses) => listing("Witnesses", ["Channel", "State", "Covers", "Note"],
  witnesses.map((each) => [each.channel, each.state, percent(each.coverage, 1), each.note ?? ""]));

function layerTable(layers) {
  const time = (view) => (view.correlation_time === null ? "" : minus(`${(1000 * view.correlation_time).toPrecision(3)} ms`));
  return card("Layers (sign, α = 0)", table(
    ["Band (Hz)", "Efficiency", "Share of the weight", "Correlation time, raw", "Cleaned"],
    layers.map((layer) => [bandName(layer), layer.efficiency.toFixed(2), percent(layer.weight_share, 1), ...layer.autocorrelation.map(time)])));
}

function lineTable(lines) {
  const rows = lines.map((line) => [line.detector, line.frequency.toFixed(2), percent(line.share, 1), line.shared ? "yes" : "no"]);
  const title = "Lines in the run's last nine minutes";
  return rows.length ? listing(title, ["Detector", "Hz", "Share of its layer", "Shared, so kept out of Ω"], rows)[0]
    : card(title, "None found. The search needs over 36 s of unbroken strain.");
}

function recordTables(provenance) {
  const { notches, exclusions, ...settings } = provenance.settings;
  const text = (value) => (Array.isArray(value) ? value.map((each) => [each].flat(3).join(":")).join(", ") : String(value ?? ""));
  const rows = [
    ["Version", `sgwmon ${provenance.version}`], ["Run", String(provenance.run)], ["Span", spanText(provenance)],
    ["Live time, over all baselines", `${provenance.live_seconds} s`], ["H₀", `${provenance.hubble_constant} km/s/Mpc`],
    ["Reference frequency", `${provenance.reference_frequency} Hz`],
    ...Object.entries(settings).map(([name, value]) => [name, text(value)]).filter(([, value]) => value),
  ];
  return [
    card("Record", table([], rows, "words")),
    ...listing("Listed notches", ["From (Hz)", "To (Hz)", "Dates", "Reason"], notches.map((each) => [each.f_low, each.f_high, spanWords(each), each.reason].map(String))),
    ...listing("Exclusions", ["Span", "Baseline", "Reason"], exclusions.map((each) => [spanText(each), each.baseline ?? "all", each.reason])),
  ];
}

// A plot keeps the size that it was drawn at, and paper cannot unfold a table.
addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details")) details.open = true;
  for (const plot of document.querySelectorAll(".plot")) {
    const [wide, flat] = [".wide", ".flat"].map((kind) => plot.closest(kind));
    plot.fontOnScreen = plot.layout.font.size;
    Plotly.relayout(plot, { ...ON_PAPER, ...(wide && { width: 2 * ON_PAPER.width + 25, height: flat ? 140 : 290 }) });
  }
});
addEventListener("afterprint", () => {
  for (const plot of document.querySelectorAll(".plot")) Plotly.relayout(plot, { width: null, height: null, autosize: true, "font.size": plot.fontOnScreen });
});
