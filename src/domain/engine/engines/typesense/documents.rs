//! Typesense's documents.

use std::collections::BTreeMap;

use http::Method;
use serde_json::Value;

use super::Typesense;
use crate::domain::engine::call::Call;
use crate::domain::engine::documents::{
    Asked, Batch, Documents, decoded, encoded, has_only, json_lines, match_by_id, text_of, unknown,
};
use crate::domain::engine::engines::syntax::filter_words;
use crate::domain::predict::{
    Action, Before, Clause, Document, Hit, Schema, Search, Spelling, tokens,
};

/// It refuses a longer query string.
const LONGEST_FILTER: usize = 3500;
const WRITE_PARAMS: &[&str] = &[
    "action",
    "batch_size",
    "dirty_values",
    "ignore_not_found",
    "return_doc",
    "return_id",
    "x-typesense-api-key",
];
/// With one of these, a search matches by more than its words, or by parameters that we can't see.
const BEYOND_WORDS: &[&str] = &["vector_query", "voice_query", "preset", "infix", "pinned_hits"];
/// With one of these, it may leave out words although all of them have matched.
const DROPS_WORDS: &[&str] = &[
    "drop_tokens_mode",
    "drop_tokens_threshold",
    "exhaustive_search",
    "split_join_tokens",
    "stopwords",
    "typo_tokens_threshold",
];

impl Documents for Typesense {
    fn schema_target(&self, call: &Call) -> Option<String> {
        let ["collections", collection, "documents", ..] = call.segments()[..] else { return None };
        Some(format!("/collections/{collection}"))
    }

    fn schema(&self, answer: Option<&Value>) -> Schema {
        let order = answer.and_then(|schema| schema["default_sorting_field"].as_str());
        // A locale brings a tokenizer of its own.
        let is_plain = |field: &Value| {
            field["stem"] != true && field["locale"].as_str().is_none_or(str::is_empty)
        };
        let fields = answer.and_then(|schema| schema["fields"].as_array());
        Schema {
            id_field: None,
            ranking: order.map(|field| vec![field.to_owned()]),
            has_no_stems: fields.is_some_and(|fields| fields.iter().all(is_plain)),
        }
    }

    fn batch(&self, call: &Call, body: &[u8], _schema: &Schema) -> Option<Batch> {
        let ["collections", collection, "documents", ref rest @ ..] = call.segments()[..] else {
            return None;
        };
        // It reads a plus sign in a path as a space.
        let in_path = |id: &str| decoded(&id.replace('+', " "));
        let documents = match (call.method, rest) {
            (&Method::DELETE, []) if has_only(call, &[WRITE_PARAMS, &["filter_by"]].concat()) => {
                let [filter] = &call.params.values("filter_by").collect::<Vec<_>>()[..] else {
                    return None;
                };
                let deletion = |id| Document::new(Some(id), Action::Delete, Value::Null);
                listed_ids(filter)?.into_iter().map(deletion).collect()
            }
            _ if !has_only(call, WRITE_PARAMS) => return None,
            (&Method::POST, [] | ["import"]) => {
                let action = match call.params.values("action").next_back().as_deref() {
                    None | Some("create") => Action::Create,
                    Some("upsert") => Action::Replace,
                    Some("update") => Action::Patch,
                    Some("emplace") => Action::Merge,
                    Some(_) => return None,
                };
                let document = |fields: Value| {
                    Document::new(fields["id"].as_str().map(Into::into), action, fields)
                };
                json_lines(body)?.into_iter().map(document).collect()
            }
            (&Method::PATCH, [id]) => {
                vec![Document::new(
                    Some(in_path(id)?),
                    Action::Patch,
                    serde_json::from_slice(body).ok()?,
                )]
            }
            (&Method::DELETE, [id]) => {
                vec![Document::new(Some(in_path(id)?), Action::Delete, Value::Null)]
            }
            _ => return None,
        };
        if documents.iter().any(|document| document.fields.get("$operations").is_some()) {
            return None;
        }
        let folder = format!("/collections/{collection}/documents");
        Some(Batch::new("id", documents, |_, ids| match ids[..] {
            [id] if !matches!(id, "search" | "export") => {
                Some((format!("{folder}/{}", encoded(id)), None))
            }
            _ => {
                let filter = encoded(&format!("id:[`{}`]", ids.join("`,`")));
                let fits = filter.len() < LONGEST_FILTER && !ids.iter().any(|id| id.contains('`'));
                fits.then(|| (format!("{folder}/export?filter_by={filter}"), None))
            }
        }))
    }

    fn found(
        &self,
        status: u16,
        answer: &[u8],
        documents: &[Document],
        id: &str,
    ) -> Option<Vec<Before>> {
        match status {
            200 => match_by_id(&json_lines(answer)?, documents, id),
            404 if unknown(documents).count() == 1 => Some(vec![Before::Absent]),
            _ => None,
        }
    }

