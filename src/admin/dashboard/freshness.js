// Fills the panels on how answers are kept fresh: writes through the proxy, and the watch.

import { chip, count, counted, fill, make, percent, rate } from "./view.js";

/** @import { Stats, Watch, Writes } from "./api.js" */
/** @import { Readings } from "./charts.js" */

/** @type {Record<Writes["action"], string>} */
const ACTIONS = {
  invalidate: "A write through the proxy invalidates every answer in its reach.",
  predict: "A write through the proxy invalidates only the answers that its documents may change.",
  ignore: "A write through the proxy spares every answer, so an answer can be out of date.",
};

/** The tone and the meaning of each. @type {Record<Watch["state"], [string, string]>} */
const STATES = {
  starting: ["ended", "Waiting for the first looks at the backend. Until then, the tiers’ lifetimes apply."],
  quiet: ["good", "While the index stands still, answers live past their tier’s lifetime."],
  restless: ["stale", "The index never rests, so answers expire by the tiers’ lifetimes."],
  failing: ["bad", "The watch can’t tell whether the index changed, so answers expire by the tiers’ lifetimes."],
};

/** @param {string} name @param {number} value @param {string} note */
const figure = (name, value, note) =>
  make("div", "", make("small", "", name), make("b", "", count(value)), make("small", "", note));

/** @param {number} part @param {number} whole @param {string} name */
const share = (part, whole, name) => (whole ? `${percent(part / whole)} of ${name}` : `no ${name} yet`);

/** @param {Stats} stats @param {Readings} readings */
export function showWrites({ writes, writes_settling: settling, hits }, readings) {
  fill("writes-action", ...(writes ? [chip("ended", writes.action)] : []));
  fill("writes-note", writes ? (ACTIONS[writes.action] ?? "") : "This proxy does not count its writes.");
  const figures = [];
  if (writes) {
    const lately = readings.rate((then) => then.writes?.total ?? 0, 10);
    figures.push(figure("Writes", writes.total, `${rate(lately)} a second lately`));
    if (writes.action === "predict" || writes.predicted) {
      figures.push(figure("Predicted", writes.predicted, share(writes.predicted, writes.total, "writes")));
    }
    figures.push(figure("Hits that outlived a write", writes.spared_hits, share(writes.spared_hits, hits, "hits")));
  }
  figures.push(figure("Settling", settling ?? 0, "may not show in searches yet"));
  fill("writes", ...figures);
}

/** @param {Stats} stats */
export function showWatch({ watch, hits }) {
  fill("watch-error", watch?.error ?? "");
  if (!watch) {
    fill("watch-state", chip("ended", "not in use"));
    fill("watch-note", "A change made around the proxy shows when an answer expires. ", make("code", "", "--watch"), " looks for such changes.");
    fill("watch");
    return;
  }
  const [tone, meaning] = STATES[watch.state] ?? ["ended", ""];
  const last = watch.last_change ? `; last ${new Date(watch.last_change).toLocaleString()}` : "";
  fill("watch-state", chip(tone, watch.state));
  fill("watch-note", meaning);
  fill(
    "watch",
    figure("Outside changes", watch.changes, `in ${counted(watch.looks, "look")}${last}`),
    figure("Hits past their lifetime", watch.extended_hits, share(watch.extended_hits, hits, "hits")),
  );
}
