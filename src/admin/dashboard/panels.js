// Fills the panels that only show: figures, memory, health, bursts, top queries and reasons.

import { curve } from "./charts.js";
import { chip, count, counted, fill, find, make, percent, rate, size, span } from "./view.js";

/** @import { About, Burst, Fleet, Stats, Tier, Top } from "./api.js" */
/** @import { Readings } from "./charts.js" */
/** @import { Child } from "./view.js" */

/** @type {Tier[]} */
const TIERS = ["static", "burst", "dynamic"];
const BURSTS_SHOWN = 5;

/** @param {...Child} cells */
const row = (...cells) => make("li", "row", ...cells);

/** @param {Child} title @param {string} note */
const noted = (title, note) => make("div", "", title, make("small", "", note));

/** @param {string} id @param {Child[]} rows @param {string} otherwise */
const list = (id, rows, otherwise) =>
  fill(id, ...(rows.length ? rows : [make("li", "empty", otherwise)]));

/** A bdi, so that right-to-left text can't reorder its neighbours. @param {string} text */
const query = (text) => Object.assign(make("bdi", "query", text), { title: text });

/** @param {Stats} stats @param {Readings} readings */
export function showFigures(stats, readings) {
  const hits = readings.rate((then) => then.searches.hits, 10);
  const searches = hits + readings.rate((then) => then.searches.misses, 10);
  const all = `${percent(stats.hit_ratio)} with other requests`;
  fill("ratio", stats.searches.hits + stats.searches.misses ? percent(stats.searches.hit_ratio) : "–");
  fill("ratio-note", searches ? `${percent(hits / searches)} lately; ${all}` : all);
  fill("saved", span(stats.backend_seconds_saved));
  fill("saved-note", `by ${counted(stats.hits, "hit")}, ${count(stats.stale_hits)} of them stale`);
  fill("rate", rate(readings.rate((then) => then.requests)));
  fill("rate-note", `${count(stats.requests)} in all`);
  fill("load", rate(readings.rate((then) => then.backend_requests)));
  const refreshes = counted(stats.refreshes, "refresh", "refreshes");
  fill("load-note", `${count(stats.backend_requests)} in all, with ${refreshes}`);
}

/** @param {Stats} stats */
export function showMemory({ memory, tiers }) {
  fill("memory-note", `${size(memory.used)} of ${size(memory.budget)}`);
  const parts = TIERS.filter((tier) => tiers[tier].bytes).map((tier) => {
    const part = make("span", tier);
    part.style.width = `max(3px, ${percent(tiers[tier].bytes / memory.budget)})`;
    return part;
  });
  fill("memory-bar", ...parts);
  const rows = TIERS.map((tier) => {
    const { entries, bytes, lifetime_seconds: lifetime } = tiers[tier];
    const cells = [make("span", `key ${tier}`, tier), count(entries), size(bytes), span(lifetime)];
    return make("tr", "", ...cells.map((cell) => make("td", "", cell)));
  });
  fill("memory", ...rows);
}

/** @param {Fleet | null} fleet */
function fleetRow(fleet) {
  if (!fleet) return row(make("div", "", "Fleet"), chip("ended", "not in use"));
  const silent = fleet.silent?.length ? counted(fleet.silent.length, "silent node") : null;
  const figures = [counted(fleet.errors, "error"), `${count(fleet.undelivered)} undelivered`];
  const note = [...figures, silent, fleet.trouble].filter(Boolean).join(" · ");
  const trouble = !fleet.connected ? "cut off" : fleet.breaker_open ? "failing" : null;
  return row(noted("Fleet", note), trouble ? chip("bad", trouble) : chip("good", "connected"));
}

/** @param {Stats} stats */
export function showHealth(stats) {
  const upstreams = stats.upstreams.map(({ url, up, in_flight: flying }) =>
    row(query(url), make("span", "muted", `${flying} in flight`), up ? chip("good", "up") : chip("bad", "down")),
  );
  const errors = counted(stats.backend_errors, "backend error");
  const strain = `${errors} · ${count(stats.waiting)} waiting · ${count(stats.shed)} shed`;
  fill("health", ...upstreams, row(make("small", "", strain)), fleetRow(stats.fleet));
}

/** @param {Burst} burst */
function burstRow(burst) {
  const time = (/** @type {string} */ text) => new Date(text).toLocaleTimeString();
  const when = burst.end ? `ended ${time(burst.end)}` : `since ${time(burst.start)}`;
  const counts = `peak ${count(burst.peak)}, expected ${rate(burst.expected)}`;
  const age = burst.age_seconds;
  const refreshed = age === null ? "not stored" : `refreshed ${span(Math.floor(age))} ago`;
  const state = burst.active ? chip("burst", `${count(burst.count)} now`) : chip("ended");
  return row(noted(query(burst.query), `${when} · ${counts}`), curve(burst), noted(state, refreshed));
}

/** @param {Burst[]} bursts @param {About} about */
export function showBursts(bursts, about) {
  fill("burst-unit", `requests in ${span(about.burst_window_seconds)}`);
  const newest = bursts.toSorted(
    (a, b) => Number(b.active) - Number(a.active) || Date.parse(b.start) - Date.parse(a.start),
  );
  const rows = newest.slice(0, BURSTS_SHOWN).map(burstRow);
  const more = bursts.length - rows.length;
  if (more) rows.push(make("li", "muted", `and ${count(more)} more, at /bursts`));
  list("bursts", rows, "None yet. A query that takes off shows here within seconds.");
}

/** @param {Stats} stats @param {About} about */
export function showBurstButton(stats, about) {
  const button = find("start-burst", HTMLButtonElement);
  // A burst in the detector's first window would be taken for the baseline.
  const wait = Math.ceil(about.burst_window_seconds) + 1 - stats.uptime_seconds;
  button.hidden = !about.demo;
  button.disabled = wait > 0;
  fill("start-burst", wait > 0 ? `Learning the baseline: ${wait} s` : "Start a burst");
}

/** @param {Top[]} top */
export function showTop(top) {
  const rows = top.map((each) =>
    row(
      each.variant ? noted(query(each.query), each.variant) : query(each.query),
      each.tier ? chip(each.tier) : chip("miss", "not stored"),
      make("span", "count", count(each.count)),
    ),
  );
  list("top", rows, "No searches yet.");
}

/** @param {Stats} stats @param {About} about */
export function showReasons(stats, { reasons }) {
  const rows = Object.entries(stats.not_cached)
    .sort(([, a], [, b]) => b - a)
    .map(([label, times]) =>
      row(noted(make("code", "", label), reasons[label] ?? ""), make("span", "count", count(times))),
    );
  list("reasons", rows, "Nothing has been left out of the cache.");
}

/** @param {import("./api.js").Folding[]} paths */
export function showFolding(paths) {
  find("folding-card", HTMLElement).hidden = !paths.length;
  const rows = paths.map((own) => {
    const folded = [own.case && "case", own.spacing && "spacing"].filter(Boolean).join(" and ");
    return row(noted(make("code", "", own.path), own.why), folded ? chip("good", `folds ${folded}`) : chip("ended", "exact"));
  });
  list("folding", rows, "");
}
