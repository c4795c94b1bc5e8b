//! One piece of advice, and what all advice is given against.

use std::time::Duration;

use serde::Serialize;
use serde_json::{Map, Value};

use super::Settings;
use crate::domain::engine::{self, Planner};

/// The weight of advice that comes before any gain in hits, which weighs its share of the searches.
pub const WRONG_ANSWERS: f64 = 4.0;
pub const OTHER_ENGINE: f64 = 3.0;
pub const OLD_ANSWERS: f64 = 2.0;

/// Field names are a promise to users: add, but never rename.
#[derive(Serialize)]
pub struct Item {
    id: &'static str,
    message: String,
    /// By dotted key. A list is the whole new list.
    settings: Map<String, Value>,
    #[serde(skip)]
    pub(super) weight: f64,
}

impl Item {
    pub(super) fn new(id: &'static str, weight: f64, message: String) -> Self {
        Self { id, message, settings: Map::new(), weight }
    }

    pub(super) fn set(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.settings.insert(key.into(), value.into());
        self
    }
}

pub struct Situation<'a> {
    pub planner: &'a Planner,
    pub settings: Settings,
    /// Since the evidence began.
    pub searches: u64,
    pub watched_for: Duration,
    /// Bytes in the cache.
    pub used: u64,
    pub hides_queries: bool,
}

impl Situation<'_> {
    pub fn engine(&self) -> &engine::Settings {
        self.planner.settings()
    }

    pub fn share(&self, searches: u64) -> f64 {
        (searches as f64 / self.searches.max(1) as f64).min(1.0)
    }

    /// "12 of 40 searches".
    pub fn of_searches(&self, searches: u64) -> String {
        format!("{searches} of {} searches", self.searches.max(searches))
    }
}

/// A list in the settings with more names in it.
pub fn extended<'a>(list: &'a [String], more: impl IntoIterator<Item = &'a String>) -> Vec<String> {
    let more = more.into_iter().filter(|name| !list.contains(name));
    list.iter().chain(more).cloned().collect()
}

/// "a", "a and b", or "a, b and c".
pub fn listed(names: impl IntoIterator<Item = impl ToString>) -> String {
    let mut names: Vec<_> = names.into_iter().map(|name| name.to_string()).collect();
    let last = names.pop().unwrap_or_default();
    if names.is_empty() { last } else { format!("{} and {last}", names.join(", ")) }
}
