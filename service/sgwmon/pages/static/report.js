// Lays out the report from the documents that are embedded in it.
"use strict";

const { provenance, statistic } = contents;

const runningFigures = ({ history }, marks) => [{
  title: `Running Ω (${statistic}, α = 0)`,
  about: "running",
  found: history.note,
  plot: (at) => plotRunningOmega(at, history, marks),
}, {
  title: "Running σ",
  about: "runningSigma",
  plot: (at) => plotRunningSigma(at, history),
}];

const fitFigures = ({ fit, sensitivity }) => (fit ? [{
  title: "Posterior of Ω and α",
  about: "posterior",
  found: minus(`90% of it has α from ${fit.posterior.alpha_90.low.toFixed(2)} to ${fit.posterior.alpha_90.high.toFixed(2)}.`),
  plot: (at) => plotPosterior(at, fit.posterior),
}, {
  title: "Power-law integrated sensitivity",
  about: "integrated",
  found: `A power law that touches it has an SNR of ${sensitivity.snr}.`,
  plot: (at) => plotSensitivity(at, sensitivity, fit),
}] : []);

function spectrumFigures(baseline, marks) {
  const { omega, magnetic, real, imaginary, cumulative, lags, status } = baseline;
  const scatter = (snr) => `The scatter is ${snr.scatter.toFixed(2)}, and the largest bin is ${snr.largest.toFixed(1)}σ.`;
  return [{
    title: `Ω(f) (${statistic})`,
    about: "omegaSpectrum",
    found: omega.note,
    plot: (at) => plotOmegaSpectrum(at, omega, { ...marks, magnetic }),
  }, magnetic?.frequency.length && {
    title: `Magnetic budget by frequency (${statistic})`,
    about: "budget",
    found: magnetic.note,
    plot: (at) => plotBudget(at, magnetic, omega),
  }, magnetic?.pairs.length && {
    title: "The magnetic field that the sites share",
    about: "field",
    found: magnetic.pairs.map((pair, index) => `Pair ${index + 1}: ${pair.channels.join(" and ")}.`).join(" "),
    plot: (at) => plotSharedField(at, magnetic.pairs),
  }, magnetic?.couplings?.length && {
    title: "Each site's measured coupling",
    about: "coupling",
    plot: (at) => plotCouplings(at, magnetic.couplings),
  }, real && {
    title: `Real SNR by frequency (${statistic})`,
    about: "real",
    found: scatter(real),
    plot: (at) => plotSnr(at, real, marks),
  }, imaginary && {
    title: "Imaginary SNR by frequency (rank)",
    about: "imaginary",
    found: scatter(imaginary),
    plot: (at) => plotSnr(at, imaginary, marks),
  }, cumulative && {
    title: "Cumulative sensitivity",
    about: "cumulative",
    found: `99% lies below ${cumulative.map((each) => `${each.frequency_99.toFixed(0)} Hz (α = ${alphaName(each.alpha)})`).join(", ")}.`,
    plot: (at) => plotCumulative(at, cumulative),
  }, lags && {
    title: "Ω against time lag (rank, α = 0)",
    about: "lags",
    found: `A peak to the right would mean that ${status.name.slice(2)} is late.`,
    plot: (at) => plotLagCurve(at, lags),
  }];
}

function distributionFigures({ deviates, coherence, coherence_counts: counts, history }, marks) {
  return [deviates && {
    title: `The minutes' deviates (${statistic}, α = 0)`,
    about: "deviates",
    found: `Over ${deviates.minutes} minutes the scatter is ${deviates.scatter.toFixed(2)}, and the Kolmogorov–Smirnov p-value is ${deviates.p_value.toFixed(3)}. ${history.note ?? ""}`,
    plot: (at) => plotDeviates(at, deviates.histogram),
  }, {
    title: "Coherence, before any notch",
    about: "coherence",
    found: coherence.note,
    plot: (at) => plotCoherence(at, coherence, marks),
  }, counts && {
    title: "Distribution of the coherence",
    about: "coherenceCounts",
    found: `The curve is for ${counts.averages.toFixed(counts.averages < 100 ? 1 : 0)} averages, taken from the median.`,
    plot: (at) => plotCoherenceCounts(at, counts),
  }];
}

