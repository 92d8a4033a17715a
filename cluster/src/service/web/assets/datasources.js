// The list of datasources. The chosen one is in the address, so that it can be linked to.

import { get } from "./api.js";
import { byId, element, keyedList } from "./dom.js";
import { loadTimeline, showNote } from "./timeline.js";

let names = [];

const showNames = keyedList(byId("datasource-list"), ({ id: name }) => {
  const link = element("a", { href: `#${new URLSearchParams({ datasource: name })}` }, name);
  const update = ({ isChosen }) => link.setAttribute("aria-current", isChosen);
  return { node: element("li", {}, link), update };
});

const inAddress = () => new URLSearchParams(location.hash.slice(1)).get("datasource");

/** The first of the list, as it was when the page first had one. */
let byDefault;

const chosen = () => inAddress() ?? byDefault;

export async function refreshDatasources() {
  try {
    names = (await get("datasources")).datasources;
  } catch (error) {
    return showNote(error.message, true);
  }
  if (!names.includes(byDefault)) byDefault = names[0];
  showChosen();
}

function showChosen() {
  showList();
  if (chosen() === undefined) showNote("The catalog has no datasource. `ovate write` makes one.");
  else loadTimeline(chosen());
}

function showList() {
  const [wanted, current] = [byId("datasource-filter").value.toLowerCase(), chosen()];
  const matching = names.filter((name) => name.toLowerCase().includes(wanted));
  showNames(matching.map((name) => ({ id: name, isChosen: name === current })));
}

byId("datasource-filter").oninput = showList;
byId("refresh").onclick = refreshDatasources;
byId("with-unused").onchange = showChosen;
addEventListener("hashchange", showChosen);
