//! Elasticsearch's and OpenSearch's documents.

use http::Method;
use serde_json::{Value, json};

use super::Elasticsearch;
use crate::domain::engine::call::{Call, Format};
use crate::domain::engine::documents::{
    Asked, Batch, Documents, decoded, has_only, has_only_members, json_lines, text_of, unknown,
};
use crate::domain::engine::engines::syntax;
use crate::domain::predict::{
    Action, Before, Clause, Document, Hit, Schema, Search, Spelling, id_of,
};

const WRITE_PARAMS: &[&str] = &[
    "_source",
    "_source_excludes",
    "_source_includes",
    "filter_path",
    "if_primary_term",
    "if_seq_no",
    "op_type",
    "pretty",
    "refresh",
    "require_alias",
    "retry_on_conflict",
    "routing",
    "timeout",
    "version",
    "version_type",
    "wait_for_active_shards",
];
/// The members of a search that only choose among, order, count or present its query's matches.
const SEARCH_MEMBERS: &[&str] = &[
    "_source",
    "aggregations",
    "aggs",
    "collapse",
    "docvalue_fields",
    "fields",
    "from",
    "highlight",
    "indices_boost",
    "min_score",
    "post_filter",
    "query",
    "rescore",
    "search_after",
    "seq_no_primary_term",
    "size",
    "sort",
    "stats",
    "stored_fields",
    "timeout",
    "track_scores",
    "track_total_hits",
    "version",
];
/// With one of these at any depth, an answer depends on documents that its query does not match.
const BEYOND_MATCHES: &[&str] = &[
    "children",
    "global",
    "has_child",
    "has_parent",
    "index",
    "indexed_shape",
    "inner_hits",
    "more_like_this",
    "parent",
    "percolate",
    "significant_terms",
    "significant_text",
    "top_hits",
];

/// Where a document is, as `_mget` takes it.
type Address = Value;

impl Documents for Elasticsearch {
    fn batch(&self, call: &Call, body: &[u8], _schema: &Schema) -> Option<Batch> {
        let is_json =
            body.is_empty() || matches!(call.declared_format(body), Format::Json | Format::Lines);
        if !is_json || !has_only(call, WRITE_PARAMS) {
            return None;
        }
        let segments =
            call.segments().iter().map(|segment| decoded(segment)).collect::<Option<Vec<_>>>()?;
        let segments: Vec<_> = segments.iter().map(String::as_str).collect();
        let routing = call.params.values("routing").next();
        let address = |index: Option<&str>, id: Option<&str>| json!({ "_index": index, "_id": id, "routing": routing });
        let single = |verb, index, id| {
            Some(vec![document(verb, address(Some(index), id), serde_json::from_slice(body).ok())?])
        };
        let written = match (call.method, &segments[..]) {
            (_, ["_bulk"]) => bulk(body, &address(None, None))?,
            (_, [index, ..]) if index.starts_with('_') => return None,
            (_, [index, "_bulk"]) => bulk(body, &address(Some(index), None))?,
            (&Method::DELETE, [index, "_doc", id]) => single("delete", index, Some(id))?,
            (&Method::POST, [index, "_doc"]) => single("create", index, None)?,
            (
                &Method::POST | &Method::PUT,
                [index, verb @ ("_doc" | "_create" | "_update"), id],
            ) => single(if *verb == "_doc" { "index" } else { &verb[1..] }, index, Some(id))?,
            _ => return None,
        };
        let (documents, addresses): (Vec<_>, Vec<_>) = written.into_iter().unzip();
        let is_unknown: Vec<_> =
            documents.iter().map(|document| document.before == Before::Unknown).collect();
        Some(Batch::new("_id", documents, |places, _| {
            let docs: Vec<_> =
                places.filter(|place| is_unknown[*place]).map(|place| &addresses[place]).collect();
            Some(("/_mget".into(), Some(json!({ "docs": docs }))))
        }))
    }

    fn found(
        &self,
        status: u16,
        answer: &[u8],
        documents: &[Document],
        _id: &str,
    ) -> Option<Vec<Before>> {
        let mut answer: Value = serde_json::from_slice(answer).ok().filter(|_| status == 200)?;
        let docs = answer.get_mut("docs")?.as_array_mut()?;
        let is_whole = docs.len() == unknown(documents).count();
        let before = |doc: &mut Value| match (doc["found"].as_bool(), doc.get_mut("_source")) {
            (Some(true), Some(source)) => Before::Known(source.take()),
            (Some(false), _) => Before::Absent,
            _ => Before::Unknown,
        };
        is_whole.then(|| docs.iter_mut().map(before).collect())
    }

    fn searches<'a>(&self, asked: &Asked, answer: &'a Value) -> Option<Vec<Search<'a>>> {
        let hides = |(name, _): &(String, _)| {
            matches!(&**name, "source" | "filter_path" | "search_pipeline")
        };
        if asked.params.iter().any(hides) {
            return None;
        }
        match (asked.segments.last(), &asked.bodies[..]) {
            (Some(&"_search"), []) => Some(vec![search(asked, &json!({}), answer)?]),
            (Some(&"_search"), [body]) => Some(vec![search(asked, body, answer)?]),
            (Some(&"_msearch"), lines) => {
                let (pairs, results) = (lines.chunks_exact(2), answer["responses"].as_array()?);
                let is_whole = pairs.len() == results.len() && pairs.remainder().is_empty();
                is_whole.then(|| {
                    pairs
                        .zip(results)
                        .map(|(pair, result)| search(asked, &pair[1], result))
                        .collect()
                })?
            }
            _ => None,
        }
    }
}

