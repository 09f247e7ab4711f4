// The plots that the dashboard and the report share. Curves differ in dash or marker as well as in colour.
"use strict";

// The dashboard is dark, and the report is on white, so the style sheet has the colours.
const styled = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const COLOURS = styled("curves").split(" ");
const [TEXT, DIM, GRID, ALARM] = ["text", "dim", "edge", "alarm"].map(styled);
const DASHES = ["solid", "dot", "dash", "dashdot"];
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "x"];

function draw(target, traces, xaxis, yaxis, extra = {}) {
  const size = 0.85 * parseFloat(getComputedStyle(target).fontSize);
  const axis = (options) => ({
    gridcolor: GRID, zerolinecolor: "#66758c", automargin: true, exponentformat: "power",
    ...options, title: { text: options.title, standoff: 6 },
  });
  const empty = !traces.some((trace) => trace.x.length);
  const notice = { text: target.dataset.empty ?? "No data yet", showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 };
  const layout = {
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", font: { color: TEXT, size },
    margin: { l: 10, r: 10, t: 10, b: 10 }, uirevision: target.dataset.choice ?? "fixed",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 0.9 * size }, tracegroupgap: 0 },
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: axis({ ...xaxis, visible: !empty }), yaxis: axis({ ...yaxis, visible: !empty }),
    ...(empty ? { annotations: [notice] } : extra),
  };
  target.classList.remove("loading");
  // Drawing is most of what the page costs its browser, and a run that stands still needs none.
  const content = JSON.stringify([traces, layout]);
  if (content === target.drawn) return null;
  target.drawn = content;
  return Plotly.react(target, empty ? [] : traces, layout, { displayModeBar: false, responsive: true, showTips: false });
}

const curve = (name, x, y, index, line = {}) => ({
  name, x, y, mode: "lines", line: { color: COLOURS[index], dash: DASHES[index], width: 2, ...line },
});
const points = (name, x, y, errors) => ({
  name, x, y, mode: "markers", marker: { color: COLOURS[0] }, error_y: { type: "data", array: errors, width: 0 },
});
// Plotly reads a few HTML tags in a label, links among them.
const plainLabel = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const frequencyAxis = { title: "Frequency (Hz)", type: "log", tickvals: [20, 30, 50, 100, 200, 400] };

function plotRatioScales(target, ratios, low, span) {
  const traces = ["raw", "cleaned"].map((view, index) => {
    const own = ratios.filter((r) => r.f_low === low && r.view === view && r.span === span && r.estimator === "product");
    return {
      ...curve(view, own.map((r) => r.time_scale), own.map((r) => r.value), 1 - index),
      mode: "lines+markers", marker: { symbol: SYMBOLS[1 - index], size: 8 },
      error_y: { type: "data", array: own.map((r) => r.error) },
    };
  });
  const scale = { title: "Time scale T<sub>s</sub> (s)", type: "log", tickvals: [1, 2, 4, 8, 16, 32, 64] };
  return draw(target, traces, scale, { title: "Variance ratio v", rangemode: "tozero" });
}

function plotAutocorrelation(target, layer) {
  const views = layer?.autocorrelation ?? [];
  const traces = [
    ...views.map((each, index) => ({
      name: `${each.view}, direct`, x: each.lag, y: each.direct, mode: "markers", opacity: 0.45,
      legendgroup: each.view, showlegend: false,
      marker: { color: COLOURS[1 - index], symbol: SYMBOLS[1 - index], size: 3 },
    })),
    ...views.map((each, index) => ({ ...curve(each.view, each.lag, each.product, 1 - index), legendgroup: each.view })),
  ];
  return draw(target, traces, { title: "Lag (s)" }, { title: "a(τ)", exponentformat: "none" });
}

function plotLagged(target, layer, omega) {
  const { lag = [], rho = [], error, per_unit_omega: shape = [] } = layer?.lagged ?? {};
  const milliseconds = lag.map((seconds) => 1000 * seconds);
  const traces = [
    { ...points("measured", milliseconds, rho, rho.map(() => error)), showlegend: false },
    { ...curve("a background of this Ω", milliseconds, shape.map((value) => value * omega), 1), showlegend: true },
  ];
  return draw(target, traces, { title: "Lag (ms)" }, { title: "ρ(τ)", exponentformat: "none" });
}

function plotSpectra(target, detectors, sharedLines, key = "amplitude") {
  const traces = detectors.map((each, index) => curve(each.name, each.frequency, each[key], index, { width: 1.3 }));
  if (sharedLines.length && detectors.length) {
    const peak = (frequency) => Math.max(...detectors.map((each) =>
      each[key][Math.round((frequency - each.frequency[0]) / (each.frequency[1] - each.frequency[0]))] ?? 0));
    const frequencies = sharedLines.map((line) => line.frequency);
    traces.push({
      name: "shared line", showlegend: false, x: frequencies, y: frequencies.map((frequency) => 1.5 * peak(frequency)),
      mode: frequencies.length > 8 ? "markers" : "markers+text", text: frequencies.map((each) => each.toFixed(2)),
      textposition: frequencies.map((_, at) => (at % 2 ? "top right" : "top center")),
      marker: { symbol: "triangle-down", size: 11, color: TEXT },
    });
  }
  return draw(target, traces, frequencyAxis, { title: "Strain / √Hz", type: "log", dtick: 1 });
}

