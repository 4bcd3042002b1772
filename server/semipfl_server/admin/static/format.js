export const NONE = "–";

export const count = (value) => (value == null ? NONE : Math.round(value).toLocaleString("en"));
export const score = (value) => (value == null ? NONE : value.toFixed(3));
export const fit = (value) => (value == null ? NONE : value.toFixed(2));
export const percent = (share) => `${Math.round(100 * share)}%`;
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

export function figure(value) {
  if (value == null) return NONE;
  const plain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e5);
  return plain ? `${Number(value.toPrecision(3))}` : value.toExponential(1);
}

export function bytes(value) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, value)) / 3));
  return `${figure(value / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function duration(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 1) return `${count(Math.max(0, seconds) * 1000)} ms`;
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 90) return `${count(seconds)} s`;
  if (seconds < 90 * 60) return `${count(seconds / 60)} min`;
  return seconds < 48 * 3600 ? `${count(seconds / 3600)} h` : `${count(seconds / 86400)} days`;
}

/** A stretch of a wearer's time, for which milliseconds mean nothing. */
export function span(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 90) return `${count(seconds)} s`;
  return seconds < 90 * 60 ? `${count(seconds / 60)} min` : `${Number((seconds / 3600).toFixed(1))} h`;
}

/** A calendar date, YYYY-MM-DD, which belongs to no time zone. */
export const day = (date) =>
  new Date(date).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" });

/** `now` is the coordinator's clock, so a wrong clock in the browser does no harm. */
export function when(time, now) {
  if (time == null) return "never";
  const gap = duration(Math.round(Math.abs(now - time)));
  if (Math.abs(now - time) < 10) return time > now + 2 ? "in a moment" : "just now";
  return time > now ? `in ${gap}` : `${gap} ago`;
}

export const version = (device) => `${device.version} (protocol ${device.protocol})`;
