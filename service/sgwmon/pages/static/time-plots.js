// The plots against time. Each takes `marks`, which may hold the `start` and `end` of its axis, and the `alerts`,
// `actions`, `exclusions` and `proposed` exclusions to mark.
"use strict";

const LOUDEST_SHOWN = 10; // σ; a fixed scale, so that a loud line cannot dim a faint one
// Each has its words, its colour, and its half height, so that it does not differ in colour alone.
const SEGMENT_STATES = {
  observing: ["observing", "#2f9e6e", 0.4], not_observing: ["not observing", "#7d8999", 0.15],
  screened: ["screened", "#e69f00", 0.27], missing: ["missing", "#c8323e", 0.06], unrecorded: ["no record", "#c5ccd6", 0.01],
};

// Plotly does not wrap the text of a label.
const wrapped = (text) => text.match(/.{1,60}(?:\s|$)|.{1,60}/g).slice(0, 5).map(plainLabel).join("<br>");

function timeMarks({ alerts = [], actions = [], exclusions = [], proposed = [] }, [first, last], newest) {
  const at = (gps) => utc(Math.min(Math.max(gps, first), last));
  const boxes = (name, colour, spans, floor, top) => {
    const shown = spans.filter(({ start, end }) => start < last && first < end);
    return {
      name, x: shown.flatMap(({ start, end }) => [at(start), at(start), at(end), at(end), null]),
      y: shown.flatMap(() => [floor, top, top, floor, null]),
      mode: "lines", fill: "toself", fillcolor: colour, line: { width: 1, color: colour }, hoverinfo: "skip",
    };
  };
  const pins = (name, symbol, color, y, events) => {
    const shown = events.filter(([gps]) => gps !== null && first <= gps && gps <= last);
    return {
      name, x: shown.map(([gps]) => utc(gps)), y: shown.map(() => y), text: shown.map(([, text]) => wrapped(text)),
      mode: "markers", marker: { symbol, color, size: 11, line: { width: 1, color: styled("card") } },
      hovertemplate: "%{x}<br>%{text}<extra></extra>", cliponaxis: false,
    };
  };
  return [
    boxes("excluded", `${DIM}55`, exclusions, 0, 1),
    boxes("proposed", styled("caution"), proposed, 0, 0.03),
    boxes("alert", ALARM, alerts.map((each) => ({ start: each.since_gps, end: each.until_gps ?? Math.max(newest, each.since_gps) })), 0.97, 1),
    pins("onset", "triangle-down", ALARM, 0.96, alerts.map((each) => [each.onset_gps, `The noise of ${alertName(each)} began.`])),
    // In a replay, the wall clock is far from the strain's.
    pins("action", "diamond", TEXT, 0.02, actions.map((each) => [first <= each.gps && each.gps <= last ? each.gps : each.strain_gps, actionWords(each)])),
  ].filter((trace) => trace.x.length).map((trace) => ({ ...trace, yaxis: "y2", showlegend: true }));
}

// `extent` is the first and the last time that the traces hold.
function drawAgainstTime(target, traces, extent, yaxis, marks, extra = {}) {
  const range = [marks.start ?? extent[0], marks.end ?? extent[1]];
  if (!traces.some((trace) => trace.x.length)) return draw(target, [], {}, {});
  const xaxis = { type: "date", tickangle: 0, nticks: Math.max(3, Math.round(target.clientWidth / 110)), range: range.map(utc), showgrid: false };
  return draw(target, [...traces, ...timeMarks(marks, range, extent[1])], xaxis, { fixedrange: true, ...yaxis }, { ...markAxis(), hovermode: "closest", ...extra });
}

// The steps' positions, in runs that have no gap.
function unbroken(starts, ends) {
  const runs = [];
  starts.forEach((start, at) => (at && start <= ends[at - 1] ? runs.at(-1).push(at) : runs.push([at])));
  return runs;
}

// For a heat map: the edges of its columns, and each column's step. A gap is a column with none.
function columnsOf(starts, ends) {
  const runs = unbroken(starts, ends);
  return {
    x: runs.flatMap((run) => [...run.map((at) => starts[at]), ends[run.at(-1)]]).map(utc),
    steps: runs.flatMap((run) => [...run, null]).slice(0, -1),
  };
}

const stepEnds = (history) => history.gps.map((gps) => gps + history.step_seconds);

function plotRunningOmega(target, history, marks = {}) {
  const { gps, running_omega: omega, running_sigma: sigma } = history;
  const ends = stepEnds(history);
  const runs = unbroken(gps, ends).map((run) => [[gps[run[0]], run[0]], ...run.map((at) => [ends[at], at])]);
  const line = (sign) => runs.map((run) => run.map(([time, at]) => [utc(time), omega[at] + sign * sigma[at]]));
  const joined = (parts) => [0, 1].map((axis) => parts.flatMap((part) => [...part.map((point) => point[axis]), null]));
  const lower = line(-1);
  const [x, y] = joined(line(1).map((upper, at) => [...upper, ...lower[at].reverse()]));
  const band = { name: "±1σ", x, y, mode: "lines", line: { width: 0 }, hoverinfo: "skip", fill: "toself", fillcolor: `${COLOURS[0]}48` };
  const traces = [band, curve("Ω so far", ...joined(line(0)), 0)].map((trace) => ({ ...trace, showlegend: false }));
  // The first steps have errors that would dwarf the rest.
  const reach = [0, ...omega.flatMap((value, at) => (sigma[at] < 5 * sigma.at(-1) ? [value - sigma[at], value + sigma[at]] : []))];
  const [low, high] = [Math.min(...reach), Math.max(...reach)];
  const range = [low - 0.08 * (high - low), high + 0.12 * (high - low)];
  return drawAgainstTime(target, traces, [gps[0], ends.at(-1)], { title: "Ω so far, ±1σ", range }, marks);
}

