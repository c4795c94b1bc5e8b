//! What only an index's own settings say, and how to ask for them.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::Value;

use super::{Call, Touches};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IndexSettings {
    /// The longest that a write waits for the engine's own refresh or commit.
    pub refresh: Duration,
    /// When a search is cut off.
    pub cutoff: Option<Duration>,
    /// Its documents are joined to another index's.
    pub has_joins: bool,
    /// It has copies on servers that the one we ask does not speak for.
    pub is_distributed: bool,
    /// Some copies show a write only a while after a refresh or a commit.
    pub lags: bool,
    /// The engine would not say.
    pub is_withheld: bool,
}

impl IndexSettings {
    pub const WITHHELD: Self = Self {
        refresh: Duration::ZERO,
        cutoff: None,
        has_joins: false,
        is_distributed: false,
        lags: false,
        is_withheld: true,
    };

    /// What is safe for both.
    pub fn and(self, other: Self) -> Self {
        Self {
            refresh: self.refresh.max(other.refresh),
            cutoff: self.cutoff.into_iter().chain(other.cutoff).min(),
            has_joins: self.has_joins || other.has_joins,
            is_distributed: self.is_distributed || other.is_distributed,
            lags: self.lags || other.lags,
            is_withheld: self.is_withheld || other.is_withheld,
        }
    }
}

/// What one copy of a shard shows to searches.
pub struct Searcher {
    /// Moves with each write to it, if the engine says.
    pub written: Option<i64>,
    /// Moves with each refresh; by one, if there is a `time_spent`.
    pub version: u64,
    /// On all of its refreshes.
    pub time_spent: Option<Duration>,
    /// The engine says that it shows all that was written.
    pub is_current: bool,
}

pub type Searchers = BTreeMap<String, Searcher>;

/// Each question is a target to GET.
pub(super) trait Questions: Sync {
    /// When does this write show?
    fn about_refresh(&self, _write: &Call, _touches: &Touches) -> Vec<String> {
        Vec::new()
    }

    /// Do the replicas of its indexes lag?
    fn about_replicas(&self, _write: &Call, _touches: &Touches) -> Option<String> {
        None
    }

    /// Do its indexes show it yet, on all of the `servers`?
    fn about_searchers(
        &self,
        _write: &Call,
        _touches: &Touches,
        _servers: usize,
    ) -> Option<String> {
        None
    }

    /// `None` if the answer proves nothing.
    fn read_searchers(&self, _answer: &Value) -> Option<Searchers> {
        None
    }

    /// Does this write spread to other indexes?
    fn about_cascade(&self, _write: &Call) -> Option<String> {
        None
    }

    /// How is this index searched?
    fn about_search(&self, _index: &str) -> Option<String> {
        None
    }

    fn read_settings(&self, answer: &Value) -> IndexSettings;
}

/// Every value in `json` that is under a name which ends in `name`.
pub fn named<'a>(json: &'a Value, name: &str, found: &mut Vec<&'a Value>) {
    match json {
        Value::Array(items) => items.iter().for_each(|item| named(item, name, found)),
        Value::Object(members) => members.iter().for_each(|(member, value)| {
            match member.ends_with(name) && !value.is_object() {
                true => found.push(value),
                false => named(value, name, found),
            }
        }),
        _ => {}
    }
}

/// A wait of more than a day would outlast any answer.
pub fn bounded(refresh: Option<Duration>) -> Duration {
    refresh.unwrap_or_default().min(Duration::from_secs(24 * 3600))
}