    fn searches<'a>(&self, asked: &Asked, answer: &'a Value) -> Option<Vec<Search<'a>>> {
        let common = || asked.params.iter().map(|(name, value)| (name.clone(), value.clone()));
        let Some(body) = asked.bodies.first() else {
            return Some(vec![search(&common().collect(), answer, asked.has_scoped_key)?]);
        };
        let (searches, results) = (body["searches"].as_array()?, answer["results"].as_array()?);
        let one = |(query, result): (&Value, &'a Value)| {
            let mut params: BTreeMap<_, _> = common().collect();
            for (name, value) in query.as_object()? {
                // Versions differ on which of two values counts.
                let value = text_of(value);
                if params.insert(name.clone(), value.clone()).is_some_and(|old| old != value) {
                    return None;
                }
            }
            search(&params, result, asked.has_scoped_key)
        };
        (searches.len() == results.len())
            .then(|| searches.iter().zip(results).map(one).collect())?
    }
}

/// Clients delete a batch by a filter such as `id:[1,2]`.
fn listed_ids(filter: &str) -> Option<Vec<String>> {
    let list = filter.trim().strip_prefix("id:")?.trim_start_matches(['=', ' ']);
    let ids = list.strip_prefix('[')?.strip_suffix(']')?.split(',');
    let is_plain =
        |id: &&str| !id.is_empty() && id.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
    ids.map(|id| Some(id.trim().trim_matches('`')).filter(is_plain).map(Into::into)).collect()
}

fn search<'a>(
    params: &BTreeMap<String, String>,
    result: &'a Value,
    has_scoped_key: bool,
) -> Option<Search<'a>> {
    let param = |name| params.get(name).map_or("", String::as_str);
    let has_any = |names: &[&str]| names.iter().any(|name| params.contains_key(*name));
    let joins = params.iter().any(|(name, value)| name != "q" && value.contains('$'));
    let groups =
        result["grouped_hits"].as_array().map_or(std::slice::from_ref(result), Vec::as_slice);
    let lists = groups.iter().map(|group| group["hits"].as_array()).collect::<Option<Vec<_>>>()?;
    let found: Vec<_> = lists.into_iter().flatten().collect();
    let is_semantic = found.iter().any(|hit| hit.get("vector_distance").is_some());
    if has_any(BEYOND_WORDS) || joins || is_semantic {
        return None;
    }
    let hit = |hit: &&'a Value| Hit {
        id: Some(("id", &hit["document"]["id"])),
        document: &hit["document"],
    };
    let hits: Vec<_> = found.iter().map(hit).collect();

    let (query, searched) = (param("q"), param("query_by"));
    let is_negation = |token: &str| token.starts_with('-');
    // It corrects typos, and then drops words, only until something matches. Its first hit shows
    // how far it had to go.
    let first = found.first().filter(|_| !has_any(DROPS_WORDS) && !has_scoped_key);
    let spelling = first.and_then(|hit| {
        let is_exact = has_every_word(&hit["document"], searched, query, !has_any(&["prefix"]));
        let info = &hit["text_match_info"];
        let kept_all = info["tokens_matched"] == query.split_whitespace().count()
            && info.get("num_tokens_dropped").is_none_or(|dropped| dropped == 0);
        if is_exact { Some(Spelling::Exact) } else { kept_all.then_some(Spelling::Loose) }
    });
    let mut clauses = filter_words(param("filter_by"), "&&");
    match (query.split_whitespace(), spelling) {
        (words, _) if words.clone().any(is_negation) => {}
        (words, Some(spelling)) => {
            clauses.extend(words.filter_map(|word| Clause::whole_token(word, spelling)))
        }
        (_, None) => clauses.extend(Clause::any_word(query, Spelling::Loose)),
    }

    let naming = ["query_by", "filter_by", "sort_by", "facet_by", "facet_query", "group_by"];
    let fields = naming.map(param).join(" ");
    Some(Search {
        clauses,
        fields: (!has_scoped_key && !fields.contains('*')).then_some(fields),
        hits,
        skips_hits: !matches!(param("page"), "" | "0" | "1")
            || !matches!(param("offset"), "" | "0"),
        only_counts: param("per_page") == "0" || param("limit") == "0",
    })
}

fn has_every_word(document: &Value, fields: &str, query: &str, last_is_prefix: bool) -> bool {
    let values = fields
        .split(',')
        .map(|field| field.trim().split('.').fold(document, |parent, name| &parent[name]));
    let items = values
        .flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
    let own: Vec<_> = items.filter_map(Value::as_str).flat_map(tokens).collect();
    let wanted = tokens(query);
    wanted.iter().enumerate().all(|(place, word)| {
        let is_prefix = last_is_prefix && place + 1 == wanted.len();
        own.iter().any(|token| token == word || (is_prefix && token.starts_with(word)))
    })
}
