// Keeps the page up to date.

import { refreshDatasources } from "./datasources.js";
import { byId, setText } from "./dom.js";
import { refreshExecutors } from "./executors.js";
import { refreshJobs } from "./jobs.js";
import { SECOND } from "./words.js";

const PAUSE = SECOND;
const PATIENCE = 10 * SECOND;

function showTrouble(message) {
  setText(byId("trouble"), message ?? "");
  byId("trouble").hidden = !message;
  byId("main").classList.toggle("stale", Boolean(message));
}

const sleep = (millis) => new Promise((resolve) => setTimeout(resolve, millis));

byId("host").textContent = location.host;

// The catalog is Druid's own, so it is read only when there is a reason.
let isCatalogShown = false;
for (;;) {
  const silence = setTimeout(() => {
    if (byId("sign-in").hidden) showTrouble("The coordinator is slow to answer.");
  }, PATIENCE);
  try {
    const [hasPublished] = await Promise.all([refreshJobs(), refreshExecutors()]);
    showTrouble(null);
    byId("main").hidden = false;
    if (hasPublished || !isCatalogShown) refreshDatasources();
    isCatalogShown = true;
  } catch (error) {
    showTrouble(error.message);
    isCatalogShown = false;
  }
  clearTimeout(silence);
  do await sleep(PAUSE);
  while (document.hidden);
}
