// What the dashboard shows. The URL is its only store, so a link, a reload and Back all give the same view.
"use strict";

const [MINUTE, SLOT, HOUR, DAY] = [60, 600, 3600, 86400]; // seconds: the pieces in which sums are kept
const NO_DATES = { start: null, end: null, f_low: null, f_high: null };
const selects = Object.fromEntries([...document.querySelectorAll("select.choice")].map((each) => [each.name, each]));
const fields = Object.fromEntries([...document.querySelectorAll("input.choice")].map((each) => [each.name, each]));

const roundDown = (gps, step) => Math.floor(gps / step) * step;
const roundUp = (gps, step) => Math.ceil(gps / step) * step;

// Minutes are counted in GPS time, so one begins 18 s before its UTC minute, and a UTC day is a whole GPS day.
function currentView() {
  const query = new URLSearchParams(location.search);
  const view = Object.fromEntries(["run", "line", "spacing", "f_low", "f_high"].map((name) => [name, query.get(name) || null]));
  for (const name of ["start", "end"]) {
    const gps = query.get(name) ? gpsOf(query.get(name)) : null;
    if (gps === null || (gps >= 0 && gps <= LATEST_GPS)) view[name] = gps === null ? null : roundDown(gps, MINUTE);
    else Object.assign(view, { [name]: null, problem: `${name}: "${query.get(name)}" is neither GPS seconds nor a UTC time such as 2024-05-17T22:00.` });
  }
  return { ...view, dated: view.start !== null || view.end !== null, search: location.search };
}

// A null takes a parameter out. Times are in GPS seconds.
function linkTo(changes) {
  const query = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(changes)) {
    if (value === null || value === "") query.delete(name);
    else query.set(name, ["start", "end"].includes(name) ? `${utcMinute(value).replace(" ", "T")}Z` : value);
  }
  // Dates must still lead to this run once another has begun. A view without them follows the present.
  if (query.has("start") || query.has("end")) {
    query.delete("span");
    if (present && !query.has("run")) query.set("run", present.run);
  } else if (query.get("run") === String(present?.run)) query.delete("run");
  return `?${String(query).replaceAll("%3A", ":")}`;
}

function go(link) {
  history.pushState(null, "", link);
  dispatchEvent(new PopStateEvent("popstate"));
}

const choose = (changes) => go(linkTo(changes));

function showView() {
  const [query, view] = [new URLSearchParams(location.search), currentView()];
  for (const [name, select] of Object.entries(selects)) {
    const wanted = name === "span" && view.dated ? "dates" : query.get(name);
    const options = [...select.options];
    select.value = (options.find((each) => each.value === wanted) ?? options.find((each) => each.defaultSelected) ?? options[0])?.value;
  }
  for (const [name, field] of Object.entries(fields)) {
    const value = view[name] === null ? "" : field.type === "number" ? view[name] : utcMinute(view[name]).replace(" ", "T");
    if (field.value !== value) field.value = value;
  }
  document.body.classList.toggle("dated", view.dated);
  byId("line-card").hidden = view.line === null;
  byId("all-frequencies").hidden = view.f_low === null && view.f_high === null;
}

// `options` are pairs of a value and its words.
function offer(name, options) {
  if (String(options) === String([...selects[name].options].map((each) => [each.value, each.text]))) return;
  selects[name].replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  showView();
}

// A night steps to the same hours of the next one. Anything longer steps to a UTC day, and at first to the newest.
function stepDay(days, newest) {
  const { start, end, dated } = currentView();
  const from = start ?? (end ?? newest) - 1;
  const isWithinADay = start !== null && end !== null && end - start <= DAY;
  const first = (isWithinADay ? start : roundDown(from, DAY)) + (dated ? days * DAY : 0);
  if (from > 0) choose({ start: first, end: first + (isWithinADay ? end - start : DAY) });
}

// To a span with some time before and after it, in whole hours. One that has no end runs up to now.
function linkAround({ start, end }, changes = {}) {
  const until = end < LATEST_GPS ? end : null;
  const margin = Math.max(HOUR, ((until ?? start) - start) / 2);
  const dates = { start: start > margin ? roundDown(start - margin, HOUR) : null, end: until && roundUp(until + margin, HOUR) };
  return linkTo({ ...NO_DATES, ...dates, ...changes });
}

// A drag across a plot chooses a span, and on the spectrogram a band too. A long one is in whole hours.
function followDrags(plot) {
  if (plot.followed || !plot.on) return;
  plot.followed = true;
  plot.on("plotly_relayout", (change) => {
    const [times, band] = ["xaxis", "yaxis"].map((axis) => [0, 1].map((side) => change[`${axis}.range[${side}]`]));
    const chosen = {};
    if (times[0] !== undefined) {
      const [start, end] = times.map(gpsOf);
      const step = end - start > 3 * HOUR ? HOUR : end - start > 3 * SLOT ? SLOT : MINUTE;
      Object.assign(chosen, { start: roundDown(start, step), end: roundUp(end, step) });
    }
    if (band[0] !== undefined) [chosen.f_low, chosen.f_high] = band.map((log, side) => (10 ** log + (side ? 0.01 : -0.01)).toFixed(2));
    if (Object.keys(chosen).length) choose(chosen);
  });
  plot.on("plotly_click", ({ points: [point] }) => plot.id === "spectrogram" && point.customdata && choose({ line: point.customdata, spacing: null }));
}

for (const [name, select] of Object.entries(selects)) {
  const alsoChanged = { span: NO_DATES, run: { ...NO_DATES, baseline: null } }[name];
  select.addEventListener("change", () => choose({ ...alsoChanged, [name]: select.value }));
}
for (const [name, field] of Object.entries(fields)) {
  // A date that is half typed is still a date, in the year 2.
  const value = () => (field.type === "number" || !field.value ? field.value : gpsOf(field.value));
  field.addEventListener("change", () => field.checkValidity() && choose({ [name]: value() }));
}
byId("all-frequencies").onclick = () => choose({ f_low: null, f_high: null });
byId("to-now").onclick = () => choose({ ...NO_DATES, run: null, span: null });
byId("unfollow").onclick = () => choose({ line: null, spacing: null });
