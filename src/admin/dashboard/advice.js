// Fills what stands above the figures: the advice, and what shadow mode or the audit has found.

import { chip, count, fill, find, make, percent } from "./view.js";

/** @import { Advice, Stats } from "./api.js" */

/** A value as a settings file has it. @param {unknown} value @returns {string} */
function toml(value) {
  if (Array.isArray(value)) return `[${value.map(toml).join(", ")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  return `{ ${Object.entries(value).map(([key, own]) => `${key} = ${toml(own)}`).join(", ")} }`;
}

/** @param {Advice[]} advice */
export function showAdvice(advice) {
  find("advice-card", HTMLElement).hidden = !advice.length;
  const rows = advice.map(({ id, message, settings }) => {
    const lines = Object.entries(settings).map(([key, own]) => make("code", "", `${key} = ${toml(own)}`));
    return make("li", "row", make("div", "", make("p", "", message), ...lines), chip(id === "differs" ? "bad" : "ended", id));
  });
  fill("advice", ...rows);
}

/** @param {Stats} stats */
export function showAudit({ shadow, audit }) {
  find("audit-card", HTMLElement).hidden = !shadow && !audit.compared;
  fill("audit-title", shadow ? "Shadow mode" : "Audit");
  fill("audit-note", shadow
    ? "Clients get the backend’s own answers. The hits on this page are those that the cache would have served."
    : "A share of the hits is also asked of the backend, and compared.");
  /** @param {string} value @param {string} meaning @param {boolean} isBad */
  const figure = (value, meaning, isBad = false) =>
    make("div", "", make("b", isBad ? "problem" : "", value), make("small", "", meaning));
  const by = audit.differs_by.length ? `, by the ${audit.differs_by.join(" and the ")}` : "";
  fill(
    "audit",
    figure(count(audit.compared), "hits compared"),
    figure(audit.compared ? percent(audit.differed / audit.compared) : "–", `differed: ${count(audit.differed)}`),
    figure(count(audit.data_changed), "as the data changed"),
    figure(count(audit.wrongly_shared), `were for another request${by}`, audit.wrongly_shared > 0),
  );
}
