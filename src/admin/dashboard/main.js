// Polls the proxy, and moves the page between live, locked and unreachable.

import { showAdvice, showAudit } from "./advice.js";
import { Refusal, call, dropToken, keepToken } from "./api.js";
import { Readings, drawTraffic } from "./charts.js";
import { onSubmit, setUpForms } from "./forms.js";
import { showWatch, showWrites } from "./freshness.js";
import {
  showBurstButton, showBursts, showFigures, showFolding, showHealth, showMemory, showReasons, showTop,
} from "./panels.js";
import { fill, find, span } from "./view.js";

/** @import { About, Advice, Burst, Folding, Stats, Top } from "./api.js" */

const POLL_MS = 1000;
const TOP_SHOWN = 8;

const board = find("board", HTMLElement);
const signIn = find("sign-in", HTMLFormElement);
const token = find("token", HTMLInputElement);
const readings = new Readings();
/** Asked for again after any failure, since another program may then be there. @type {About | null} */
let about = null;
/** @type {Date | null} */
let lastHeard = null;

/** @param {"live" | "locked" | "refused" | "unreachable"} state @param {string} trouble */
function enter(state, trouble = "") {
  const live = state === "live";
  fill("state", state);
  find("state", HTMLElement).className = `chip ${live ? "good" : "bad"}`;
  document.title = live ? "rafaga" : `rafaga (${state})`;
  fill("trouble", trouble);
  find("trouble", HTMLElement).hidden = !trouble;
  signIn.hidden = state !== "locked";
  board.hidden = state === "locked" || !lastHeard;
  board.classList.toggle("frozen", !live);
}

async function refresh() {
  /** @type {About} */
  const known = about ?? (await call("about"));
  /** @type {[Stats, {bursts: Burst[]}, {top: Top[]}, {folding: Folding[]}, {advice: Advice[]}]} */
  const [stats, { bursts }, { top }, { folding }, { advice }] = await Promise.all([
    call("stats"),
    call("bursts"),
    call(`top?limit=${TOP_SHOWN}`),
    call("folding"),
    call("advice"),
  ]);
  about = known;
  lastHeard = new Date();
  readings.add(stats);
  const kind = known.demo ? "demo" : stats.engine;
  fill("about", `${known.version} · ${kind} · up ${span(stats.uptime_seconds)}`);
  showBurstButton(stats, known);
  showAdvice(advice);
  showAudit(stats);
  showFigures(stats, readings);
  drawTraffic(readings);
  showMemory(stats);
  showHealth(stats);
  showBursts(bursts, known);
  showTop(top);
  showWrites(stats, readings);
  showWatch(stats);
  showFolding(folding);
  showReasons(stats, known);
}

async function poll() {
  try {
    await refresh();
    enter("live");
  } catch (error) {
    about = null;
    if (error instanceof Refusal && error.status === 401) {
      fill("token-problem", dropToken() ? "That token was refused." : "");
      enter("locked");
      token.focus();
      return;
    }
    const since = lastHeard ? ` These figures are from ${lastHeard.toLocaleTimeString()}.` : "";
    if (error instanceof Refusal) enter("refused", `The proxy refused: ${error.message}.${since}`);
    else enter("unreachable", `The proxy can’t be reached.${since} Trying again…`);
  }
  setTimeout(poll, POLL_MS);
}

onSubmit("sign-in", () => {
  keepToken(token.value.trim());
  // Emptied at once, so that a second submit can't start a second round of polls.
  token.value = "";
  poll();
});
setUpForms();
poll();
