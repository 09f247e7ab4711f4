// Lays out the report from the documents that are embedded in it.
"use strict";

const contents = JSON.parse(document.getElementById("contents").textContent);
const { provenance, statistic } = contents;

function section(title, ...children) {
  document.body.append(element("h2", { className: "section" }, title), ...children);
}

// A figure has a `title`, what is `good`, perhaps what was `found`, and a `plot`, which is drawn once its place has a size.
function figureGrid(figures) {
  const shown = figures.filter(Boolean);
  const targets = shown.map(() => element("div", { className: "plot" }));
  const cards = shown.map(({ title, good, found }, at) =>
    card(title, targets[at], paragraph(`Good: ${good}`, "good"), ...(found ? [paragraph(found, "found")] : [])));
  document.body.append(element("div", { className: "plots" }, ...cards));
  shown.forEach(({ plot }, at) => plot(targets[at]));
}

const runningFigures = ({ history }) => [{
  title: `Running Ω (${statistic}, α = 0)`,
  good: "it settles inside a band that narrows, with no step at any one time.",
  found: history.note,
  plot: (at) => plotRunningOmega(at, history),
}, {
  title: "Running σ",
  good: "it falls as 1/√time. A sudden drop means that one stretch has taken over the weight.",
  plot: (at) => plotRunningSigma(at, history),
}];

const fitFigures = ({ fit, sensitivity }) => (fit ? [{
  title: "Posterior of Ω and α",
  good: "noise leaves the regions open towards small Ω, where α is its prior. A background closes them.",
  found: minus(`90% of it has α from ${fit.posterior.alpha_90.low.toFixed(2)} to ${fit.posterior.alpha_90.high.toFixed(2)}.`),
  plot: (at) => plotPosterior(at, fit.posterior),
}, {
  title: "Power-law integrated sensitivity",
  good: `a smooth bowl. A power law that touches it has an SNR of ${sensitivity.snr}; with no signal, the limits pass near it.`,
  plot: (at) => plotSensitivity(at, sensitivity, fit),
}] : []);

function spectrumFigures(baseline, marks) {
  const { omega, magnetic, real, imaginary, cumulative, lags, status } = baseline;
  const scatter = (snr) => `The scatter is ${snr.scatter.toFixed(2)}, and the largest bin is ${snr.largest.toFixed(1)}σ.`;
  return [{
    title: `Ω(f) (${statistic})`,
    good: "the points follow one power law, or zero, within their errors.",
    found: omega.note,
    plot: (at) => plotOmegaSpectrum(at, omega, marks),
  }, magnetic?.frequency.length && {
    title: `Magnetic budget by frequency (${statistic})`,
    good: "what the shared field adds to Ω(f) lies far inside the error of Ω(f).",
    found: magnetic.note,
    plot: (at) => plotBudget(at, magnetic, omega),
  }, magnetic?.pairs.length && {
    title: "The magnetic field that the sites share",
    good: "the Schumann resonances stand out, which shows that the magnetometers are quiet enough for a budget.",
    found: magnetic.pairs.map((pair, index) => `Pair ${index + 1}: ${pair.channels.join(" and ")}.`).join(" "),
    plot: (at) => plotSharedField(at, magnetic.pairs),
  }, real && {
    title: `Real SNR by frequency (${statistic})`,
    good: "an even band with a scatter of 1, and no bin beyond the dashed lines.",
    found: scatter(real),
    plot: (at) => plotSnr(at, real, marks),
  }, imaginary && {
    title: "Imaginary SNR by frequency (rank)",
    good: "the same, and centred on zero whatever the background: it has no imaginary part.",
    found: scatter(imaginary),
    plot: (at) => plotSnr(at, imaginary, marks),
  }, cumulative && {
    title: "Cumulative sensitivity",
    good: "it rises with no jump, so that no narrow band decides Ω, and is level only at notches and where the overlap vanishes.",
    found: `99% lies below ${cumulative.map((each) => `${each.frequency_99.toFixed(0)} Hz (α = ${alphaName(each.alpha)})`).join(", ")}.`,
    plot: (at) => plotCumulative(at, cumulative),
  }, lags && {
    title: "Ω against time lag (rank, α = 0)",
    good: `it stays mostly within ±2σ, but for a background's peak at zero. A peak to the right means that ${status.name.slice(2)} is late.`,
    plot: (at) => plotLagCurve(at, lags),
  }];
}

function distributionFigures({ deviates, coherence, coherence_counts: counts, history }, marks) {
  return [deviates && {
    title: `The minutes' deviates (${statistic}, α = 0)`,
    good: "the bars follow the Gaussian, with a scatter of 1 and a p-value above 0.01.",
    found: `Over ${deviates.minutes} minutes the scatter is ${deviates.scatter.toFixed(2)}, and the Kolmogorov–Smirnov p-value is ${deviates.p_value.toFixed(3)}. ${history.note ?? ""}`,
    plot: (at) => plotDeviates(at, deviates.histogram),
  }, {
    title: "Coherence, before any notch",
    good: "no peak stands over 15 times the mean, unless it is notched.",
    found: coherence.note,
    plot: (at) => plotCoherence(at, coherence, marks),
  }, counts && {
    title: "Distribution of the coherence",
    good: "the bars follow the curve, with none far out in the tail. The last bar holds all that lies beyond it.",
    found: `The curve is for ${counts.averages.toFixed(counts.averages < 100 ? 1 : 0)} averages, taken from the median.`,
    plot: (at) => plotCoherenceCounts(at, counts),
  }];
}