function noiseFigures({ status, history, layers, lines }) {
  const heaviest = layers.reduce((best, layer) => (layer.weight_share > best.weight_share ? layer : best));
  const spectra = contents.spectra.filter((each) => status.name.includes(each.name));
  return [{
    title: "Raw variance ratio at 8 s",
    about: "map",
    plot: (at) => plotRatioMap(at, history),
  }, {
    title: "Variance ratio, 32–64 Hz (whole run)",
    about: "scales",
    plot: (at) => plotRatioScales(at, status.variance_ratios, 32, "total"),
  }, {
    title: "Autocorrelation, 32–64 Hz (whole run)",
    about: "acf",
    plot: (at) => plotAutocorrelation(at, layers.find((layer) => layer.f_low === 32)),
  }, {
    title: `Sign correlation, ${bandName(heaviest)} Hz (whole run)`,
    about: "lagged",
    plot: (at) => plotLagged(at, heaviest, status.estimates[0]?.omega ?? 0),
  }, {
    title: "The run's last spectra and shared lines",
    about: "spectra",
    plot: (at) => plotSpectra(at, spectra, lines.shared),
  }, {
    title: "The run's last robust amplitude A(f)",
    about: "robust",
    plot: (at) => plotSpectra(at, spectra, [], "robust_amplitude"),
  }];
}

function resultTables({ estimates, fit, magnetic }, suspect) {
  const cards = [
    estimateTable(estimates, suspect), magnetic?.measured && measuredTable(magnetic.measured, statistic),
    fit && limitTable(fit, statistic), magnetic && budgetTable(magnetic, estimates, statistic),
  ];
  return element("div", { className: "pair" }, ...cards.filter(Boolean));
}

function baselineSection(baseline) {
  const { status, share, spectrum_share: inSpectrum } = baseline;
  if (!baseline.estimates.length) return section(`${status.name}: no live time`);
  const marks = { listed: provenance.settings.notches, proposed: status.proposed_notches };
  const inTime = marksOf(status.name, contents.alerts, provenance.settings.exclusions);
  const fitted = baseline.fit ? `The fit and the plots by frequency hold ${inSpectrum.live_seconds} s of it.` : "There is no fit.";
  section(`${status.name}: ${duration(share.live_seconds)} live${share.suspect ? ", SUSPECT" : ""}`,
    paragraph(`${spanText(share)}. ${inSpectrum.live_seconds < share.live_seconds ? `${fitted} ${inSpectrum.notes[0]}` : ""}`, "dim"),
    resultTables(baseline, share.suspect), checkTable(share.checks), ...proposalTables(status, statistic));
  figureGrid([
    baseline.spectrogram.start.length && spectrogramFigure(baseline, inTime), ...runningFigures(baseline, inTime),
    ...spectrumFigures(baseline, marks), ...distributionFigures(baseline, marks), ...fitFigures(baseline),
  ]);
  if (!baseline.layers.length) return; // the run has no totals
  section(`${status.name}: the detectors' noise`);
  figureGrid(noiseFigures(baseline));
  document.body.append(element("div", { className: "pair" }, layerTable(baseline.layers), lineTable(baseline.lines.lines)));
}

const said = { ...provenance, excess: contents.excess };
document.querySelector("header").append(...badges(said), element("span", { className: "dim" }, `Run ${provenance.run}, ${spanText(provenance)}`));
document.body.append(...warnings(said));
if (contents.combined?.estimates.length) {
  section("All baselines combined", resultTables(contents.combined, provenance.suspect));
  figureGrid([...runningFigures(contents.combined), ...fitFigures(contents.combined)]);
}
contents.baselines.forEach(baselineSection);
section("Alerts", alertList(contents.alerts));
section("How this was made", ...recordTables(provenance), ...witnessListing(contents.witnesses));
