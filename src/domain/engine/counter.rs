//! An engine's change counter, which `--watch` asks for.

use std::collections::{BTreeMap, BTreeSet};

use http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Head;
use crate::domain::query::Key;

/// The name that stands for every index.
pub const ALL: &str = "*";

/// What one server says of its data. It is saved in snapshots.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reading {
    /// Rises by a known amount with each write, so that our own can be told from others.
    pub count: Option<u64>,
    /// For each index, a value that changes when a write to it is made or starts to show.
    pub indexes: BTreeMap<String, u64>,
    /// For each index, a value that changes with anything else: settings, aliases or roles.
    pub versions: BTreeMap<String, u64>,
    /// Each alias is listed as an index, so a change touches only the searches that name it.
    pub has_aliases: bool,
    /// The indexes and aliases whose changes it would miss.
    pub uncounted: BTreeSet<String>,
    /// Some counted writes do not show yet.
    pub is_busy: bool,
}

pub trait Counter: Sync {
    /// What to ask. An engine with one count for all is asked about each index only `by_index`.
    fn targets(&self, by_index: bool) -> &'static [&'static str];

    /// What more to ask whenever the last target's answer changes. Its answer comes last, and is
    /// null if there is none.
    fn layout_target(&self) -> Option<&'static str> {
        None
    }

    /// What it takes to be answered, for an error to name.
    fn needs(&self) -> &'static str;

    /// Reads the answers to the targets. `None` if they prove nothing.
    fn read(&self, answers: &[Value]) -> Option<Reading>;

    /// How far a write that succeeded moved the count; `None` if that can't be told. A task
    /// counts when it ends.
    fn counted(&self, _request: Option<&[u8]>, _answer: &[u8]) -> Option<u32> {
        None
    }

    /// Whether it counts this request even if that changes nothing.
    fn logs(&self, _request: Head) -> bool {
        false
    }

    /// Whether such a request, with this status, came far enough to be counted.
    fn has_logged(&self, status: StatusCode) -> bool {
        status.is_success() || matches!(status.as_u16(), 400 | 404 | 409)
    }

    /// Whether the count also covers what a search with this target and decoded body reads.
    fn covers(&self, _target: &str, _body: &[u8]) -> bool {
        true
    }
}

pub fn hash(parts: impl IntoIterator<Item = String>) -> u64 {
    let mut parts: Vec<_> = parts.into_iter().collect();
    parts.sort_unstable();
    Key::of(&parts.iter().map(String::as_bytes).collect::<Vec<_>>()).short()
}
