//! Counters, kept apart for each thread and summed when they are read.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::report::SearchesReport;
use super::status::CacheStatus;
use crate::adapters::upstream::UpstreamError;
use crate::support::reason::Reason;
use crate::support::stripe::Striped;

#[derive(Clone, Copy)]
pub enum Count {
    /// The first four are in the order of the tiers, with the fleet's last.
    StaticHits,
    BurstHits,
    DynamicHits,
    FleetHits,
    StaleHits,
    /// Of all hits, those on other requests than searches.
    OtherHits,
    /// Searches that missed or bypassed the cache.
    LostSearches,
    Misses,
    Collapsed,
    CookieMisses,
    Bypasses,
    BackendRequests,
    BackendErrors,
    Shed,
    Refreshes,
    Bursts,
    Writes,
    PredictedWrites,
    /// On answers that have outlived a write.
    SparedHits,
    /// On answers that only the watch keeps fresh.
    ExtendedHits,
    SavedMicros,
}

pub const HITS: [Count; 4] =
    [Count::StaticHits, Count::BurstHits, Count::DynamicHits, Count::FleetHits];
const COUNTS: usize = Count::SavedMicros as usize + 1;

/// The upper bounds of the latency buckets, in microseconds. One more bucket takes the rest.
pub const BOUNDS: [u64; 14] = [
    25, 100, 250, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 2_500_000,
    10_000_000,
];

/// What is timed: a request up to its answer's head, by outcome; and the backend up to its own.
#[derive(Clone, Copy)]
pub enum Timed {
    Hit,
    Miss,
    Bypass,
    Backend,
}

#[derive(Default)]
struct Histogram {
    buckets: [AtomicU64; BOUNDS.len() + 1],
    micros: AtomicU64,
}

struct Stripe {
    times: [Histogram; 4],
    counts: [AtomicU64; COUNTS],
    reasons: [AtomicU64; Reason::ALL.len()],
}

impl Default for Stripe {
    fn default() -> Self {
        Self {
            times: Default::default(),
            counts: Default::default(),
            reasons: std::array::from_fn(|_| 0.into()),
        }
    }
}

#[derive(Default)]
pub struct Counters(Striped<Stripe>);

impl Counters {
    pub fn add(&self, count: Count, amount: u64) {
        self.0.local().counts[count as usize].fetch_add(amount, Relaxed);
    }

    pub fn count(&self, status: &CacheStatus, is_search: bool, took: Duration) {
        let is_hit = matches!(status, CacheStatus::Hit { .. } | CacheStatus::Shadow { .. });
        if is_hit != is_search {
            self.add(if is_hit { Count::OtherHits } else { Count::LostSearches }, 1);
        }
        let reason = match *status {
            CacheStatus::Hit { tier, ttl, saved } => {
                self.add(tier.map_or(Count::FleetHits, |tier| HITS[tier as usize]), 1);
                self.time(Timed::Hit, took);
                self.add(Count::SavedMicros, saved.into());
                if ttl <= 0 {
                    self.add(Count::StaleHits, 1);
                }
                None
            }
            CacheStatus::Shadow { tier, is_stale, saved } => {
                self.add(HITS[tier as usize], 1);
                self.time(Timed::Miss, took);
                self.add(Count::SavedMicros, saved.into());
                self.add(Count::StaleHits, is_stale.into());
                None
            }
            CacheStatus::Miss { stored, collapsed, .. } => {
                self.time(Timed::Miss, took);
                self.add(Count::Misses, 1);
                self.add(Count::Collapsed, collapsed.into());
                stored.err()
            }
            CacheStatus::Bypass(reason) => {
                self.time(Timed::Bypass, took);
                self.add(Count::Bypasses, 1);
                Some(reason)
            }
        };
        if let Some(reason) = reason {
            self.0.local().reasons[reason as usize].fetch_add(1, Relaxed);
        }
    }

    pub fn count_backend(&self, error: Option<&UpstreamError>, took: Duration) {
        if matches!(error, Some(UpstreamError::Overloaded)) {
            return self.add(Count::Shed, 1);
        }
        self.time(Timed::Backend, took);
        self.add(Count::BackendRequests, 1);
        self.add(Count::BackendErrors, error.is_some().into());
    }

    fn time(&self, timed: Timed, took: Duration) {
        let (histogram, micros) = (&self.0.local().times[timed as usize], took.as_micros() as u64);
        let bucket = BOUNDS.iter().position(|&bound| micros <= bound).unwrap_or(BOUNDS.len());
        histogram.buckets[bucket].fetch_add(1, Relaxed);
        histogram.micros.fetch_add(micros, Relaxed);
    }

    /// The count in each bucket, and the sum of all times.
    pub fn times(&self, timed: Timed) -> ([u64; BOUNDS.len() + 1], Duration) {
        let all = || self.0.iter().map(|stripe| &stripe.times[timed as usize]);
        let buckets = std::array::from_fn(|bucket| {
            all().map(|stripe| stripe.buckets[bucket].load(Relaxed)).sum()
        });
        (buckets, Duration::from_micros(all().map(|stripe| stripe.micros.load(Relaxed)).sum()))
    }

    pub fn get(&self, count: Count) -> u64 {
        self.0.iter().map(|stripe| stripe.counts[count as usize].load(Relaxed)).sum()
    }

    pub fn searches(&self) -> SearchesReport {
        let all: u64 = HITS.into_iter().map(|count| self.get(count)).sum();
        let (hits, misses) =
            (all.saturating_sub(self.get(Count::OtherHits)), self.get(Count::LostSearches));
        SearchesReport { hits, misses, hit_ratio: hits as f64 / (hits + misses).max(1) as f64 }
    }

    /// Changes whenever a request is answered or a fetch is made.
    pub fn activity(&self) -> u64 {
        HITS.into_iter().chain([Count::BackendRequests]).map(|count| self.get(count)).sum()
    }

    pub fn reason(&self, reason: Reason) -> u64 {
        self.0.iter().map(|stripe| stripe.reasons[reason as usize].load(Relaxed)).sum()
    }
}
