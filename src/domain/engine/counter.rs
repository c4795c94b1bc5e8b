//! An engine's change counter, which `--watch` asks for.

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

pub fn hash(parts: impl IntoIterator<Item = String>) -> u64 {
    let mut parts: Vec<_> = parts.into_iter().collect();
    parts.sort_unstable();
    Key::of(&parts.iter().map(String::as_bytes).collect::<Vec<_>>()).short()
}
