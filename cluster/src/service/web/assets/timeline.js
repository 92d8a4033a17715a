// One datasource: its totals, its chart, the same blocks as a table, and the segments of a block.

import { get } from "./api.js";
import { Chart } from "./chart.js";
import { badge, byId, element, span } from "./dom.js";
import { layOut } from "./layout.js";
import { blockSize, count, interval, isDate, iso, number, size } from "./words.js";

const PAGE = 100;

/** The datasource that is drawn, and its blocks. */
let shown = null;
let listed = PAGE;
/** The latest request of each kind. The answer to an earlier one is dropped. */
let timelineRequest, segmentsRequest;

const chart = new Chart(byId("chart"), {
  onView: () => listBlocks(PAGE),
  onHover: showTip,
  onChoose: showSegments,
});

/** Shows a line of text in place of the picture. */
export function showNote(text, isProblem = false) {
  const className = isProblem ? "problem" : "empty";
  Object.assign(byId("timeline-note"), { textContent: text, className, hidden: false });
  byId("picture").hidden = true;
  shown = null;
}

export async function loadTimeline(datasource) {
  byId("datasource-name").textContent = datasource;
  if (shown?.datasource !== datasource) showNote("Reading the catalog…");
  const request = get("timeline", { datasource, unused: byId("with-unused").checked });
  timelineRequest = request;
  byId("picture").ariaBusy = true;
  const timeline = await request.catch((error) => error);
  if (request !== timelineRequest) return;
  byId("picture").ariaBusy = false;
  if (timeline instanceof Error) return showNote(timeline.message, true);

  const layout = layOut(timeline);
  const isSame = shown?.datasource === datasource;
  shown = { datasource, blocks: layout.blocks };
  byId("timeline-note").hidden = true;
  byId("picture").hidden = false;
  showTotals(timeline);
  chart.show(layout, isSame);
}

function showTotals(timeline) {
  const visible = timeline.blocks.filter((it) => it.state === "visible");
  const amount = (total) => `${size(total.size)} in ${count(total.segments, "segment")}`;
  const ifAny = (total) => total.segments > 0 && amount(total);
  const totals = {
    Time: visible.length > 0 && interval({ start: visible[0].start, end: visible.at(-1).end }),
    Visible: amount(timeline.visible),
    Overshadowed: ifAny(timeline.overshadowed),
    Incomplete: ifAny(timeline.incomplete),
    Unused: ifAny(timeline.unused),
    Versions: number(new Set(timeline.blocks.map((it) => it.version)).size),
    Gaps: number(timeline.gaps.length),
  };
  const entries = Object.entries(totals).filter(([, value]) => value);
  const entry = ([name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, value));
  byId("totals").replaceChildren(...entries.map(entry));
}

function listBlocks(most) {
  listed = most;
  const { start, end } = chart.view;
  const state = byId("block-filter").value;
  const isListed = (it) => it.start < end && it.end > start && (!state || it.state === state);
  const blocks = shown.blocks.filter(isListed);
  byId("in-view").textContent = `${interval(chart.view)}: ${count(blocks.length, "block")}`;
  byId("blocks").tBodies[0].replaceChildren(...blocks.slice(0, most).map(blockRow));
  byId("more-blocks").hidden = blocks.length <= most;
}

const cell = (...children) => element("td", {}, ...children);
const numberCell = (child) => element("td", { className: "number" }, child);

/** What the state's name does not say already. */
const detailOf = (block) => block.reason?.replace(/^\w+:? /, "") ?? "";

function blockRow(block) {
  const isGap = block.state === "gap";
  const open = { className: "link", onclick: () => showSegments(block) };
  return element(
    "tr",
    {},
    cell(isGap ? interval(block) : element("button", open, interval(block))),
    cell(badge(block.state), " ", span("quiet", detailOf(block))),
    cell(block.version ?? ""),
    numberCell(isGap ? "" : number(block.segments)),
    numberCell(block.size ? blockSize(block) : ""),
  );
}

function showTip(block, { offsetX, offsetY }) {
  const tip = byId("tip");
  tip.hidden = !block;
  if (!block) return;
  const lines = [
    element("strong", {}, interval(block)),
    block.reason ?? block.state,
    block.version && `version ${block.version}`,
    block.size && `${size(block.size)} in ${count(block.segments, "segment")}`,
    block.part_of && `whose interval is ${interval(block.part_of)}`,
  ];
  tip.replaceChildren(...lines.filter(Boolean).map((line) => element("div", {}, line)));
  const room = byId("chart").clientWidth - tip.offsetWidth;
  tip.style.translate = `${Math.max(Math.min(offsetX + 12, room), 0)}px ${offsetY + 16}px`;
}

async function showSegments(block) {
  const { state, version, start, end } = block;
  if (state === "gap") return;
  const [dialog, note] = [byId("segments"), byId("segments-note")];
  const rows = dialog.querySelector("tbody");
  byId("segments-title").textContent = interval(block);
  note.textContent = "Reading the catalog…";
  rows.replaceChildren();
  dialog.showModal();

  const request = get("segments", {
    datasource: shown.datasource,
    interval: isDate(start) && isDate(end) ? `${iso(start)}/${iso(end)}` : undefined,
    unused: state === "unused",
    state,
    version,
  });
  segmentsRequest = request;
  const answer = await request.catch((error) => error);
  if (request !== segmentsRequest) return;
  if (answer instanceof Error) return note.replaceChildren(answer.message);
  const { total, segments } = answer;
  const cut = total > segments.length ? ` The first ${number(segments.length)} are listed.` : "";
  note.textContent = `${count(total, "segment")} of version ${version}, ${block.reason ?? state}.${cut}`;
  rows.replaceChildren(...segments.map(segmentRow));
}

function segmentRow(segment) {
  return element(
    "tr",
    {},
    cell(element("code", {}, segment.id)),
    cell(`${segment.shard} ${segment.partition}`),
    numberCell(segment.rows === null ? "" : number(segment.rows)),
    numberCell(size(segment.size)),
  );
}

byId("block-filter").onchange = () => listBlocks(PAGE);
byId("more-blocks").onclick = () => listBlocks(listed + PAGE);
for (const button of byId("moves").children) button.onclick = () => chart.move(button.value);
