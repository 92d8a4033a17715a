// Draws a timeline on a canvas: sizes above, and below them a lane for each layer of versions.

import { ticks, wholeLength } from "./layout.js";
import { SECOND, blockSize, size } from "./words.js";

const LEFT = 104;
const SIZES_TOP = 8;
const SIZES_HEIGHT = 64;
const LANES_TOP = SIZES_TOP + SIZES_HEIGHT + 10;
const LANE = 30;
const BLOCK = 26;
const AXIS = 24;
const VERSION_COLOURS = 6;
/** A shorter drag is a click. */
const DRAG = 5;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class Chart {
  /** The time that is shown. */
  view = null;
  #layout = null;
  #drag = null;

  /** `listener` has `onView()`, `onHover(block, event)` and `onChoose(block)`. */
  constructor(canvas, listener) {
    this.canvas = canvas;
    this.listener = listener;
    new ResizeObserver(() => this.#draw()).observe(canvas.parentElement);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw());
    canvas.onkeydown = (event) => {
      const isPlain = !(event.ctrlKey || event.metaKey || event.altKey);
      if (isPlain && this.move(event.key)) event.preventDefault();
    };
    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      this.#drag = { from: event.offsetX, to: event.offsetX };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      listener.onHover(this.#drag ? undefined : this.#blockAt(event), event);
      if (!this.#drag) return;
      this.#drag.to = clamp(event.offsetX, LEFT, canvas.clientWidth);
      this.#draw();
    };
    canvas.onpointerup = (event) => this.#release(event);
    canvas.onpointercancel = () => {
      this.#drag = null;
      this.#draw();
    };
    canvas.onpointerleave = (event) => listener.onHover(undefined, event);
  }

  /** With `keepZoom`, a view that was zoomed in stays where it is. */
  show(layout, keepZoom) {
    const length = ({ start, end }) => end - start;
    const stays = keepZoom && length(this.view) < length(this.#layout.extent);
    this.#layout = layout;
    this.canvas.style.height = `${LANES_TOP + layout.lanes.length * LANE + AXIS}px`;
    this.#setView(stays ? this.view : layout.extent);
  }

  /** Does what a key does, and returns whether it does anything. */
  move(key) {
    const moves = {
      ArrowLeft: [-1, -1],
      ArrowRight: [1, 1],
      "+": [1, -1],
      "=": [1, -1],
      "-": [-2, 2],
      0: [-Infinity, Infinity],
    };
    if (!Object.hasOwn(moves, key)) return false;
    const { start, end } = this.view;
    const [early, late] = moves[key].map((quarters) => (quarters * (end - start)) / 4);
    this.#setView({ start: start + early, end: end + late });
    return true;
  }

  #setView(wanted) {
    const { start, end } = this.#layout.extent;
    const length = Math.round(clamp(wanted.end - wanted.start, SECOND, end - start));
    const from = Math.round(clamp(wanted.start, start, end - length));
    this.view = { start: from, end: from + length };
    this.#draw();
    this.listener.onView();
  }

  #release(event) {
    if (!this.#drag) return;
    const [from, to] = [this.#drag.from, this.#drag.to].sort((a, b) => a - b);
    this.#drag = null;
    if (to - from >= DRAG) {
      return this.#setView({ start: this.#time(Math.max(from, LEFT)), end: this.#time(to) });
    }
    this.#draw();
    const block = this.#blockAt(event);
    if (block) this.listener.onChoose(block);
  }

  #time(x) {
    const { start, end } = this.view;
    return start + ((x - LEFT) / (this.canvas.clientWidth - LEFT)) * (end - start);
  }

  /** The block under the pointer, or else one that is too narrow to hit and lies beside it. */
  #blockAt({ offsetX, offsetY }) {
    const lane = Math.floor((offsetY - LANES_TOP) / LANE);
    const within = (pixels) => {
      const [early, late] = [this.#time(offsetX - pixels), this.#time(offsetX + pixels)];
      return this.#layout.blocks.find((it) => it.lane === lane && it.start <= late && it.end > early);
    };
    return offsetX < LEFT ? undefined : (within(0) ?? within(2));
  }

  #draw() {
    const { canvas, view } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    if (!view || width <= LEFT) return;
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const style = getComputedStyle(canvas);
    pen.font = `12px ${style.fontFamily}`;
    pen.textBaseline = "middle";

    const scale = (width - LEFT) / (view.end - view.start);
    const x = (time) => clamp(LEFT + (time - view.start) * scale, LEFT, width);
    const colour = (name) => style.getPropertyValue(`--${name}`);
    const blocks = this.#layout.blocks.filter((it) => it.start < view.end && it.end > view.start);
    const scene = { ...this.#layout, blocks, pen, view, width, height, x, colour };
    drawAxis(scene);
    drawSizes(scene);
    drawLanes(scene);
    if (this.#drag) {
      pen.fillStyle = colour("selection");
      pen.fillRect(this.#drag.from, 0, this.#drag.to - this.#drag.from, height - AXIS);
    }
  }
}

function drawAxis({ pen, view, width, height, x, colour }) {
  for (const { time, label } of ticks(view, (width - LEFT) / 100)) {
    const at = Math.min(Math.round(x(time)), width - 1);
    pen.fillStyle = colour("line");
    pen.fillRect(at, SIZES_TOP, 1, height - SIZES_TOP - AXIS + 4);
    pen.fillStyle = colour("quiet");
    const half = pen.measureText(label).width / 2;
    if (at + half <= width) pen.fillText(label, at - half, height - AXIS / 2 + 2);
  }
}

/** The bytes of each column of pixels: the visible ones, and the hidden ones on top. */
function drawSizes({ pen, blocks, extent, period, width, x, colour }) {
  const [visible, hidden] = [new Float64Array(width), new Float64Array(width)];
  for (const block of blocks.filter((it) => it.size > 0)) {
    const length = Math.min(wholeLength(block), extent.end - extent.start);
    const rate = (block.size * period.length) / length;
    const columns = block.state === "visible" ? visible : hidden;
    const [from, to] = [x(block.start), x(block.end)];
    for (let at = Math.floor(from); at < to; at += 1) {
      columns[at] += rate * (Math.min(to, at + 1) - Math.max(from, at));
    }
  }
  const peak = visible.reduce((most, it, at) => Math.max(most, it + hidden[at]), 0);
  const bottom = SIZES_TOP + SIZES_HEIGHT;
  for (const [name, bytesAt] of [
    ["hidden-size", (at) => visible[at] + hidden[at]],
    ["visible-size", (at) => visible[at]],
  ]) {
    pen.beginPath();
    for (let at = LEFT; at < width; at += 1) {
      const tall = bytesAt(at) && Math.max((bytesAt(at) / peak) * SIZES_HEIGHT, 1);
      pen.rect(at, bottom - tall, 1, tall);
    }
    pen.fillStyle = colour(name);
    pen.fill();
  }
  pen.fillStyle = colour("quiet");
  pen.fillText(`Size per ${period.name}`, 0, bottom - 8);
  pen.textAlign = "right";
  pen.fillText(size(peak), LEFT - 8, SIZES_TOP + 2);
  pen.textAlign = "left";
}

function drawLanes({ pen, blocks, lanes, width, x, colour }) {
  const top = (lane) => LANES_TOP + lane * LANE;
  pen.fillStyle = colour("quiet");
  lanes.forEach((name, lane) => pen.fillText(name, 0, top(lane) + BLOCK / 2));

  const colours = (kind) => Array.from({ length: VERSION_COLOURS }, (_, n) => colour(kind + n));
  const hatched = (name) => [hatching(pen, colour(name))];
  const fills = {
    visible: colours("version-"),
    overshadowed: colours("faded-"),
    unused: [colour("hidden-size")],
    incomplete: hatched("warning"),
    tombstone: hatched("quiet"),
    gap: hatched("danger"),
  };
  const inks = { visible: colour("card"), overshadowed: colour("text"), unused: colour("text") };
  const narrowGap = colour("danger");
  const lastDrawn = [];
  // Gaps come last, so that the shortest of them still shows.
  const isGap = (block) => block.state === "gap";
  for (const block of blocks.filter((it) => !isGap(it)).concat(blocks.filter(isGap))) {
    const from = Math.min(Math.round(x(block.start)), width - 1);
    const to = Math.max(Math.round(x(block.end)), from + 1);
    const pixels = `${from} ${to} ${block.state}`;
    if (lastDrawn[block.lane] === pixels) continue;
    lastDrawn[block.lane] = pixels;
    const wide = to - from > 4 ? to - from - 1 : to - from;
    const fill = fills[block.state];
    pen.fillStyle = isGap(block) && wide <= 4 ? narrowGap : fill[block.age % fill.length];
    pen.fillRect(from, top(block.lane), wide, BLOCK);
    const label = inks[block.state] && wide > 40 && labelOf(block, wide - 10, pen);
    if (label) {
      pen.fillStyle = inks[block.state];
      pen.fillText(label, from + 6, top(block.lane) + BLOCK / 2 + 1);
    }
  }
}

/** As much as there is room for. */
function labelOf(block, room, pen) {
  const labels = [`${blockSize(block)} · ${block.version}`, blockSize(block)];
  return labels.find((it) => pen.measureText(it).width <= room);
}

function hatching(pen, colour) {
  const tile = new OffscreenCanvas(6, 6).getContext("2d");
  tile.fillStyle = colour;
  tile.globalAlpha = 0.15;
  tile.fillRect(0, 0, 6, 6);
  tile.globalAlpha = 1;
  for (let at = 0; at < 6; at += 1) tile.fillRect(at, 5 - at, 1, 1);
  return pen.createPattern(tile.canvas, "repeat");
}