fn bulk(body: &[u8], default: &Address) -> Option<Vec<(Document, Address)>> {
    let (mut lines, mut written) = (json_lines(body)?.into_iter(), Vec::new());
    while let Some(line) = lines.next() {
        let (verb, details) = line.as_object()?.iter().next()?;
        let mut address = default.clone();
        for (name, value) in details.as_object()? {
            match &**name {
                "_index" | "_id" | "routing" => address[name] = id_of(value)?.into(),
                "pipeline" => return None,
                _ => {}
            }
        }
        let source = if verb == "delete" { None } else { lines.next() };
        written.push(document(verb, address, source)?);
    }
    Some(written)
}

fn document(
    verb: &str,
    mut address: Address,
    source: Option<Value>,
) -> Option<(Document, Address)> {
    let (action, fields) = match verb {
        "index" => (Action::Replace, source?),
        "create" => (Action::Create, source?),
        "delete" => (Action::Delete, Value::Null),
        "update" => {
            let plain = ["doc", "doc_as_upsert", "upsert", "detect_noop", "_source"];
            let source = source.filter(|source| has_only_members(source, &plain))?;
            // Either may become the document, and only their words count.
            (Action::Merge, json!({ "doc": source.get("doc")?, "upsert": source["upsert"] }))
        }
        _ => return None,
    };
    address.as_object_mut()?.retain(|_, value| !value.is_null());
    Some((Document::new(id_of(&address["_id"]), action, fields), address))
}

fn search<'a>(asked: &Asked, body: &Value, result: &'a Value) -> Option<Search<'a>> {
    let is_plain = has_only_members(body, SEARCH_MEMBERS)
        && !names_any(body, BEYOND_MATCHES)
        && result.get("suggest").is_none();
    if !is_plain {
        return None;
    }
    let clauses = match (asked.values("q").last(), body.get("query")) {
        (Some(query), _) => Vec::from_iter(syntax::any_word(query)),
        (None, Some(query)) => clauses(query)?,
        (None, None) => Vec::new(),
    };
    let number = |name| asked.values(name).last().map(Into::into).or(body.get(name).map(text_of));
    let hit = |hit: &'a Value| Hit { id: Some(("_id", &hit["_id"])), document: &hit["_source"] };
    Some(Search {
        clauses,
        fields: None,
        hits: result["hits"]["hits"].as_array()?.iter().map(hit).collect(),
        skips_hits: number("from").is_some_and(|from| from != "0"),
        only_counts: number("size").is_some_and(|size| size == "0"),
    })
}

fn names_any(value: &Value, names: &[&str]) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| names_any(item, names)),
        Value::Object(members) => {
            members.iter().any(|(name, value)| names.contains(&&**name) || names_any(value, names))
        }
        _ => false,
    }
}

/// What a document must have to match. One word of a text is taken to be enough, as it is by default.
fn clauses(query: &Value) -> Option<Vec<Clause>> {
    let (kind, inner) = query.as_object().filter(|object| object.len() == 1)?.iter().next()?;
    let each = |queries: &Value| -> Option<Vec<Vec<Clause>>> {
        match queries {
            Value::Null => Some(Vec::new()),
            Value::Array(queries) => queries.iter().map(clauses).collect(),
            query => Some(vec![clauses(query)?]),
        }
    };
    let one_of = |choices: Vec<Vec<Clause>>| {
        let firsts =
            choices.into_iter().map(|choice| choice.into_iter().next()).collect::<Option<Vec<_>>>();
        Vec::from_iter(firsts.and_then(|firsts| firsts.into_iter().reduce(Clause::or)))
    };
    let words = |options: &Value| {
        let text = options.as_str().or(options["query"].as_str()).or(options["value"].as_str());
        let clause = text.and_then(|text| Clause::any_word(text, Spelling::Loose));
        Vec::from_iter(clause.filter(|_| options.get("zero_terms_query").is_none()))
    };
    Some(match &**kind {
        "bool" => {
            each(&inner["must_not"])?;
            let (required, optional) = (
                [each(&inner["must"])?, each(&inner["filter"])?].concat(),
                each(&inner["should"])?,
            );
            let needs_one = required.is_empty() && inner.get("minimum_should_match").is_none();
            let needs_one = needs_one || text_of(&inner["minimum_should_match"]) == "1";
            [required.concat(), if needs_one { one_of(optional) } else { Vec::new() }].concat()
        }
        "dis_max" => one_of(each(&inner["queries"])?),
        "constant_score" => clauses(&inner["filter"])?,
        "boosting" => clauses(&inner["positive"])?,
        "function_score" | "script_score" | "nested" => each(&inner["query"])?.concat(),
        "match"
        | "match_phrase"
        | "match_phrase_prefix"
        | "match_bool_prefix"
        | "term"
        | "prefix" => {
            // A field such as `_id` is not among a document's words.
            let (field, options) = inner.as_object()?.iter().next()?;
            if field.starts_with('_') { Vec::new() } else { words(options) }
        }
        "multi_match" | "combined_fields" => words(inner),
        "query_string" | "simple_query_string" => {
            Vec::from_iter(syntax::any_word(inner["query"].as_str()?))
        }
        "match_all" | "match_none" | "range" | "exists" | "terms" | "ids" | "wildcard"
        | "regexp" | "fuzzy" | "geo_distance" | "geo_bounding_box" | "rank_feature"
        | "distance_feature" => Vec::new(),
        _ => return None,
    })
}
