// Makes elements and words for figures. Strings only ever become text nodes.

/** @typedef {Node | string} Child */

/**
 * @template {Element} T
 * @param {string} id @param {new () => T} type
 * @returns {T}
 */
export function find(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new TypeError(`#${id} is not a ${type.name}`);
  return found;
}

/** @param {string} tag @param {string} classes @param {...Child} children */
export function make(tag, classes, ...children) {
  const made = document.createElement(tag);
  if (classes) made.className = classes;
  made.append(...children);
  return made;
}

/** @param {string} id @param {...Child} children */
export function fill(id, ...children) {
  const parent = find(id, Element);
  const next = make("div", "", ...children);
  const [old, fresh] = [[...parent.childNodes], [...next.childNodes]];
  // Leaving equal content alone keeps a selection, and keeps screen readers quiet.
  if (old.length === fresh.length && old.every((node, at) => node.isEqualNode(fresh[at]))) return;
  parent.replaceChildren(...fresh);
}

/** @param {string} tone @param {string} text */
export const chip = (tone, text = tone) => make("span", `chip ${tone}`, text);

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} value */
export const count = (value) =>
  value < 100000 ? Math.round(value).toLocaleString("en") : compact.format(value);

/** @param {number} value */
export const rate = (value) => (value > 0 && value < 9.95 ? value.toFixed(1) : count(value));

/** @param {number} share */
export const percent = (share) => `${(100 * share).toFixed(1)}%`;

/** @param {number} value @param {string} one @param {string} many */
export const counted = (value, one, many = `${one}s`) =>
  `${count(value)} ${value === 1 ? one : many}`;

/** @param {number} value @param {[number, string][]} units smallest first */
function scaled(value, units) {
  const [unit, name] = units.findLast(([least]) => value >= least) ?? units[0];
  return `${Number((value / unit).toFixed(value < 100 * unit ? 1 : 0))} ${name}`;
}

/** @param {number} bytes */
export const size = (bytes) =>
  scaled(bytes, [[1, "B"], [2 ** 10, "KiB"], [2 ** 20, "MiB"], [2 ** 30, "GiB"]]);

/** @param {number} seconds */
export const span = (seconds) =>
  scaled(seconds, [[1, "s"], [60, "min"], [3600, "h"], [86400, "d"]]);
