//! Each engine's change counter, which `--watch` asks for.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::domain::query::Key;

/// What one server says of its data.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reading {
    /// Rises by a known amount with each write, so that our own can be told from others.
    pub count: Option<u64>,
    /// Changes with whatever may touch any index.
    pub version: u64,
    /// For each index, a value that changes when a write to it is made or starts to show. The
    /// name `*` stands for all.
    pub indexes: BTreeMap<String, u64>,
    /// Some counted writes do not show yet.
    pub is_busy: bool,
}

pub trait Counter: Sync {
    /// What to ask. An engine with one count for all is asked about each index only `by_index`.
    fn targets(&self, by_index: bool) -> &'static [&'static str];

    /// What it takes to be answered, for an error to name.
    fn needs(&self) -> &'static str;

    /// Reads the answers to the targets. `None` if they prove nothing.
    fn read(&self, answers: &[Value]) -> Option<Reading>;

    /// How far a write that succeeded moved the count; `None` if that can't be told. A task
    /// counts when it ends.
    fn counted(&self, _request: Option<&[u8]>, _answer: &[u8]) -> Option<u32> {
        None
    }

    /// Whether the count also covers what a search with this path and body reads.
    fn covers(&self, _path: &str, _body: &[u8]) -> bool {
        true
    }
}

fn hash(parts: impl IntoIterator<Item = String>) -> u64 {
    let mut parts: Vec<_> = parts.into_iter().collect();
    parts.sort_unstable();
    Key::of(&parts.iter().map(String::as_bytes).collect::<Vec<_>>()).short()
}

/// The index of its Raft log, which every write is an entry of, even one that it then refuses.
pub struct Typesense;

/// An import is logged in pieces of at least this size.
const TYPESENSE_PIECE: usize = 196_605;

impl Counter for Typesense {
    fn needs(&self) -> &'static str {
        "a key that allows status:list"
    }

    fn targets(&self, _by_index: bool) -> &'static [&'static str] {
        &["/status"]
    }

    fn read(&self, answers: &[Value]) -> Option<Reading> {
        // While it starts, it answers with zeros.
        let status = answers.first().filter(|status| status["state"] != "NOT_READY")?;
        let is_busy = status["queued_writes"].as_u64()? > 0;
        Some(Reading {
            count: Some(status["committed_index"].as_u64()?),
            is_busy,
            ..Reading::default()
        })
    }

    fn counted(&self, request: Option<&[u8]>, _answer: &[u8]) -> Option<u32> {
        (request?.len() < TYPESENSE_PIECE).then_some(1)
    }
}

/// The number of finished tasks. The newest task's id would hide one that ends out of turn, and
/// `lastUpdate` misses swaps and dropped indexes.
pub struct Meilisearch;

impl Counter for Meilisearch {
    fn needs(&self) -> &'static str {
        "a key that allows tasks.get, and indexes.get with writes.scope = \"index\""
    }

    fn targets(&self, by_index: bool) -> &'static [&'static str] {
        const TARGETS: [&str; 2] =
            ["/tasks?statuses=succeeded,failed,canceled&limit=1", "/indexes?limit=1000"];
        if by_index { &TARGETS } else { &TARGETS[..1] }
    }

    fn read(&self, answers: &[Value]) -> Option<Reading> {
        let count = Some(answers.first()?["total"].as_u64()?);
        let listing = answers.get(1).and_then(|page| {
            page["results"].as_array().filter(|listed| page["total"] == listed.len())
        });
        let index =
            |index: &Value| Some((index["uid"].as_str()?.to_owned(), hash([index.to_string()])));
        let indexes = listing.into_iter().flatten().map(index).collect::<Option<_>>()?;
        Some(Reading { count, indexes, ..Reading::default() })
    }

    fn counted(&self, _request: Option<&[u8]>, answer: &[u8]) -> Option<u32> {
        serde_json::from_slice::<Value>(answer).ok()?.get("taskUid").map(|_| 1)
    }
}

/// Each shard's sequence number moves when it is written, and its count of refreshes when that
/// shows; an idle shard does not refresh until it is searched. The cluster's state has the rest:
/// aliases, mappings, settings and scripts.
pub struct Elasticsearch;

