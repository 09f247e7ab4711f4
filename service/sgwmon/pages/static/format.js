// Numbers, times and elements. Text is only ever set as text, never parsed as HTML.
"use strict";

const SUPERSCRIPTS = { "-": "⁻", ...[..."⁰¹²³⁴⁵⁶⁷⁸⁹"] };
const LATEST_GPS = 2 ** 32;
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

const utcMinute = (gps) => utc(gps + 30).slice(0, 16);
const dayName = (gps) => utc(gps).slice(0, 10).replaceAll("-", "");

// From GPS seconds, or from ISO 8601, which is UTC unless it has an offset. NaN if it is neither.
function gpsOf(text) {
  if (text.trim() && !Number.isNaN(Number(text))) return Number(text);
  const [, date, time = "00:00", zone = "Z"] = text.trim().match(/^(\d{4}-\d\d-\d\d)(?:[T ](\d\d(?::[\d:.]+)?))? ?(?:Z|UTC|([+-]\d\d:\d\d))?$/i) ?? [];
  const seconds = (Date.parse(`${date}T${time.length === 2 ? `${time}:00` : time}${zone}`) - GPS_EPOCH_MS) / 1000;
  const isADate = new Date(date).getUTCDate() === Number(date?.slice(-2)); // browsers take 31 April for 1 May
  return isADate ? seconds + 13 + LEAPS.filter((leap, at) => seconds + 14 + at >= leap).length : NaN;
}

const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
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

const alertName = (alert) => `${alert.frequency === null ? `${bandName(alert)} Hz` : `${alert.frequency} Hz`}, ${alert.baseline}`;

function alertState({ state, severity, accepted }) {
  if (state === "firing") return severity === "notice" ? "△ Notice:" : "▲";
  return accepted ? "✓ Accepted:" : "✓ Resolved:";
}

function alertTimes({ onset_gps: onset, since_gps: since, until_gps: until }) {
  const fired = until === null ? `since ${utcMinute(since)}` : `${utcMinute(since)} to ${utcMinute(until)}`;
  return `${fired} UTC${onset === null ? "" : `; began ${utcMinute(onset)}`}.`;
}

function spanWords({ start, end }) {
  const hasEnd = end && end < LATEST_GPS;
  if (start && hasEnd) return `${utcMinute(start)} to ${utcMinute(end)} UTC`;
  return start ? `from ${utcMinute(start)} UTC on` : hasEnd ? `up to ${utcMinute(end)} UTC` : "all time";
}

const actionWords = ({ who, what, reason }) => `${who}: ${what}${reason ? ` (${reason})` : ""}`;
