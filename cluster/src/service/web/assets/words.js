// Numbers and times as the page words them. Times are UTC, as Druid's are.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** Whether a date can hold it. The ends of Druid's eternity lie far beyond. */
export const isDate = (time) => Math.abs(time) <= 8.64e15;

export const number = (value) => value.toLocaleString("en");

export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}

export const blockSize = (block) => `${block.part_of ? "part of " : ""}${size(block.size)}`;

export function duration(millis) {
  const whole = (unit, of = Infinity) => Math.floor((millis % of) / unit);
  if (millis < MINUTE) return `${(Math.max(millis, 0) / SECOND).toFixed(1)} s`;
  if (millis < HOUR) return `${whole(MINUTE)} min ${whole(SECOND, MINUTE)} s`;
  return `${whole(HOUR)} h ${whole(MINUTE, HOUR)} min`;
}

export const iso = (time) => new Date(time).toISOString();

/** To the second. */
export const moment = (time) => iso(time).replace("T", " ").slice(0, -5);

/** Without the zeros at its end, such as `2024-03-01` or `2024-03-01 06:00`. */
export function instant(time) {
  if (!isDate(time)) return time < 0 ? "−∞" : "∞";
  return iso(time).replace("T", " ").replace(/( 00:00:00\.000|:00\.000|\.000)?Z$/, "");
}

export const interval = ({ start, end }) => `${instant(start)} – ${instant(end)}`;
