// The checks as a table: a row for each check, and a column for each baseline and span.
"use strict";

const SPAN_NAMES = { total: "run", day: "day", hour: "hour", span: "span" };
const MOST_WITH_FIGURES = 3; // baselines; beside more, only the marks have room

function checkCell(check, withFigure) {
  if (!check) return element("td");
  const [className, mark] = { true: ["passed", "✓"], false: ["failed", "✕"], null: ["unjudged", "?"] }[check.passed];
  // A magnetic budget can be measured at many σ and still be too small to matter.
  const telling = check.passed === false || (check.passed && check.name !== "magnetic");
  const figure = withFigure && telling ? ` ${check.significance.toFixed(check.significance < 10 ? 1 : 0)}` : "";
  return element("td", { className, title: check.summary }, mark + figure);
}

function checksTable(baselines) {
  const spans = baselines.some(({ checks }) => checks.some((check) => check.span === "span")) ? ["total", "span"] : ["total", "day", "hour"];
  const names = distinct(baselines.flatMap((baseline) => baseline.checks.map((check) => check.name)));
  const columns = baselines.flatMap((baseline) => spans.map((span) => ({ baseline, span })));
  const row = (head, cell) => element("tr", {}, element("th", {}, head), ...columns.map((column) => {
    const made = cell(column);
    made.classList.toggle("first", column.span === "total");
    return made;
  }));
  const heads = baselines.map(({ name }) => element("th", { colSpan: spans.length, className: "first" }, name));
  return element("table", { className: baselines.length > 1 ? "checks crowded" : "checks" },
    element("thead", {},
      element("tr", {}, element("th", {}, "Checks"), ...heads),
      row("in σ", ({ span }) => element("th", {}, SPAN_NAMES[span]))),
    element("tbody", {}, ...names.map((name) => row(name, ({ baseline, span }) =>
      checkCell(baseline.checks.find((each) => each.name === name && each.span === span), baselines.length <= MOST_WITH_FIGURES)))));
}
