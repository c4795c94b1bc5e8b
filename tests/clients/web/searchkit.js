// Searchkit, which runs on a site's server. Takes URL and TEXT, and prints the titles that it found.

import connect from "@searchkit/instantsearch-client";
import Searchkit from "searchkit";

import { titles } from "./instant.js";

const [host, query] = process.argv.slice(2);
const searchkit = new Searchkit({
  connection: { host },
  search_settings: {
    search_attributes: ["title"],
    result_attributes: ["title"],
    highlight_attributes: ["title"],
    facet_attributes: [{ attribute: "owner", field: "owner.keyword", type: "string" }],
  },
});
// Its own query needs `bool_prefix`, which is newer than the Elasticsearch of these tests.
const adapter = connect(searchkit, { getQuery: (text) => [{ match: { title: text } }] });
titles(adapter, query).then((found) => console.log(found.sort().join(", ")));
