// A shop's page, opened as ?client=NAME&url=URL&key=KEY&q=TEXT. It shows the titles that it found.

import * as reactive from "@appbaseio/reactivesearch";
import { instantMeiliSearch } from "@meilisearch/instant-meilisearch";
import { createElement } from "react";
import { createRoot } from "react-dom/client";
import TypesenseAdapter from "typesense-instantsearch-adapter";

import { titles } from "./instant.js";

/** @typedef {{_id: string, title: string}} Hit */

// Their own types call some optional properties required.
const { ReactiveBase, ReactiveList, SearchBox } =
  /** @type {Record<string, import("react").ElementType>} */ (/** @type {unknown} */ (reactive));

const { client, url, key, q } = Object.fromEntries(new URLSearchParams(location.search));

/** @type {Record<string, () => Promise<string[]>>} */
const CLIENTS = {
  typesense() {
    const adapter = new TypesenseAdapter({
      server: { apiKey: key, nodes: [{ url }], connectionTimeoutSeconds: 30 },
      additionalSearchParameters: { query_by: "title" },
    });
    return titles(adapter.searchClient, q);
  },

  meilisearch: () => titles(instantMeiliSearch(url, key).searchClient, q),

  reactivesearch,
};

/** The box and the list each send a search. */
async function reactivesearch() {
  const suggested = Promise.withResolvers();
  const listed = Promise.withResolvers();
  const box = createElement(SearchBox, {
    componentId: "box",
    dataField: "title",
    defaultValue: q,
    onError: suggested.reject,
  });
  const list = createElement(ReactiveList, {
    componentId: "list",
    dataField: "title",
    react: { and: "box" },
    renderItem: (/** @type {Hit} */ hit, recordClick = () => {}) =>
      createElement("p", { key: hit._id, className: "hit", onClick: recordClick }, hit.title),
    onData: (/** @type {{data: Hit[]}} */ { data }) =>
      data.length > 0 && listed.resolve(data.map((hit) => hit.title)),
    onError: listed.reject,
  });
  const base = {
    app: "drinks",
    url,
    credentials: `${key}:x`,
    async transformResponse(/** @type {object} */ answer, /** @type {string} */ component) {
      if (component === "box") suggested.resolve(answer);
      return answer;
    },
  };
  const root = createRoot(document.body.appendChild(document.createElement("main")));
  // Components that appear together share a request or not, as timing has it.
  root.render(createElement(ReactiveBase, base, box, null));
  await suggested.promise;
  root.render(createElement(ReactiveBase, base, box, list));
  return listed.promise;
}

const output = document.body.appendChild(document.createElement("output"));
CLIENTS[client]().then(
  (found) => (output.textContent = `done: ${found.sort().join(", ")}`),
  (error) => (output.textContent = `done: ${error.message ?? JSON.stringify(error)}`),
);
