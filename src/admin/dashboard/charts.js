// Turns counters into rates, and draws them: the stacked chart and a burst's curve.

import { fill, make, rate } from "./view.js";

/** @import { Burst, Stats } from "./api.js" */
/** @typedef {{at: number, stats: Stats}} Sample */
/** @typedef {(stats: Stats) => number} Counter */

const SHOWN_SECONDS = 120;

/** Bottom first. Together they count every request. @type {[string, Counter][]} */
const LAYERS = [
  ["static", (stats) => stats.tiers.static.hits],
  ["dynamic", (stats) => stats.tiers.dynamic.hits],
  ["fleet", (stats) => stats.fleet?.hits ?? 0],
  ["burst", (stats) => stats.tiers.burst.hits],
  ["miss", (stats) => stats.misses],
  ["bypass", (stats) => stats.bypasses],
];

/** The latest readings of /stats. */
export class Readings {
  /** @type {Sample[]} */
  samples = [];

  /** @param {Stats} stats */
  add(stats) {
    const at = performance.now() / 1000;
    const last = this.samples.at(-1)?.stats;
    const restarted =
      last && (stats.uptime_seconds < last.uptime_seconds || stats.requests < last.requests);
    const kept = restarted ? [] : this.samples.filter((old) => at - old.at < SHOWN_SECONDS + 3);
    this.samples = [...kept, { at, stats }];
  }

  /**
   * A counter's rise a second, lately; 0 until there are two readings.
   * @param {Counter} counter @param {number} readings how many to look back
   */
  rate(counter, readings = 3) {
    const recent = this.samples.slice(-readings - 1);
    return recent.length < 2 ? 0 : rise(counter, recent[0], recent[recent.length - 1]);
  }
}

/** @param {Counter} counter @param {Sample} from @param {Sample} to */
const rise = (counter, from, to) =>
  Math.max(0, counter(to.stats) - counter(from.stats)) / (to.at - from.at);

/** @param {string} tag @param {Record<string, string | number>} attributes */
function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  return made;
}

/** @param {number} y */
const rule = (y) => shape("line", { x1: 0, x2: 100, y1: y, y2: y });

/** A round top for the scale, whose quarters are round too. @param {number} most */
function ceiling(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([1.2, 1.6, 2, 2.4, 3.2, 4, 6, 8].find((step) => step * power >= most) ?? 10);
}

/** @param {Readings} readings */
export function drawTraffic(readings) {
  const { samples } = readings;
  const latest = samples[samples.length - 1];
  const layers = LAYERS.filter(([name]) => name !== "fleet" || latest.stats.fleet);
  const columns = samples.slice(1).map((sample, before) => {
    let total = 0;
    const tops = layers.map(([, counter]) => (total += rise(counter, samples[before], sample)));
    return { x: 100 * (1 - (latest.at - sample.at) / SHOWN_SECONDS), edges: [0, ...tops], total };
  });
  const top = ceiling(Math.max(4, ...columns.map(({ total }) => total)));
  /** @param {number} level */
  const edge = (level) => columns.map(({ x, edges }) => `${x},${100 * (1 - edges[level] / top)}`);
  const areas = layers.map(([name], level) =>
    shape("polygon", { class: name, points: [...edge(level), ...edge(level + 1).reverse()].join(" ") }),
  );
  fill("traffic", ...[0, 25, 50, 75, 100].map(rule), ...areas);
  fill("scale", ...[4, 3, 2, 1, 0].map((quarter) => make("span", "", rate((top * quarter) / 4))));
  const keys = layers.map(([name, counter]) =>
    make("span", `key ${name}`, `${name} `, make("b", "", rate(readings.rate(counter)))),
  );
  fill("legend", ...keys);
}

/** The dashed line is what the query's past predicted. @param {Burst} burst */
export function curve({ counts, expected, active }) {
  const top = Math.max(1, expected, ...counts);
  const values = counts.length > 1 ? counts : [expected, counts[0] ?? expected];
  const points = values
    .map((value, at) => `${(100 * at) / (values.length - 1)},${100 * (1 - value / top)}`)
    .join(" ");
  const drawing = shape("svg", {
    class: `curve ${active ? "burst" : "ended"}`,
    viewBox: "0 0 100 100",
    preserveAspectRatio: "none",
    "aria-hidden": "true",
  });
  drawing.append(
    shape("polygon", { points: `0,100 ${points} 100,100` }),
    rule(100 * (1 - expected / top)),
    shape("polyline", { points }),
  );
  return drawing;
}