// Listed notches stand on the plot's floor, and proposed ones hang from its top. A comb has hundreds, so each kind
// is one outline. The shading over the whole height shows only for a notch that is wide, or zoomed in on.
function notchMarks({ listed = [], proposed = [] }) {
  const boxes = (notches, floor, top) => ({
    x: notches.flatMap(({ f_low, f_high }) => [Math.max(f_low, 1), Math.max(f_low, 1), f_high, f_high, null]),
    y: notches.flatMap(() => [floor, top, top, floor, null]),
    yaxis: "y2", mode: "lines", fill: "toself", hoverinfo: "skip",
  });
  const kinds = [[listed, "notched", DIM, 0, 0.06], [proposed, "proposed", ALARM, 0.94, 1]];
  return kinds.filter(([notches]) => notches.length).flatMap(([notches, name, colour, floor, top]) => [
    { ...boxes(notches, 0, 1), legendgroup: name, showlegend: false, line: { width: 0 }, fillcolor: `${colour}40` },
    { ...boxes(notches, floor, top), legendgroup: name, name, showlegend: true, line: { width: 1, color: colour }, fillcolor: colour },
  ]);
}

// Marks have an axis of their own, from the plot's floor to its top.
const markAxis = () => ({ yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true } });

// `marks` may hold the `listed` and the `proposed` notches. The first trace alone sets the range of frequency.
function drawByFrequency(target, traces, yaxis, marks) {
  const frequency = traces[0].x;
  const range = [frequency[0] / 1.04, frequency.at(-1) * 1.04].map(Math.log10);
  const marked = frequency.length ? [...traces, ...notchMarks(marks)] : [];
  return draw(target, marked, { ...frequencyAxis, range }, yaxis, markAxis());
}

// `marks` may also hold the `magnetic` budget and its `measured` part, in the same bins.
function plotOmegaSpectrum(target, spectrum, marks = {}) {
  // Where the overlap vanishes the error is huge, and such bins would hide the others.
  const largest = 12 * Math.min(...spectrum.sigma);
  const useful = (values) => values.filter((_, at) => spectrum.sigma[at] < largest);
  const trace = { ...points("Ω(f)", useful(spectrum.frequency), useful(spectrum.omega), useful(spectrum.sigma)), showlegend: false };
  const traces = [trace];
  for (const [name, found, index] of [["magnetic", marks.magnetic, 1], ["measured", marks.magnetic?.measured, 2]]) {
    const beside = (values) => values.filter((_, at) => trace.x.includes(found.frequency[at]));
    if (found?.frequency.length) traces.push({ ...curve(name, beside(found.frequency), beside(found.omega), index, { dash: DASHES[index - 1] }), showlegend: true });
  }
  return drawByFrequency(target, traces, { title: "Ω(f)" }, marks);
}

// Mains lines stand far above the Schumann resonances, so the range is set by the bulk of the bins.
function plotField(target, pairs) {
  const traces = pairs.map((pair, at) => ({
    ...curve(plainLabel(pair.channels.join(" × ")), pair.frequency, pair.real, at % DASHES.length, { width: 1.3 }),
    showlegend: true,
  }));
  const sizes = pairs.flatMap((pair) => pair.real.map(Math.abs)).sort((a, b) => a - b);
  const reach = 2 * sizes[Math.floor(0.99 * sizes.length)];
  const axis = { title: "Real part (pT²/Hz)", range: [-reach, reach] };
  return draw(target, traces, frequencyAxis, axis);
}

// A site's newest week is drawn in full, and its earlier ones faintly. A triangle is a 95% limit where nothing is seen.
function plotCouplings(target, couplings) {
  const sites = distinct(couplings.map((each) => each.site));
  const traces = couplings.flatMap((week) => {
    const { site, frequency, coupling, error, upper_limit: limit, given } = week;
    const [index, isNewest] = [sites.indexOf(site), week === couplings.findLast((each) => each.site === site)];
    const common = { name: site, legendgroup: site, showlegend: false, opacity: isNewest ? 1 : 0.25, hovertext: spanWords(week) };
    const marker = (symbol) => ({ color: COLOURS[index], symbol });
    return [
      { ...points(site, frequency, coupling, error), ...common, marker: marker(SYMBOLS[index]), showlegend: isNewest },
      { x: frequency, y: limit.map((value, at) => (coupling[at] === null ? value : null)), mode: "markers", ...common, marker: marker("triangle-down-open") },
      ...(given && isNewest ? [{ ...curve(`${site}, as given`, frequency, given, index, { width: 1, dash: "dot" }), showlegend: true }] : []),
    ];
  });
  return draw(target, traces, { title: frequencyAxis.title, type: "log", nticks: 6 }, { title: "Strain / pT", type: "log", dtick: 1 });
}

function plotCoherence(target, coherence, marks = {}) {
  const ends = [coherence.frequency[0], coherence.frequency.at(-1)];
  const level = coherence.noise_level;
  const traces = [
    { ...curve("coherence", coherence.frequency, coherence.coherence, 0, { width: 1 }), showlegend: false },
    { ...curve("mean noise", ends, [level, level], 1), showlegend: true },
  ];
  const highest = coherence.coherence.reduce((most, value) => Math.max(most, value), 20 * level);
  const range = [level / 3, 2 * highest].map(Math.log10);
  return drawByFrequency(target, traces, { title: "Coherence²", type: "log", dtick: 1, range }, marks);
}
