//! Each shard's sequence number moves when it is written, and its count of refreshes when that
//! shows; an idle shard does not refresh until it is searched. The cluster's state has the rest:
//! aliases, mappings, settings and scripts.

use serde_json::Value;

use super::Elasticsearch;
use crate::domain::engine::counter::{ALL, Counter, Reading, hash};
use crate::domain::engine::index_settings::named;

/// The parts of the cluster's metadata that apply only to later writes, or to nothing searched.
const INERT: [&str; 7] = [
    "cluster_coordination",
    "component_template",
    "index-graveyard",
    "index_template",
    "indices",
    "ingest",
    "templates",
];

impl Counter for Elasticsearch {
    fn needs(&self) -> &'static str {
        "a user with the monitor privilege on the cluster and on all indexes, the restricted ones too"
    }

    fn targets(&self, _by_index: bool) -> &'static [&'static str] {
        &[
            "/_stats/refresh?level=shards&expand_wildcards=open,hidden&filter_path=_shards.failed,indices.*.uuid,\
             indices.*.shards.*.routing.primary,indices.*.shards.*.seq_no.max_seq_no,\
             indices.*.shards.*.refresh.external_total",
            "/_cluster/state/version",
        ]
    }

    fn layout_target(&self) -> Option<&'static str> {
        Some(
            "/_cluster/state/metadata?expand_wildcards=all&filter_path=-metadata.indices.*.mappings",
        )
    }

    fn read(&self, answers: &[Value]) -> Option<Reading> {
        let [stats, state, layout] = answers else { return None };
        if stats["_shards"]["failed"] != 0 {
            return None;
        }
        let (mut reading, mut count, mut whole) =
            (Reading::default(), 0_u64, vec![state["cluster_uuid"].to_string()]);
        for (name, index) in stats["indices"].as_object().into_iter().flatten() {
            let mut parts = vec![index["uuid"].to_string()];
            for (shard, copies) in index["shards"].as_object()? {
                for copy in copies.as_array()? {
                    let written = copy["seq_no"]["max_seq_no"].as_i64()?;
                    parts.push(format!(
                        "{shard} {written} {}",
                        copy["refresh"]["external_total"].as_u64()?
                    ));
                    if copy["routing"]["primary"] == true && !is_internal(name) {
                        count = count.saturating_add_signed(written.saturating_add(1));
                    }
                }
            }
            if holds_roles(name) {
                whole.append(&mut parts);
            } else if !is_internal(name) {
                *reading.indexes.entry(searched_as(name).into()).or_default() ^= hash(parts);
            }
        }
        match layout["metadata"]["indices"].as_object() {
            Some(indexes) => {
                let rest = layout["metadata"]
                    .as_object()?
                    .iter()
                    .filter(|(part, _)| !INERT.contains(&part.as_str()));
                whole.extend(rest.map(|(part, value)| format!("{part} {value}")));
                reading.has_aliases = true;
                for (name, index) in indexes {
                    add_layout(&mut reading, name, index, stats["indices"].get(name).is_some());
                }
            }
            None => whole.push(state.get("version")?.to_string()),
        }
        *reading.versions.entry(ALL.into()).or_default() ^= hash(whole);
        Some(Reading { count: Some(count), ..reading })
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

    /// Another cluster's indexes are not counted here, nor the engine's own.
    fn covers(&self, target: &str, body: &[u8]) -> bool {
        let are_counted =
            |names: &str| !names.contains(':') && !names.split(['/', ',', '"']).any(is_internal);
        let names_are_counted = |json: Result<Value, _>| {
            let (Ok(json), mut names) = (json, Vec::new()) else { return false };
            ["index", "indices"].iter().for_each(|member| named(&json, member, &mut names));
            names.iter().all(|names| are_counted(&names.to_string()))
        };
        are_counted(&crate::domain::query::unescaped(target.split('?').next().unwrap_or_default()))
            && serde_json::Deserializer::from_slice(body).into_iter().all(names_are_counted)
    }
}

/// Adds an index's metadata, and gives each of its aliases all that is known of it.
fn add_layout(reading: &mut Reading, name: &str, index: &Value, has_stats: bool) {
    let aliases = index["aliases"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let is_counted = (has_stats || index["state"] == "close") && !is_internal(name);
    let version = hash([index.to_string()]);
    let written = reading.indexes.get(searched_as(name)).copied().unwrap_or_default();
    for known_as in aliases.chain([name]).filter(|known_as| !is_internal(known_as)).map(searched_as)
    {
        if !is_counted {
            reading.uncounted.insert(known_as.into());
        }
        *reading.versions.entry(known_as.into()).or_default() ^= version;
        if known_as != searched_as(name) {
            *reading.indexes.entry(known_as.into()).or_default() ^= written;
        }
    }
    if holds_roles(name) && !has_stats {
        reading.uncounted.insert(ALL.into());
    }
}

/// Searches name a data stream, not the index behind it.
fn searched_as(index: &str) -> &str {
    if index.starts_with('.') { ALL } else { index }
}

/// What any user may see is in there.
fn holds_roles(index: &str) -> bool {
    let version = index.strip_prefix(".security-");
    index == ".opendistro_security"
        || version.is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
}

/// The engine and its tools write to these all the time. Those of a data stream are the user's.
fn is_internal(index: &str) -> bool {
    index.strip_prefix(".ds-").unwrap_or(index).starts_with('.')
}
