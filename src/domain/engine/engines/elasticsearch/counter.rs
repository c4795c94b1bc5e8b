//! Each shard's sequence number moves when it is written, and its count of refreshes when that
//! shows; an idle shard does not refresh until it is searched. The cluster's state has the rest:
//! aliases, mappings, settings and scripts.

use std::collections::BTreeMap;

use serde_json::Value;

use super::Elasticsearch;
use crate::domain::engine::counter::{Counter, Reading, hash};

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