impl Counter for Elasticsearch {
    fn needs(&self) -> &'static str {
        "a user with the monitor privilege on the cluster and on all indexes"
    }

    fn targets(&self, _by_index: bool) -> &'static [&'static str] {
        &[
            "/_stats/refresh?level=shards&expand_wildcards=open,hidden&filter_path=_shards.failed,indices.*.uuid,\
             indices.*.shards.*.routing.primary,indices.*.shards.*.seq_no.max_seq_no,\
             indices.*.shards.*.refresh.external_total",
            "/_cluster/state/version",
        ]
    }

    fn read(&self, answers: &[Value]) -> Option<Reading> {
        let [stats, state] = answers else { return None };
        if stats["_shards"]["failed"] != 0 {
            return None;
        }
        let version = hash([state.get("version")?.to_string(), state["cluster_uuid"].to_string()]);
        let (mut count, mut indexes) = (0_u64, BTreeMap::new());
        let listed = stats["indices"].as_object().into_iter().flatten();
        for (name, index) in listed.filter(|(name, _)| !is_internal(name)) {
            let mut parts = vec![index["uuid"].to_string()];
            for (shard, copies) in index["shards"].as_object()? {
                for copy in copies.as_array()? {
                    let written = copy["seq_no"]["max_seq_no"].as_i64()?;
                    parts.push(format!(
                        "{shard} {written} {}",
                        copy["refresh"]["external_total"].as_u64()?
                    ));
                    if copy["routing"]["primary"] == true {
                        count = count.saturating_add_signed(written.saturating_add(1));
                    }
                }
            }
            // Searches name a data stream, not the index behind it.
            let name = if name.starts_with('.') { "*" } else { name };
            *indexes.entry(name.to_owned()).or_default() ^= hash(parts);
        }
        Some(Reading { count: Some(count), version, indexes, is_busy: false })
    }

    /// Each document that it wrote has a sequence number in the answer.
    fn counted(&self, _request: Option<&[u8]>, answer: &[u8]) -> Option<u32> {
        let answer: Value = serde_json::from_slice(answer).ok()?;
        let was_written =
            |result: &Value| result.get("_seq_no").is_some() && result["result"] != "noop";
        let Some(items) = answer["items"].as_array() else {
            return Some(was_written(&answer).into());
        };
        let results = items.iter().filter_map(|item| item.as_object()?.values().next());
        results.filter(|result| was_written(result)).count().try_into().ok()
    }

    /// Another cluster's indexes are not counted here.
    fn covers(&self, path: &str, body: &[u8]) -> bool {
        let are_counted =
            |names: &str| !names.contains(':') && !names.split(['/', ',', '"']).any(is_internal);
        let header_is_counted = |line: &[u8]| {
            let header = serde_json::from_slice::<Value>(line);
            line.is_empty()
                || header.is_ok_and(|header| {
                    are_counted(&format!("{}{}", header["index"], header["indices"]))
                })
        };
        let mut headers = body.split(|byte| *byte == b'\n').step_by(2);
        are_counted(&crate::domain::query::unescaped(path))
            && (!path.contains("_msearch") || headers.all(header_is_counted))
    }
}

/// The engine and its tools write to these all the time. Those of a data stream are the user's.
fn is_internal(index: &str) -> bool {
    index.strip_prefix(".ds-").unwrap_or(index).starts_with('.')
}

/// The version of the index that each core's open searcher reads, which moves when a commit shows.
/// A reload gives the core a new start time.
pub struct Solr;

impl Counter for Solr {
    fn needs(&self) -> &'static str {
        "a user with core-admin-read, and a Solr that is not SolrCloud"
    }

    fn targets(&self, _by_index: bool) -> &'static [&'static str] {
        &["/solr/admin/cores?action=STATUS&wt=json"]
    }

    fn read(&self, answers: &[Value]) -> Option<Reading> {
        let mut indexes = BTreeMap::new();
        for (name, core) in answers.first()?["status"].as_object()? {
            // In SolrCloud, other nodes have shards and aliases that this one does not tell of.
            if core.get("cloud").is_some() {
                return None;
            }
            let parts = [core["index"].get("version")?.to_string(), core["startTime"].to_string()];
            indexes.insert(name.clone(), hash(parts));
        }
        Some(Reading { indexes, ..Reading::default() })
    }
}
