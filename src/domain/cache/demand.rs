//! How often a key is asked for by the clock, which says whether fetching it early will pay.
//!
//! Popularity can't say that: its time is counted in requests. Here a key's visits are counted,
//! and the count halves every h static lifetimes. A count of n then stands for n ln 2 / h visits a
//! lifetime, and if they come at random, the next lifetime has one with a chance of 1 - 2^(-n/h).
//! So a visit is more likely than not from n = h on.
//!
//! The state is three small fields of the entry, and passes from each answer to the next.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Entry, Tier};
use crate::support::time::Time;

/// In lifetimes. A longer one is less easily fooled by chance, and slower to see a new favourite.
const HALF_LIFE: f64 = 3.0;
/// Requests within this part of a lifetime are one visit, as when somebody reloads a page.
const VISIT: f64 = 0.1;
/// Visits are kept in eighths.
pub const ONE_VISIT: u8 = 8;
/// The refreshes in a row, with no hit between, after which writes bring no more. Static keys
/// are many and may be quiet, so theirs are soon a load on the backend. Bursts are few and busy.
const STATIC_UNASKED: u8 = 2;
const BURST_UNASKED: u8 = 5;
/// A thread reads the clock before it waits for the policy, so times can come out of order.
const DISORDER_MILLIS: u32 = 60_000;

impl<V> Entry<V> {
    pub(super) fn count_requests(&self, requests: u32, are_hits: bool, now: Time) {
        self.hits.store(self.hits.load(Relaxed).saturating_add(requests), Relaxed);
        self.add_heat(requests);
        // A miss shows that writes come faster than requests, so it is no reason to try again.
        if are_hits || self.tier() == Tier::Burst {
            self.unasked.store(0, Relaxed);
        }
        if self.lifetimes_since_visit(now) >= VISIT {
            let visits = (self.visits_at(now) + 1.0) * f64::from(ONE_VISIT);
            self.visits.store(visits.round() as u8, Relaxed);
            self.visited.store(now.0 as u32, Relaxed);
        }
    }

    /// Whether the lifetime that begins at `start` is likely to see a request. For a burst, the
    /// detector has measured that.
    pub(super) fn is_likely_wanted(&self, start: Time) -> bool {
        self.tier() == Tier::Burst || self.visits_at(start) >= HALF_LIFE
    }

    /// Counts a refresh when it is tried, so that one that fails counts too.
    pub(super) fn count_refresh(&self) {
        self.unasked.store(self.unasked.load(Relaxed).saturating_add(1), Relaxed);
    }

    /// Whether its key has been refreshed, at the cost of credit, since its last hit.
    pub(super) fn has_unused_refresh(&self) -> bool {
        self.unasked.load(Relaxed) > 0 && !self.is_preloaded()
    }

    /// Whether so many refreshes have gone unused that a write is no reason for another.
    pub(super) fn is_abandoned(&self) -> bool {
        let most = if self.tier() == Tier::Burst { BURST_UNASKED } else { STATIC_UNASKED };
        self.unasked.load(Relaxed) >= most
    }

    pub(super) fn inherit_demand(&self, old: &Self) {
        // A preloaded key may never be asked for, so its refreshes are counted for each lifetime.
        let age = self.life.received.since(old.life.received);
        let starts_anew = old.is_preloaded() && age > old.life.lifetime(Tier::Static) / 2;
        self.unasked.store(if starts_anew { 0 } else { old.unasked.load(Relaxed) }, Relaxed);
        self.visits.store(old.visits.load(Relaxed), Relaxed);
        self.visited.store(old.visited.load(Relaxed), Relaxed);
        self.heat.store(old.heat.load(Relaxed), Relaxed);
    }

    fn visits_at(&self, time: Time) -> f64 {
        let counted = f64::from(self.visits.load(Relaxed)) / f64::from(ONE_VISIT);
        counted * (-self.lifetimes_since_visit(time) / HALF_LIFE).exp2()
    }

    fn lifetimes_since_visit(&self, time: Time) -> f64 {
        let millis = (time.0 as u32).wrapping_sub(self.visited.load(Relaxed));
        let millis = if millis > u32::MAX - DISORDER_MILLIS { 0 } else { millis };
        let lifetime = self.life.lifetime(Tier::Static).max(Duration::from_millis(1));
        Duration::from_millis(millis.into()).div_duration_f64(lifetime)
    }
}
