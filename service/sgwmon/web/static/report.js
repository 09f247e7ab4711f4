// Lays out the report from the documents that are embedded in it.
"use strict";

const contents = JSON.parse(document.getElementById("contents").textContent);
const card = (title, ...children) => element("section", { className: "card" }, element("h3", {}, title), ...children);

function table(header, rows) {
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element("div", { className: "scroll" }, element("table", {}, row("th", header), ...rows.map((cells) => row("td", cells))));
}

function estimateTable(estimates) {
  const header = ["Statistic", "α", "Ω ± σ at 25 Hz", "SNR", "p-value", "95% limit, Feldman–Cousins", "95% limit, Bayesian"];
  return card("Estimates", table(header, estimates.map((each) => [
    each.statistic, alphaName(each.alpha), withError(each.omega, each.sigma), minus(each.snr.toFixed(2)),
    each.p_value.toPrecision(2), scientific(each.upper_limit_95), scientific(each.bayesian_upper_limit_95),
  ])));
}

function section(title, ...children) {
  document.body.append(element("h2", { className: "section" }, title), ...children);
}

// A plot is drawn once its place is on the page and has a size.
function plotGrid(plots) {
  const targets = plots.map(() => element("div", { className: "plot" }));
  document.body.append(element("div", { className: "plots" }, ...plots.map(([title], at) => card(title, targets[at]))));
  plots.forEach(([, plot], at) => plot(targets[at]));
}

function baselineSection(baseline) {
  if (!baseline.estimates.length) return section(`${baseline.name}: no live time`);
  const { history, layers: { layers }, omega, coherence, lines } = contents.baselines[baseline.name];
  const until = `GPS ${baseline.gps} (${utc(baseline.gps)} UTC)`;
  section(`${baseline.name}: ${duration(baseline.live_seconds)} live, up to ${until}`, estimateTable(baseline.estimates));
  const heaviest = layers.reduce((best, layer) => (layer.weight_share > best.weight_share ? layer : best));
  const mains = layers.find((layer) => layer.f_low === 32);
  const spectra = contents.spectra.detectors.filter((each) => baseline.name.includes(each.name));
  plotGrid([
    ["Running Ω (sign, α = 0)", (at) => plotRunningOmega(at, history)],
    ["Raw variance ratio at 8 s", (at) => plotRatioMap(at, history)],
    ["Last spectra and shared lines", (at) => plotSpectra(at, spectra, lines.shared)],
    ["Variance ratio, 32–64 Hz", (at) => plotRatioScales(at, baseline.variance_ratios, 32, "total")],
    ["Autocorrelation, 32–64 Hz", (at) => plotAutocorrelation(at, mains)],
    [`Sign correlation, ${bandName(heaviest)} Hz`, (at) => plotLagged(at, heaviest, baseline.estimates[0].omega)],
    ["Ω(f) (sign)", (at) => plotOmegaSpectrum(at, omega)],
    ["Coherence", (at) => plotCoherence(at, coherence)],
    ["Robust amplitude A(f)", (at) => plotSpectra(at, spectra, [], "robust_amplitude")],
  ]);
  const percent = (share) => `${(100 * share).toFixed(1)}%`;
  const times = (layer) => layer.autocorrelation.map((view) => minus(`${(1000 * view.correlation_time).toPrecision(3)} ms`));
  document.body.append(
    card("Layers (sign, α = 0)", table(
      ["Band (Hz)", "Efficiency", "Share of the weight", "Correlation time, raw", "Correlation time, cleaned"],
      layers.map((layer) => [bandName(layer), layer.efficiency.toFixed(2), percent(layer.weight_share), ...times(layer)]))),
    card("Lines in the last nine minutes", lines.lines.length ? table(
      ["Detector", "Frequency (Hz)", "Share of its layer", "Shared, so kept out of Ω"],
      lines.lines.map((line) => [line.detector, line.frequency.toFixed(2), percent(line.share), line.shared ? "yes" : "no"]))
      : "None found. The search needs over 36 s of unbroken strain."));
}

const { status: result } = contents;
document.querySelector("header").append(...contents.warnings.map((text) => element("span", { className: "badge" }, text)));
const notches = Object.values(contents.baselines)[0].lines.listed_notches;
if (notches.length) document.body.append(element("p", { className: "dim" }, `Listed notches applied: ${notches.length}`));
if (result.baselines.length > 1) {
  section("All baselines combined", estimateTable(result.combined.estimates));
  plotGrid([["Running Ω (sign, α = 0)", (at) => plotRunningOmega(at, contents.combined)]]);
}
result.baselines.forEach(baselineSection);
section("Alerts", element("div", { className: "card" },
  result.alerts.length ? element("ul", { className: "list" }, ...result.alerts.map(alertItem)) : "None."));
