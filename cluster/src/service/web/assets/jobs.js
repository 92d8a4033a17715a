// The jobs, with their progress and their errors.

import { get, post } from "./api.js";
import { byId, element, keyedList, setText, span } from "./dom.js";
import { count, duration, moment, number } from "./words.js";

const PAGE = 50;
const STATES = ["running", "queued", "succeeded", "failed", "cancelled"];

let asked = { state: undefined, limit: PAGE };
let now = 0;
/** The jobs of the last answer that had published, once there has been one. */
let publishers = null;

const showFilters = keyedList(byId("job-filters"), filterButton);
const showJobs = keyedList(byId("job-list"), jobRow);

/** Resolves to whether a job has published segments since the last time. */
export async function refreshJobs() {
  const question = asked;
  const answer = await get("jobs", question);
  if (question !== asked) return false;
  const { counts, jobs } = answer;
  now = answer.now;
  const all = Object.values(counts).reduce((sum, it) => sum + it, 0);
  const states = STATES.map((id) => ({ id, jobs: counts[id] ?? 0 }));
  const offered = states.filter((it) => it.jobs > 0 || it.id === asked.state);
  showFilters([{ id: undefined, jobs: all }, ...offered]);
  showJobs(jobs);
  byId("no-jobs").hidden = all > 0;
  byId("more-jobs").hidden = jobs.length >= (asked.state ? (counts[asked.state] ?? 0) : all);

  const before = publishers;
  const published = jobs.filter((job) => job.summaries.some((it) => it.published > 0));
  publishers = new Set(published.map((job) => `${job.id} ${job.summaries.length}`));
  return before !== null && [...publishers].some((it) => !before.has(it));
}

function ask(question) {
  asked = question;
  publishers = null;
  // If it fails, so does the next regular refresh, which says why.
  refreshJobs().catch(() => {});
}

byId("more-jobs").onclick = () => ask({ ...asked, limit: asked.limit + PAGE });

function filterButton({ id: state }) {
  const node = element("button", { onclick: () => ask({ state, limit: PAGE }) });
  const update = ({ jobs }) => {
    setText(node, `${number(jobs)} ${state ?? "in all"}`);
    node.setAttribute("aria-pressed", state === asked.state);
  };
  return { node, update };
}

function jobRow({ id, steps, submitted_at: submittedAt }) {
  const path = `jobs/${encodeURIComponent(id)}`;
  const state = span("badge");
  const bar = element("progress", { ariaLabel: `Progress of ${id}` });
  const share = span("quiet");
  const progress = element("div", { className: "progress" }, bar, share);
  const results = element("p", { className: "results" });
  const error = element("p", { className: "error" });
  const took = span("");
  const warnings = warningList(path);
  const cancel = cancelButton(id, path);
  const title = element("strong", {}, steps.join(", "));
  const node = element(
    "li",
    { className: "job" },
    state,
    element("div", { className: "name" }, title, element("code", { className: "quiet" }, id)),
    element("div", { className: "outcome" }, progress, results, error, warnings.node),
    element("div", { className: "when" }, took, span("quiet", moment(submittedAt))),
    cancel,
  );
  node.dataset.id = id;

  const update = (job) => {
    state.className = `badge ${job.state}`;
    setText(state, job.state);
    progress.hidden = job.state !== "running";
    const done = job.progress?.total ? job.progress.done / job.progress.total : null;
    if (done === null) bar.removeAttribute("value");
    else bar.value = done;
    const step = `step ${Math.min(job.summaries.length + 1, steps.length)} of ${steps.length}`;
    const words = [done !== null && `${Math.floor(done * 100)}%`, steps.length > 1 && step];
    setText(share, words.filter(Boolean).join(", "));
    setText(results, job.summaries.map((it) => it.message).join("\n"));
    setText(error, job.state === "failed" ? (job.error ?? "") : "");
    setText(took, duration((job.ended_at ?? now) - submittedAt));
    warnings.update(job.warning_count);
    cancel.hidden = job.ended_at !== null;
  };
  return { node, update };
}

function cancelButton(id, path) {
  const button = element("button", { className: "danger", ariaLabel: `Cancel ${id}` }, "Cancel");
  button.onclick = async () => {
    if (!confirm(`Cancel job ${id}? The step that is running publishes nothing.`)) return;
    try {
      await post(`${path}/cancel`);
      button.textContent = "Stopping";
    } catch (error) {
      alert(`The job was not cancelled. ${error.message}`);
    }
  };
  return button;
}

/** The warnings are fetched only while they are looked at. */
function warningList(path) {
  const [summary, list] = [element("summary"), element("ul")];
  const node = element("details", { className: "warnings" }, summary, list);
  const fill = async () => {
    if (!node.open) return;
    const lines = await get(path).then((job) => job.warnings, (error) => [error.message]);
    list.replaceChildren(...lines.map((line) => element("li", {}, line)));
  };
  node.ontoggle = fill;
  const update = (warnings) => {
    node.hidden = warnings === 0;
    setText(summary, count(warnings, "warning"));
    if (warnings !== list.children.length) fill();
  };
  return { node, update };
}
