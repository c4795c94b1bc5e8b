//! The body of `GET /stats`. Field names are a promise to users: add, but never rename.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Name;
use crate::adapters::upstream::Health;
use crate::domain::engine::WriteAction;

#[derive(Serialize)]
pub struct StatsReport {
    pub searches: SearchesReport,
    /// Hits are then those that there would have been.
    pub shadow: bool,
    pub audit: AuditReport,
    pub requests: u64,
    pub hits: u64,
    pub misses: u64,
    pub bypasses: u64,
    pub hit_ratio: f64,
    pub stale_hits: u64,
    pub collapsed: u64,
    pub cookie_misses: u64,
    pub backend_requests: u64,
    pub backend_errors: u64,
    pub backend_seconds_saved: f64,
    pub refreshes: u64,
    pub shed: u64,
    pub waiting: usize,
    pub writes_settling: usize,
    pub writes: WritesReport,
    pub watch: Option<WatchReport>,
    pub bursts: u64,
    pub access_log_dropped: usize,
    pub tiers: BTreeMap<&'static str, TierReport>,
    pub memory: MemoryReport,
    pub buffers: BuffersReport,
    pub not_cached: BTreeMap<&'static str, u64>,
    pub upstreams: Vec<Health>,
    pub fleet: Option<FleetReport>,
    pub engine: &'static str,
    pub uptime_seconds: u64,
}

#[derive(Serialize)]
pub struct SearchesReport {
    pub hits: u64,
    /// With those that bypassed the cache.
    pub misses: u64,
    pub hit_ratio: f64,
}

#[derive(Serialize)]
pub struct AuditReport {
    pub compared: u64,
    /// It falls when a difference proves to be noise.
    pub differed: u64,
    pub data_changed: u64,
    pub wrongly_shared: u64,
    pub differs_by: Vec<String>,
    /// Of those that differed, the ones with the same page and other counts.
    pub only_counts: u64,
    /// These are not among those that differed.
    pub only_scores: u64,
    /// The newest first.
    pub last: Vec<Difference>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Part {
    Page,
    Counts,
    Scores,
}

/// A hit that differed. It holds no value from either answer.
#[derive(Clone, Serialize)]
pub struct Difference {
    #[serde(flatten)]
    pub name: Name,
    /// The request's normalized body.
    pub body: Option<String>,
    pub part: Part,
    /// A JSON pointer into the answer.
    pub at: Option<String>,
}

#[derive(Serialize)]
pub struct TierReport {
    pub entries: u64,
    pub bytes: u64,
    pub hits: u64,
    pub lifetime_seconds: f64,
}

#[derive(Serialize)]
pub struct FleetReport {
    pub hits: u64,
    #[serde(flatten)]
    pub health: crate::adapters::fleet::Health,
}

#[derive(Serialize)]
pub struct MemoryReport {
    pub used: u64,
    pub budget: u64,
}

/// What clients' connections hold, and how many have been shed for it.
#[derive(Serialize)]
pub struct BuffersReport {
    pub used: u64,
    pub budget: u64,
    pub shed: u64,
}

#[derive(Serialize)]
pub struct WritesReport {
    pub action: WriteAction,
    pub total: u64,
    pub predicted: u64,
    pub spared_hits: u64,
}

#[derive(Clone, Default, Serialize)]
pub struct WatchReport {
    pub state: WatchState,
    pub looks: u64,
    /// Looks that found a change which no write through the proxy accounts for.
    pub changes: u64,
    pub extended_hits: u64,
    pub last_change: Option<String>,
    pub error: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum WatchState {
    #[default]
    Starting,
    Quiet,
    /// An index never rests, so the tiers' lifetimes apply to it.
    Restless,
    Failing,
}
