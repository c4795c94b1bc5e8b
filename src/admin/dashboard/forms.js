// The controls that ask something of the proxy: explain, purge, and the demo's burst.

import { Refusal, call } from "./api.js";
import { chip, counted, fill, find, make, span } from "./view.js";

/** @import { Explanation, Purged } from "./api.js" */
/** @import { Child } from "./view.js" */

const NOTE_MS = 20000;

/** For each selector, an example and what it takes in. @type {Record<string, [string, string]>} */
const SELECTORS = {
  term: ["shoes", "every search with the words"],
  target: ["/search?q=tea", "every answer for"],
  prefix: ["/products", "every target that starts with"],
  tag: ["catalogue", "every answer tagged"],
  all: ["", "every entry"],
};

/** Shows what `action` gives, or why it failed. @param {string} id @param {() => Promise<Child[]>} action */
async function report(id, action) {
  fill(id, make("span", "muted", "Working…"));
  try {
    fill(id, ...(await action()));
  } catch (error) {
    const known = error instanceof Refusal || error instanceof RangeError;
    const cause = known ? error.message : "The proxy gave no answer, so the outcome is unknown.";
    fill(id, make("span", "problem", cause));
  }
}

/** @param {string} id @param {() => void} action */
export function onSubmit(id, action) {
  find(id, HTMLFormElement).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

function describedRequest() {
  const lines = find("explain-headers", HTMLTextAreaElement).value.split("\n");
  const headers = lines.filter((line) => line.trim()).map((line) => {
    const colon = line.indexOf(":");
    if (colon < 1) throw new RangeError("Write one header a line, as Name: value.");
    return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()];
  });
  return {
    target: find("explain-target", HTMLInputElement).value.trim(),
    method: find("explain-method", HTMLInputElement).value.trim().toUpperCase() || undefined,
    headers: Object.fromEntries(headers),
    body: find("explain-body", HTMLTextAreaElement).value || undefined,
  };
}

async function explain() {
  /** @type {Explanation} */
  const answer = await call("explain", describedRequest());
  const { normalized: normal, age, ttl } = answer;
  const facts = Object.entries({
    reason: answer.reason,
    "outdated by": answer.outdated_by,
    folding: answer.folding,
    tier: answer.tier,
    age: age === null ? null : `${span(age)}, with ${span(ttl ?? 0)} left`,
    request: normal && `${normal.method} ${normal.target}`,
    text: normal?.text,
    body: normal?.body,
    headers: Object.entries(normal?.headers ?? {}).map((pair) => pair.join(": ")).join("; "),
    credentials: normal?.credentials.join(", "),
    variants: answer.variants?.map((own) => `${own.differs_by.join(", ")} (${span(own.age)} old)`).join("; "),
    key: answer.key,
  }).flatMap(([name, value]) => (value ? [make("dt", "", name), make("dd", "", value)] : []));
  return [make("p", "", chip(answer.outcome), " ", answer.explanation), make("dl", "", ...facts)];
}

/** @param {{soft: boolean}} request */
async function purge(request) {
  /** @type {Purged} */
  const { purged, fleet } = await call("purge", request);
  const entries = counted(purged, "entry", "entries");
  const done = request.soft ? `Marked ${entries} stale` : `Purged ${entries}`;
  if (!fleet) return [`${done}.`];
  if (fleet === "delivered") return [`${done} on this node, and told the fleet.`];
  const pending = "Still pending for the fleet: other nodes may serve them until it is delivered.";
  return [`${done} on this node. `, make("span", "problem", pending)];
}

function setUpPurge() {
  const kind = find("purge-kind", HTMLSelectElement);
  const text = find("purge-text", HTMLInputElement);
  const dialog = find("confirm", HTMLDialogElement);
  const followKind = () => {
    text.disabled = kind.value === "all";
    text.placeholder = SELECTORS[kind.value][0];
  };
  kind.addEventListener("change", followKind);
  followKind();
  find("confirm-no", HTMLButtonElement).onclick = () => dialog.close();
  onSubmit("purge", () => {
    const soft = find("purge-soft", HTMLInputElement).checked;
    const request = { [kind.value]: text.disabled || text.value.trim(), soft };
    const what = SELECTORS[kind.value][1] + (text.disabled ? "" : ` “${text.value.trim()}”`);
    fill("question", soft ? `Mark as stale ${what}?` : `Purge ${what}?`);
    find("confirm-yes", HTMLButtonElement).onclick = () => {
      dialog.close();
      report("purged", () => purge(request));
    };
    dialog.showModal();
  });
}

function setUpBurst() {
  let clearing = 0;
  find("start-burst", HTMLButtonElement).addEventListener("click", async () => {
    await report("burst-note", async () => {
      /** @type {{query: string}} */
      const { query } = await call("demo/burst", {});
      return ["A crowd is searching for ", make("b", "", query)];
    });
    clearTimeout(clearing);
    clearing = setTimeout(() => fill("burst-note"), NOTE_MS);
  });
}

export function setUpForms() {
  onSubmit("explain", () => report("explanation", explain));
  setUpPurge();
  setUpBurst();
}
