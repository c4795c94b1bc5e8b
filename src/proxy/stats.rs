//! Counters, kept apart for each thread and summed when they are read.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::status::CacheStatus;
use crate::reason::Reason;
use crate::stripe::Striped;
use crate::upstream::UpstreamError;

#[derive(Clone, Copy)]
pub enum Count {
    /// The first four are in the order of the tiers, with the fleet's last.
    StaticHits,
    BurstHits,
    DynamicHits,
    FleetHits,
    StaleHits,
    Misses,
    Collapsed,
    CookieMisses,
    Bypasses,
    BackendRequests,
    BackendErrors,
    Shed,
    Refreshes,
    Bursts,
    SavedMicros,
}

pub const HITS: [Count; 4] =
    [Count::StaticHits, Count::BurstHits, Count::DynamicHits, Count::FleetHits];
const COUNTS: usize = Count::SavedMicros as usize + 1;

struct Counters {
    counts: [AtomicU64; COUNTS],
    reasons: [AtomicU64; Reason::ALL.len()],
}

impl Default for Counters {
    fn default() -> Self {
        Self { counts: Default::default(), reasons: std::array::from_fn(|_| 0.into()) }
    }
}

#[derive(Default)]
pub struct Stats(Striped<Counters>);

impl Stats {
    pub fn add(&self, count: Count, amount: u64) {
        self.0.local().counts[count as usize].fetch_add(amount, Relaxed);
    }

    pub fn count(&self, status: &CacheStatus) {
        let reason = match *status {
            CacheStatus::Hit { tier, ttl, saved } => {
                self.add(tier.map_or(Count::FleetHits, |tier| HITS[tier as usize]), 1);
                self.add(Count::SavedMicros, saved.into());
                if ttl <= 0 {
                    self.add(Count::StaleHits, 1);
                }
                None
            }
            CacheStatus::Miss { stored, collapsed, .. } => {
                self.add(Count::Misses, 1);
                self.add(Count::Collapsed, collapsed.into());
                stored.err()
            }
            CacheStatus::Bypass(reason) => {
                self.add(Count::Bypasses, 1);
                Some(reason)
            }
        };
        if let Some(reason) = reason {
            self.0.local().reasons[reason as usize].fetch_add(1, Relaxed);
        }
    }

    pub fn count_backend(&self, error: Option<&UpstreamError>, _took: Duration) {
        if matches!(error, Some(UpstreamError::Overloaded)) {
            return self.add(Count::Shed, 1);
        }
        self.add(Count::BackendRequests, 1);
        self.add(Count::BackendErrors, error.is_some().into());
    }

    pub fn get(&self, count: Count) -> u64 {
        self.0.iter().map(|own| own.counts[count as usize].load(Relaxed)).sum()
    }

    /// Changes whenever a request is answered or a fetch is made.
    pub fn activity(&self) -> u64 {
        HITS.into_iter().chain([Count::BackendRequests]).map(|count| self.get(count)).sum()
    }

    pub fn reason(&self, reason: Reason) -> u64 {
        self.0.iter().map(|own| own.reasons[reason as usize].load(Relaxed)).sum()
    }
}
