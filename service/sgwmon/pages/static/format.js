// Numbers, times and elements. Text is only ever set as text, never parsed as HTML.
"use strict";

const SUPERSCRIPTS = { "-": "⁻", ...[..."⁰¹²³⁴⁵⁶⁷⁸⁹"] };
const GPS_EPOCH_MS = Date.UTC(1980, 0, 6);
// GPS times of the leap seconds since 1999. There were 13 before.
const LEAPS = [820108814, 914803215, 1025136016, 1119744017, 1167264018];

const minus = (text) => text.replaceAll("-", "−");
const powerOfTen = (exponent) => "×10" + [...String(exponent)].map((digit) => SUPERSCRIPTS[digit]).join("");

function scientific(value) {
  const [mantissa, exponent] = value.toExponential(2).split("e");
  return minus(mantissa) + powerOfTen(Number(exponent));
}

function withError(value, error) {
  const exponent = Math.floor(Math.log10(Math.max(Math.abs(value), error)));
  const digits = Math.min(6, Math.max(2, exponent - Math.floor(Math.log10(error)) + 1));
  const scaled = (number) => minus((number / 10 ** exponent).toFixed(digits));
  return `(${scaled(value)} ± ${scaled(error)})${powerOfTen(exponent)}`;
}

function duration(seconds) {
  const whole = Math.floor(seconds);
  const [days, hours, minutes] = [whole / 86400, (whole / 3600) % 24, (whole / 60) % 60].map(Math.floor);
  if (days) return `${days} d ${hours} h`;
  if (hours) return `${hours} h ${minutes} min`;
  return minutes ? `${minutes} min ${whole % 60} s` : `${whole} s`;
}

function utc(gps) {
  const leaps = 13 + LEAPS.filter((leap) => gps >= leap).length;
  return new Date(GPS_EPOCH_MS + (gps - leaps) * 1000).toISOString().slice(0, 19).replace("T", " ");
}

const bandName = (band) => `${band.f_low}–${band.f_high}`;
const alphaName = (alpha) => (Number.isInteger(alpha) ? String(alpha) : "2/3");
const counted = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;
const inWords = (names) => new Intl.ListFormat("en-GB").format(names);
const distinct = (values) => [...new Set(values)];

// The first few of a list, and how many more there are.
const firstOf = (names, most) => inWords(names.length > most ? [...names.slice(0, most), `${names.length - most} more`] : names);

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function alertItem(alert) {
  const firing = alert.state === "firing";
  const state = firing ? "▲ Firing" : alert.accepted ? "✓ Accepted" : "✓ Resolved";
  const span = firing ? `since ${utc(alert.since_gps)}` : `${utc(alert.since_gps)} to ${utc(alert.until_gps)}`;
  const when = element("span", { className: "dim" }, ` ${alert.baseline}, ${span} UTC. `);
  return element("li", { className: alert.state }, element("strong", {}, state), when, alert.summary);
}
