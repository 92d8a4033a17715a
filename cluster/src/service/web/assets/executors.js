// The executors, with their load and their plugins.

import { get } from "./api.js";
import { byId, element, keyedList, setText, span } from "./dom.js";
import { count, number } from "./words.js";

const showExecutors = keyedList(byId("executor-list"), executorRow);

const busy = (tasks, slots) => `${number(tasks)} of ${count(slots, "slot")} busy`;

export async function refreshExecutors() {
  const { executors } = await get("executors");
  const sum = (field) => executors.reduce((total, it) => total + it[field], 0);
  setText(byId("load"), executors.length ? busy(sum("running_tasks"), sum("slots")) : "");
  byId("no-executors").hidden = executors.length > 0;
  showExecutors(executors);
}

function executorRow({ id, address, plugins }) {
  const name = element("strong", { title: id }, address);
  const state = span("badge");
  const bar = element("meter", { ariaLabel: "Busy slots" });
  const load = span("quiet");
  const kinds = Object.entries(plugins).flatMap(([kind, names]) => [
    element("dt", {}, kind.replace("_", " ")),
    element("dd", {}, ...names.flatMap((name) => [element("code", {}, name), " "])),
  ]);
  const title = element("summary", {}, count(Object.values(plugins).flat().length, "plugin"));
  const node = element(
    "li",
    { className: "executor" },
    element("div", { className: "line" }, name, state),
    element("div", { className: "progress" }, bar, load),
    element("details", {}, title, element("dl", {}, ...kinds)),
  );
  const update = (executor) => {
    state.className = `badge ${executor.state}`;
    setText(state, executor.state);
    Object.assign(bar, { max: executor.slots, value: executor.running_tasks });
    setText(load, busy(executor.running_tasks, executor.slots));
  };
  return { node, update };
}