function noiseFigures({ status, history, layers, lines }) {
  const heaviest = layers.reduce((best, layer) => (layer.weight_share > best.weight_share ? layer : best));
  const spectra = contents.spectra.filter((each) => status.name.includes(each.name));
  return [{
    title: "Raw variance ratio at 8 s",
    good: "near 1, or steady. A band that brightens has a growing line at both sites.",
    plot: (at) => plotRatioMap(at, history),
  }, {
    title: "Variance ratio, 32–64 Hz (whole run)",
    good: "the cleaned view stays at 1 on every time scale, whatever the raw one does.",
    plot: (at) => plotRatioScales(at, status.variance_ratios, 32, "total"),
  }, {
    title: "Autocorrelation, 32–64 Hz (whole run)",
    good: "the cleaned view is zero at every lag.",
    plot: (at) => plotAutocorrelation(at, layers.find((layer) => layer.f_low === 32)),
  }, {
    title: `Sign correlation, ${bandName(heaviest)} Hz (whole run)`,
    good: "the points follow the curve within their errors.",
    plot: (at) => plotLagged(at, heaviest, status.estimates[0]?.omega ?? 0),
  }, {
    title: "The run's last spectra and shared lines",
    good: "the detectors' usual noise, with few lines that both have.",
    plot: (at) => plotSpectra(at, spectra, lines.shared),
  }, {
    title: "The run's last robust amplitude A(f)",
    good: "close to the spectra. Far below them, it says that glitches hold much of the power.",
    plot: (at) => plotSpectra(at, spectra, [], "robust_amplitude"),
  }];
}

function resultTables({ estimates, fit, magnetic }, suspect) {
  const cards = [estimateTable(estimates, suspect), fit && limitTable(fit, statistic), magnetic && budgetTable(magnetic, estimates, statistic)];
  return element("div", { className: "pair" }, ...cards.filter(Boolean));
}

function baselineSection(baseline) {
  const { status, share, spectrum_share: inSpectrum } = baseline;
  if (!baseline.estimates.length) return section(`${status.name}: no live time`);
  const marks = { listed: provenance.settings.notches, proposed: status.proposed_notches };
  const fitted = baseline.fit ? `The fit and the plots by frequency hold ${inSpectrum.live_seconds} s of it.` : "There is no fit.";
  section(`${status.name}: ${duration(share.live_seconds)} live${share.suspect ? ", SUSPECT" : ""}`,
    paragraph(`${spanText(share)}. ${inSpectrum.live_seconds < share.live_seconds ? `${fitted} ${inSpectrum.notes[0]}` : ""}`, "dim"),
    resultTables(baseline, share.suspect), checkTable(share.checks), ...proposalTable(status, statistic));
  figureGrid([
    ...runningFigures(baseline), ...spectrumFigures(baseline, marks), ...distributionFigures(baseline, marks), ...fitFigures(baseline),
  ]);
  section(`${status.name}: the detectors' noise`);
  figureGrid(noiseFigures(baseline));
  document.body.append(element("div", { className: "pair" }, layerTable(baseline.layers), lineTable(baseline.lines.lines)));
}

// What a reader must know before any number.
function heading() {
  const badge = (text, kind = "") => element("span", { className: `badge ${kind}` }, text);
  document.querySelector("header").append(...[
    provenance.suspect && badge("SUSPECT: do not quote this Ω.", "suspect"),
    provenance.simulated && badge("SIMULATED strain."),
    provenance.time_shift && badge(`TIME-SHIFTED by ${provenance.time_shift} s: a null test, not a measurement.`),
    element("span", { className: "dim" }, `Run ${provenance.run}, ${spanText(provenance)}`),
  ].filter(Boolean));
  if (provenance.doubts.length) {
    document.body.append(element("div", { className: "card doubts" }, ...provenance.doubts.map((text) => paragraph(text))));
  }
  document.body.append(...provenance.notes.map((text) => paragraph(text, "dim")));
}

heading();
if (contents.combined?.estimates.length) {
  section("All baselines combined", resultTables(contents.combined, provenance.suspect));
  figureGrid([...runningFigures(contents.combined), ...fitFigures(contents.combined)]);
}
contents.baselines.forEach(baselineSection);
section("Alerts", element("div", { className: "card" },
  contents.alerts.length ? element("ul", { className: "list" }, ...contents.alerts.map(alertItem)) : "None."));
section("How this was made", ...recordTables(provenance), ...witnessListing(contents.witnesses));
