//! Whether an answer is complete, and whether a request lets that be seen.

use std::collections::HashMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::is_multi;
use crate::domain::engine::call::Call;
use crate::domain::engine::{bypass_if, read_answer};
use crate::support::reason::Reason;

/// ReactiveSearch's answer has one of the engine's under the id of each query, beside its settings.
pub fn judge(answer: &[u8], is_reactive: bool) -> Result<(), Reason> {
    let mut is_partial = read_answer::<Flags>(answer)?.is_partial();
    if is_reactive {
        let parts: HashMap<String, &RawValue> = read_answer(answer)?;
        for part in parts.values().map(|part| part.get()).filter(|part| part.starts_with('{')) {
            is_partial |= read_answer::<Flags>(part.as_bytes())?.is_partial();
        }
    }
    bypass_if([(is_partial, Reason::Partial)])
}

/// Whether a `filter_path` could drop a flag that marks the answer as partial.
pub fn hides_flags(filter: &str, call: &Call) -> bool {
    let (excluded, included): (Vec<_>, Vec<_>) =
        filter.split(',').map(str::trim).partition(|path| path.starts_with('-'));
    let flags = ["-timed_out", "-_shards", "-_clusters", "-responses"];
    let drops_one = |path: &&str| {
        path.split('.').next().is_some_and(|first| first.contains('*') || flags.contains(&first))
    };
    let keeps = |flag| included.contains(&flag);
    let is_remote = call.path.contains(':') || call.path.to_ascii_lowercase().contains("%3a");
    let keeps_all = (keeps("timed_out") || call.segments().last() == Some(&"_count"))
        && (keeps("_shards")
            || keeps("_shards.*")
            || ["_shards.total", "_shards.successful"].into_iter().all(keeps))
        && (keeps("_clusters") || !is_remote)
        && !is_multi(call)
        && !call.path.contains("_reactivesearch");
    excluded.iter().any(drops_one) || !(included.is_empty() || keeps_all)
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Flags {
    timed_out: bool,
    error: Option<IgnoredAny>,
    #[serde(rename = "_shards")]
    shards: Counts,
    #[serde(rename = "_clusters")]
    clusters: Counts,
    responses: Vec<Flags>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Counts {
    total: u64,
    successful: Option<u64>,
    failed: u64,
    skipped: u64,
    partial: u64,
    running: u64,
}

impl Counts {
    /// OpenSearch does not count a shard that is unavailable as failed.
    fn lacks_some(&self) -> bool {
        self.successful.is_some_and(|successful| successful < self.total)
            || [self.failed, self.partial, self.running] != [0; 3]
    }
}

impl Flags {
    /// A skipped shard had nothing to match, and counts as successful. A skipped cluster was out
    /// of reach.
    fn is_partial(&self) -> bool {
        self.timed_out
            || self.error.is_some()
            || self.shards.lacks_some()
            || self.clusters.lacks_some()
            || self.clusters.skipped > 0
            || self.responses.iter().any(Self::is_partial)
    }
}
