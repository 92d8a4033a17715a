// Gives each block of a timeline its lane and its colour, and finds the ticks of the time axis.

import { DAY, HOUR, MINUTE, SECOND, instant, isDate, iso } from "./words.js";

/** Deeper blocks share the last lane of their band. */
const LANES_PER_BAND = 4;

const BANDS = [
  { name: "Served", states: ["visible", "tombstone", "gap"] },
  { name: "Overshadowed", states: ["overshadowed"] },
  { name: "Incomplete", states: ["incomplete"] },
  { name: "Unused", states: ["unused"] },
];

const YEAR = 365 * DAY;

/** The blocks and gaps by time, the names of the lanes, and the time that they all take. */
export function layOut(timeline) {
  const gaps = timeline.gaps.map((gap) => ({ ...gap, state: "gap" }));
  const versions = [...new Set(timeline.blocks.map((it) => it.version))].sort().reverse();
  const ages = new Map(versions.map((version, age) => [version, age]));
  const blocks = timeline.blocks.concat(gaps);
  for (const block of blocks) block.age = ages.get(block.version) ?? 0;
  blocks.sort((a, b) => a.start - b.start || a.age - b.age);

  const lanes = [];
  for (const { name, states } of BANDS) {
    const ends = [];
    for (const block of blocks.filter((it) => states.includes(it.state))) {
      const free = ends.findIndex((end) => end <= block.start);
      const depth = free >= 0 ? free : Math.min(ends.length, LANES_PER_BAND - 1);
      ends[depth] = Math.max(ends[depth] ?? -Infinity, block.end);
      block.lane = lanes.length + depth;
    }
    lanes.push(...ends.map((_, depth) => (depth === 0 ? name : "")));
  }
  return { blocks, lanes, extent: extentOf(blocks), period: periodOf(blocks) };
}

/** A block that has no end gets a margin, beyond the blocks that have one. */
function extentOf(blocks) {
  const edges = blocks.flatMap((it) => [it.start, it.end]);
  const dates = edges.filter(isDate);
  if (dates.length === 0) dates.push(Date.now());
  const start = dates.reduce((a, b) => Math.min(a, b));
  const end = dates.reduce((a, b) => Math.max(a, b));
  const margin = start === end ? DAY : edges.every(isDate) ? 0 : (end - start) / 20;
  return { start: Math.floor(start - margin), end: Math.ceil(end + margin) };
}

/** The length of a typical block, which sizes are stated for. */
function periodOf(blocks) {
  const lengths = blocks.filter((it) => it.size > 0).map((it) => wholeLength(it));
  const median = Float64Array.from(lengths).sort()[lengths.length >> 1] ?? DAY;
  if (median < 23 * HOUR) return { name: "hour", length: HOUR };
  if (median < 27 * DAY) return { name: "day", length: DAY };
  return median < YEAR ? { name: "month", length: YEAR / 12 } : { name: "year", length: YEAR };
}

/** The time over which a block's size is spread. */
export function wholeLength(block) {
  const { start, end } = block.part_of ?? block;
  return end - start;
}

const STEPS = [
  [SECOND, [1, 5, 15, 30]],
  [MINUTE, [1, 5, 15, 30]],
  [HOUR, [1, 3, 6, 12]],
  [DAY, [1, 2, 7, 14]],
].flatMap(([unit, multiples]) => multiples.map((it) => it * unit));

/** At most about `most` round times within `view`, each with its label. */
export function ticks({ start, end }, most) {
  const least = (end - start) / most;
  const step = STEPS.find((it) => it >= least);
  const found = [];
  if (step) {
    for (let time = Math.ceil(start / step) * step; time <= end; time += step) {
      const label = instant(time);
      found.push({ time, label: found.length ? label.split(" ").at(-1) : label });
    }
    return found;
  }
  let months = [1, 3, 6].find((it) => (it * YEAR) / 12 >= least) ?? 12;
  while ((months * YEAR) / 12 < least) months *= months % 24 ? 2 : 5;
  const first = Math.floor((new Date(start).getUTCFullYear() * 12) / months) * months;
  for (let month = first; ; month += months) {
    const time = new Date(0).setUTCFullYear(0, month);
    if (!(time <= end)) return found;
    if (time >= start) found.push({ time, label: iso(time).slice(0, months < 12 ? -17 : -20) });
  }
}
