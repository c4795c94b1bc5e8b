//! Meilisearch's documents.

use http::Method;
use serde_json::{Value, json};

use super::Meilisearch;
use crate::domain::engine::call::{Call, Format};
use crate::domain::engine::documents::{
    Asked, Batch, Documents, decoded, encoded, has_only, has_only_members, json_lines, match_by_id,
    text_of, unknown,
};
use crate::domain::engine::engines::syntax::filter_words;
use crate::domain::predict::{
    Action, Before, Clause, Document, Hit, Schema, Search, Spelling, id_of,
};

/// The parameters that only choose among, order or present the documents with the query's words.
const SEARCH_PARAMS: &[&str] = &[
    "attributesToCrop",
    "attributesToHighlight",
    "attributesToRetrieve",
    "attributesToSearchOn",
    "cropLength",
    "cropMarker",
    "distinct",
    "facets",
    "filter",
    "highlightPostTag",
    "highlightPreTag",
    "hitsPerPage",
    "indexUid",
    "limit",
    "locales",
    "matchingStrategy",
    "offset",
    "page",
    "q",
    "rankingScoreThreshold",
    "showMatchesPosition",
    "showRankingScore",
    "showRankingScoreDetails",
    "sort",
];

impl Documents for Meilisearch {
    fn schema_target(&self, call: &Call) -> Option<String> {
        let ["indexes", index, "documents", ..] = call.segments()[..] else { return None };
        (!call.params.has("primaryKey")).then(|| format!("/indexes/{index}"))
    }

    fn schema(&self, answer: Option<&Value>) -> Schema {
        let id_field = answer.and_then(|index| index["primaryKey"].as_str());
        Schema { id_field: id_field.map(Into::into), ..Schema::default() }
    }

    fn batch(&self, call: &Call, body: &[u8], schema: &Schema) -> Option<Batch> {
        let ["indexes", index, "documents", ref rest @ ..] = call.segments()[..] else {
            return None;
        };
        // A write that names another key than the index's fails.
        let id_field =
            call.params.values("primaryKey").next().map(Into::into).or(schema.id_field.clone())?;
        let values = || match call.declared_format(body) {
            Format::Lines => json_lines(body),
            Format::Json => match serde_json::from_slice(body).ok()? {
                Value::Array(values) => Some(values),
                value => Some(vec![value]),
            },
            Format::Form | Format::Raw => None,
        };
        let deletion = |id: String| Document::new(Some(id), Action::Delete, Value::Null);
        let documents: Option<Vec<_>> = match (call.method, rest) {
            _ if !has_only(call, &["primaryKey", "customMetadata", "skipCreation"]) => None,
            (&Method::POST | &Method::PUT, []) => {
                let action =
                    if call.method == Method::PUT { Action::Merge } else { Action::Replace };
                let document = |fields: Value| {
                    Some(Document::new(Some(id_of(&fields[&id_field])?), action, fields))
                };
                values()?.into_iter().map(document).collect()
            }
            (&Method::POST, ["delete-batch"]) => {
                values()?.iter().map(|id| id_of(id).map(deletion)).collect()
            }
            (&Method::DELETE, [id]) => Some(vec![deletion(decoded(id)?)]),
            _ => None,
        };
        let folder = format!("/indexes/{index}/documents");
        Some(Batch::new(&id_field, documents?, |_, ids| {
            Some(match ids[..] {
                [id] if !matches!(id, "fetch" | "delete" | "edit" | "delete-batch") => {
                    (format!("{folder}/{}", encoded(id)), None)
                }
                _ => (format!("{folder}/fetch"), Some(json!({ "ids": ids, "limit": ids.len() }))),
            })
        }))
    }

    fn found(
        &self,
        status: u16,
        answer: &[u8],
        documents: &[Document],
        id: &str,
    ) -> Option<Vec<Before>> {
        let answer: Value = serde_json::from_slice(answer).ok()?;
        let is_single = unknown(documents).count() == 1;
        match status {
            200 if is_single && answer.get(id).is_some() => match_by_id(&[answer], documents, id),
            200 => match_by_id(answer["results"].as_array()?, documents, id),
            404 if answer["code"] == "document_not_found" => match_by_id(&[], documents, id),
            _ => None,
        }
    }

    fn searches<'a>(&self, asked: &Asked, answer: &'a Value) -> Option<Vec<Search<'a>>> {
        match (asked.segments, asked.bodies.first()) {
            (["indexes", _, "search"], Some(body)) => Some(vec![search(body, answer)?]),
            (["indexes", _, "search"], None) => {
                Some(vec![search(&asked.params.iter().cloned().collect(), answer)?])
            }
            (["multi-search"], Some(body)) if body["federation"].is_null() => {
                let (queries, results) =
                    (body["queries"].as_array()?, answer["results"].as_array()?);
                let searches =
                    queries.iter().zip(results).map(|(query, result)| search(query, result));
                (queries.len() == results.len()).then(|| searches.collect())?
            }
            _ => None,
        }
    }
}

/// It drops words from a query, and any may be a stop word, so one word is enough for a match.
fn search<'a>(params: &Value, result: &'a Value) -> Option<Search<'a>> {
    if !has_only_members(params, SEARCH_PARAMS) {
        return None;
    }
    let query = params["q"].as_str().unwrap_or_default();
    let negates = query.split_whitespace().any(|token| token.starts_with('-'));
    // The items of a list must all hold; a list within it is a choice.
    let filter = &params["filter"];
    let conditions = filter.as_array().map_or(std::slice::from_ref(filter), Vec::as_slice);
    let texts = conditions.iter().filter_map(Value::as_str).filter(|text| !text.starts_with('['));
    let mut clauses: Vec<_> = texts.flat_map(|text| filter_words(text, " AND ")).collect();
    clauses.extend(Clause::any_word(query, Spelling::Loose).filter(|_| !negates));
    let is_among = |name, values: &[&str]| values.contains(&&*text_of(&params[name]));
    let hits = result["hits"].as_array()?.iter().map(|document| Hit { id: None, document });
    Some(Search {
        clauses,
        fields: None,
        hits: hits.collect(),
        skips_hits: !is_among("offset", &["null", "0"]) || !is_among("page", &["null", "1"]),
        only_counts: ["limit", "hitsPerPage", "page"]
            .into_iter()
            .any(|name| is_among(name, &["0"])),
    })
}