function plotRatioMap(target, history, marks = {}) {
  const [bands, ends] = [history.variance_ratios.filter((band) => band.view === "raw"), stepEnds(history)];
  const { x, steps } = columnsOf(history.gps, ends);
  const values = bands.map((band) => steps.map((at) => band.values[at] ?? null));
  const top = Math.max(2, ...bands.flatMap((band) => band.values));
  const ticks = (top > 30 ? [1, 3, 10, 30, 100, 300, 1000] : [1, 1.5, 2, 3, 5, 10, 20]).filter((tick) => tick <= top);
  const map = {
    type: "heatmap", x, y: bands.map(bandName), ygap: 2,
    z: values.map((row) => row.map((value) => (value === null ? null : Math.log10(Math.max(value, 1))))),
    customdata: values, hovertemplate: "%{x}<br>%{y} Hz: v = %{customdata:.2f}<extra></extra>", hoverongaps: false,
    colorscale: "Cividis", zmin: 0, zmax: Math.log10(top),
    colorbar: { tickvals: ticks.map(Math.log10), ticktext: ticks.map(String), thickness: 12, title: { text: "v" } },
  };
  const yaxis = { title: "Band (Hz)", type: "category", showgrid: false };
  return drawAgainstTime(target, [map], [history.gps[0], ends.at(-1)], yaxis, marks, { showlegend: false });
}

// No finer than the plot's pixels, or the browser would drop the row that holds a line.
const spectrogramSize = (target) => ({
  columns: Math.min(400, Math.max(50, target.clientWidth - 140)),
  rows: Math.min(150, Math.max(20, Math.floor((target.clientHeight - 70) / 2.5))),
});

function plotSpectrogram(target, { start, end, edges, significance, frequency }, marks = {}) {
  const { x, steps } = columnsOf(start, end);
  const byRow = (cell) => edges.slice(1).map((_, row) => steps.map((at) => (at === null ? null : cell(at, row))));
  const words = (sigmas, hertz) => (sigmas ? `${sigmas}σ${hertz ? ` at ${hertz} Hz` : " over a wide band"}` : "nothing stands out");
  const map = {
    type: "heatmap", x, y: edges, z: byRow((at, row) => significance[at][row]), customdata: byRow((at, row) => frequency[at][row]),
    text: byRow((at, row) => words(significance[at][row], frequency[at][row])),
    hovertemplate: "%{x}<br>%{text}<extra></extra>", hoverongaps: false, zmin: 2, zmax: LOUDEST_SHOWN,
    colorscale: styled("heat").split(" ").map((colour, at, all) => [at / (all.length - 1), colour]),
    colorbar: { tickvals: [3, 5, 7, LOUDEST_SHOWN], ticktext: ["3", "5", "7", `≥${LOUDEST_SHOWN}`], thickness: 12, title: { text: "σ" } },
  };
  const [low, high] = [edges[0], edges.at(-1)];
  const ticks = high > 4 * low ? frequencyAxis : { title: frequencyAxis.title, type: "log", nticks: 5 };
  // The alerts' marks get room above the highest row.
  const yaxis = { ...ticks, range: [low, high * (high / low) ** 0.06].map(Math.log10), showgrid: false, fixedrange: false };
  // A loud line is cleaned out before the sums are made, so its alert is all that is left of it.
  const lines = (start.length && marks.alerts || []).filter((each) => each.frequency !== null);
  const alerted = {
    x: lines.flatMap((each) => [utc(each.onset_gps ?? each.since_gps), utc(each.until_gps ?? Math.max(end.at(-1), each.since_gps)), null]),
    y: lines.flatMap((each) => [each.frequency, each.frequency, null]),
    name: "a line's alert", mode: "lines", line: { color: ALARM, dash: "dot", width: 1.5 }, hoverinfo: "skip", showlegend: true,
  };
  return drawAgainstTime(target, lines.length ? [map, alerted] : [map], [start[0], end.at(-1)], yaxis, marks);
}

function plotLineHistory(target, { start, end, strength, error, significance }, marks = {}) {
  const trace = {
    ...points("strength", start.map((gps, at) => utc((gps + end[at]) / 2)), strength, error),
    customdata: significance, hovertemplate: "%{x}<br>%{y:.3g} (%{customdata}σ)<extra></extra>",
  };
  Object.assign(trace.marker, { size: start.length > 60 ? 3 : 6 });
  Object.assign(trace.error_y, { thickness: 1 });
  const yaxis = { title: "Power over noise", rangemode: "tozero", exponentformat: "none" };
  return drawAgainstTime(target, [trace], [start[0], end.at(-1)], yaxis, marks, { showlegend: false });
}

function plotSegments(target, segments, marks) {
  const detectors = distinct(segments.map((each) => each.detector));
  const traces = Object.entries(SEGMENT_STATES).map(([state, [name, colour, half]]) => {
    const own = segments.filter((each) => each.state === state);
    return {
      name, x: own.flatMap(({ start, end }) => [utc(start), utc(start), utc(end), utc(end), null]),
      y: own.flatMap(({ detector }) => [...[-half, half, half, -half].map((side) => detectors.indexOf(detector) + side), null]),
      mode: "lines", fill: "toself", fillcolor: colour, line: { width: 0.5, color: colour }, hoverinfo: "skip", showlegend: true,
    };
  });
  const yaxis = { tickvals: detectors.map((_, at) => at), ticktext: detectors, range: [detectors.length - 0.4, -0.6], showgrid: false, zeroline: false };
  return drawAgainstTime(target, traces, [], yaxis, marks);
}
