// The plots that only the report has. Each takes its place on the page, and a document from results/review.py.
"use strict";

const BELOW_THE_MAINS = 48; // Hz; the mains would dwarf the Schumann resonances
const guide = (name, x, y) => ({ name, x, y, mode: "lines", line: { color: DIM, dash: "dash", width: 1 }, hoverinfo: "skip" });
const ends = (values) => [values[0], values.at(-1)];
// Two level lines, as one curve.
const bounds = (name, x, level) => guide(name, [...ends(x), null, ...ends(x)], [level, level, null, -level, -level]);
const bars = (name, x, y, index) => ({ name, x, y, type: "bar", marker: { color: COLOURS[index] } });

// A logarithmic axis with a few round ticks, over any range. Plotly's own crowd each other within a decade or two.
function logAxis(title, values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const decades = Math.log10(high / low);
  if (decades > 2.5) return { title, type: "log", dtick: Math.ceil(decades / 5) };
  const step = 10 ** Math.floor(Math.log10((high - low) / 4 || high));
  const round = (value) => Number(value.toPrecision(12));
  const even = [1, 2, 3].map((at) => round(Math.round((low * (high / low) ** (at / 4)) / step) * step));
  const first = Math.floor(Math.log10(low));
  const wide = [0, 1, 2, 3].flatMap((power) => [1, 3].map((digit) => round(digit * 10 ** (first + power))));
  const tickvals = distinct(decades > 1.2 ? wide : even);
  const label = (value) => (value >= 1e-3 ? String(value) : value.toExponential().replace(/e(.*)/, (_, power) => powerOfTen(Number(power))));
  return { title, type: "log", tickvals, ticktext: tickvals.map(label) };
}

function plotRunningSigma(target, history) {
  let seconds = 0;
  const hours = history.live_seconds.map((step) => (seconds += step) / 3600);
  const steady = ends(hours).map((each) => history.running_sigma.at(-1) * Math.sqrt(hours.at(-1) / each));
  const measured = { ...curve("σ so far", hours, history.running_sigma, 0), mode: hours.length < 30 ? "lines+markers" : "lines" };
  const traces = [measured, guide("1/√time", ends(hours), steady)];
  return draw(target, traces, logAxis("Live time (h)", hours), logAxis("σ", history.running_sigma));
}

function plotSnr(target, { frequency, snr, largest }, marks) {
  const traces = [curve("SNR", frequency, snr, 0, { width: 0.6 }), bounds("±4.5", frequency, 4.5)];
  const reach = 1.2 * Math.max(5, largest);
  return drawByFrequency(target, traces, { title: "Ω(f) / σ(f)", range: [-reach, reach] }, marks);
}

function plotBudget(target, budget, spectrum) {
  // As in Ω(f) beside it, the bins where the overlap vanishes would hide the others.
  const largest = 12 * Math.min(...spectrum.sigma);
  const useful = spectrum.frequency.filter((_, at) => spectrum.sigma[at] < largest);
  const errors = spectrum.sigma.filter((sigma) => sigma < largest);
  const shown = (values) => values.filter((_, at) => useful.includes(budget.frequency[at]));
  const traces = [
    points("what the field adds", shown(budget.frequency), shown(budget.omega), shown(budget.sigma)),
    { ...guide("±σ(f)", [...useful, null, ...useful], [...errors, null, ...errors.map((sigma) => -sigma)]), mode: "markers", marker: { color: DIM, symbol: "line-ew-open" } },
  ];
  return drawByFrequency(target, traces, { title: "Ω(f)" }, {});
}

function plotSharedField(target, pairs) {
  // Plotly reads markup in a legend, so a channel's name stays out of it.
  const traces = pairs.map(({ frequency, real, error }, index) => ({
    ...curve(`pair ${index + 1}`, frequency.filter((hertz) => hertz < BELOW_THE_MAINS), real, index % DASHES.length, { width: 1.3 }),
    showlegend: true, error_y: { type: "data", array: error, width: 0, thickness: 0.5 },
  }));
  return draw(target, traces, { title: "Frequency (Hz)" }, { title: "Cross-spectrum (pT²/Hz)", rangemode: "tozero" });
}

function plotCumulative(target, curves) {
  const traces = curves.map((each, index) => curve(`α = ${alphaName(each.alpha)}`, each.frequency, each.share, index));
  return draw(target, traces, frequencyAxis, { title: "Share of 1/σ²", range: [0, 1.03] });
}

function plotLagCurve(target, { lag, omega, expected, sigma }) {
  const milliseconds = lag.map((seconds) => 1000 * seconds);
  const traces = [
    curve("measured", milliseconds, omega, 0),
    curve("a background of this Ω", milliseconds, expected, 1),
    bounds("±2σ", milliseconds, 2 * sigma),
  ];
  return draw(target, traces, { title: "Lag (ms)" }, { title: "Ω" });
}

function plotDeviates(target, { centres, counts, expected }) {
  const traces = [bars("minutes", centres, counts, 0), curve("unit Gaussian", centres, expected, 1, { shape: "spline" })];
  return draw(target, traces, { title: "(Ω of the minute − Ω) / σ" }, { title: "Minutes" });
}

function plotCoherenceCounts(target, { histogram: { centres, counts, expected }, notched_counts: notched }) {
  const traces = [
    bars("in Ω", centres, counts, 0),
    { name: "notched", x: centres, y: notched, mode: "markers", marker: { color: DIM, symbol: "x", size: 6 } },
    curve("independent noise", centres, expected, 1),
  ];
  const range = [-0.5, Math.log10(Math.max(...counts)) + 0.3];
  return draw(target, traces, { title: "Squared coherence" }, { title: "Bins", type: "log", dtick: 1, range });
}

function plotPosterior(target, posterior) {
  const grid = { x: posterior.omega, y: posterior.alpha, z: posterior.density, showscale: false, hoverinfo: "skip" };
  const shading = { ...grid, type: "heatmap", colorscale: [[0, "rgba(86,180,233,0)"], [1, "rgba(86,180,233,0.6)"]] };
  const contours = [68, 90, 95].map((percent, index) => ({
    ...grid, type: "contour", name: `${percent}%`, showlegend: true, autocontour: false,
    contours: { coloring: "none", start: posterior[`level_${percent}`], end: posterior[`level_${percent}`], size: 1 },
    line: { color: COLOURS[index + 1], dash: DASHES[index], width: 2 },
  }));
  return draw(target, [shading, ...contours], logAxis("Ω at 25 Hz", posterior.omega), { title: "α" });
}

function plotSensitivity(target, { frequency, omega, snr }, fit) {
  const limits = fit.estimates.map((each, index) => curve(
    `limit, α = ${alphaName(each.alpha)}`, ends(frequency),
    ends(frequency).map((hertz) => each.bayesian_upper_limit_95 * (hertz / fit.reference_frequency) ** each.alpha),
    index + 1, { width: 1.3 }));
  const traces = [curve(`${snr}σ`, frequency, omega, 0, { width: 3 }), ...limits];
  const lowest = Math.log10(Math.min(...omega));
  const highest = Math.max(lowest + 4, Math.log10(fit.estimates[0].bayesian_upper_limit_95) + 1);
  return draw(target, traces, frequencyAxis, { title: "Ω(f)", type: "log", dtick: 1, range: [lowest - 1, highest] });
}
