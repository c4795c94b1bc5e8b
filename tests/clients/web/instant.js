// An InstantSearch page without markup: a search box, hits and a facet.

import instantsearch from "instantsearch.js/es/index.js";
import {
  connectHits,
  connectRefinementList,
  connectSearchBox,
} from "instantsearch.js/es/connectors/index.js";

/**
 * Searches for `query`, and gives the titles of the hits.
 * @param {unknown} adapter Each adapter types the same interface in its own way.
 * @param {string} query
 * @returns {Promise<string[]>}
 */
export function titles(adapter, query) {
  return new Promise((resolve, reject) => {
    const page = instantsearch({
      indexName: "drinks",
      searchClient: /** @type {import("instantsearch.js").SearchClient} */ (adapter),
      initialUiState: { drinks: { query } },
      future: { preserveSharedStateOnUnmount: true },
    });
    page.addWidgets([
      connectSearchBox(() => {})({}),
      connectRefinementList(() => {})({ attribute: "owner" }),
      connectHits(({ items }, beforeResults) => {
        if (!beforeResults) resolve(items.map((hit) => hit.title));
      })({}),
    ]);
    page.on("error", reject);
    page.start();
  });
}
