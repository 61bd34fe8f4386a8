// Numbers as people read them. An unknown number is null or NaN.

export const UNKNOWN = "–";

export const known = Number.isFinite;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function mean(values) {
  const finite = values.filter(known);
  return finite.reduce((sum, value) => sum + value, 0) / finite.length;
}

export function quantile(values, share) {
  const sorted = values.filter(known).sort((a, b) => a - b);
  return sorted[Math.round(share * (sorted.length - 1))];
}

const withMinus = (text) => text.replaceAll("-", "−");

/** Three significant digits. */
export function brief(value) {
  if (!known(value)) return UNKNOWN;
  if (value === 0) return "0";
  const size = Math.abs(value);
  if (size < 1e-3 || size >= 1e6) return withMinus(value.toExponential(2).replace("+", ""));
  return withMinus(size >= 100 ? value.toFixed(0) : value.toPrecision(3));
}

/** As many digits as show a change of `step`, however large the value. */
export function resolved(value, step) {
  if (!known(value)) return UNKNOWN;
  const place = Math.floor(Math.log10(step) + 1e-9);
  if (place >= -5 && place < 6) return withMinus(value.toFixed(Math.max(0, -place)));
  if (value === 0) return "0";
  const digits = clamp(Math.floor(Math.log10(Math.abs(value))) - place, 0, 15);
  return withMinus(value.toExponential(digits).replace("+", ""));
}

export const percent = (share) => (known(share) ? `${Math.round(100 * share)}%` : UNKNOWN);

export const sigmas = (value) => (known(value) ? `${value.toFixed(2)}σ` : UNKNOWN);

export const whole = (value) => value.toLocaleString("en-US");

/** A value and its standard deviation, both down to the second digit of that. */
export function withDeviation(value, deviation) {
  return deviation > 0 ? [value, deviation].map((number) => resolved(number, deviation / 10)) : [reading(value), brief(deviation)];
}

/** A number as a device sent it, short of the digits that nobody reads. */
export function reading(value) {
  if (!known(value)) return UNKNOWN;
  return Math.abs(value) >= 1e4 && Math.abs(value) < 1e10 ? resolved(value, 1) : withMinus(String(Number(value.toPrecision(5))));
}

const TIME_UNITS = [["h", 3600], ["min", 60], ["s", 1], ["ms", 1e-3]];

export function duration(seconds, digits = 4) {
  const [unit, size] = TIME_UNITS.find(([, size]) => seconds >= (size > 1 ? 2 * size : size)) ?? TIME_UNITS.at(-1);
  return `${Number((seconds / size).toPrecision(digits))} ${unit}`;
}

/** In whole seconds, so that the age of a fast device's reading stands still. */
export function age(seconds) {
  if (!known(seconds)) return UNKNOWN;
  return seconds < 1 ? "< 1 s" : duration(Math.floor(seconds), 2);
}

export function rate(perSecond) {
  if (!(perSecond > 0)) return UNKNOWN;
  const [unit, size] = TIME_UNITS.slice(0, -1).findLast(([, size]) => perSecond * size >= 0.5) ?? TIME_UNITS[0];
  return `${whole(Number((perSecond * size).toPrecision(2)))}/${unit}`;
}

/** Round numbers between low and high, at most about `count` of them. */
export function roundSteps(low, high, count, smallest = 0) {
  const rough = Math.max((high - low) / count, smallest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return { step, values: Array.from({ length }, (_, i) => (first + i) * step) };
}
