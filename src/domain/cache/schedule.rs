//! When static and burst entries are refreshed, and in what order.
//!
//! An entry is filed here at most once: ahead of its expiry if that is likely to pay, or for now if
//! a write has invalidated it. It is refreshed only when hits have paid for that.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::credit::Credit;
use super::store::Store;
use super::{Entry, Tier};
use crate::domain::query::Key;
use crate::support::time::{Time, millis};

/// Time for the refresher to notice, and for a quick backend to answer.
const SHORTEST_LEAD: Duration = Duration::from_millis(250);
/// Entries that become ready in one step.
const BATCH: usize = 2048;

#[derive(Default)]
pub struct Schedule {
    /// By the time at which they fall due.
    waiting: BTreeSet<(u64, Key)>,
    /// Due, by popularity times age.
    ready: BTreeSet<(u64, Key)>,
    /// Due, but with no credit for them; in the same order.
    unpaid: BTreeSet<(u64, Key)>,
    pub credit: Credit,
}

impl Schedule {
    /// Between requests the odds only fall, so they are judged at each, and not when it is due.
    pub fn add<V>(&mut self, entry: &Entry<V>) {
        let lifetime = entry.life.lifetime(entry.tier());
        if entry.refresh_slot.load(Relaxed) != 0 || lifetime.is_zero() || lifetime == Duration::MAX
        {
            return;
        }
        let pays = entry.hits.load(Relaxed) > 0 && entry.is_likely_wanted(entry.expires());
        if !pays && !entry.is_preloaded() {
            return;
        }
        // Between a tenth and a fifth of the lifetime, so entries fetched together drift apart.
        let jitter = (entry.key.short() ^ entry.life.received.0) % 100;
        let lead = Duration::from_millis(millis(lifetime) / 1000 * (100 + jitter));
        // An answer that came already old, from another cache, would be due again at once.
        let earliest = entry.life.received + (lifetime / 2).min(Duration::from_secs(5));
        self.file(entry, (entry.expires() - lead.max(SHORTEST_LEAD)).max(earliest));
    }

    /// For an entry that a write or a soft purge has invalidated; it may be called again and again.
    pub fn refresh_now<V>(&mut self, entry: &Entry<V>, now: Time) {
        if entry.has_lapsed(now) {
            // It had no freshness left to lose, so the rule for refreshing ahead decides.
            if entry.hits.load(Relaxed) > 0 {
                self.add(entry);
            }
        } else if !entry.is_abandoned() {
            self.remove(entry);
            self.file(entry, now);
        }
    }

    fn file<V>(&mut self, entry: &Entry<V>, due: Time) {
        let refresh_slot = due.max(entry.next_refresh_at()).0.max(1);
        entry.refresh_slot.store(refresh_slot, Relaxed);
        self.waiting.insert((refresh_slot, entry.key));
    }

    pub fn remove<V>(&mut self, entry: &Entry<V>) {
        let place = (entry.refresh_slot.swap(0, Relaxed), entry.key);
        if place.0 != 0 && !self.waiting.remove(&place) && !self.ready.remove(&place) {
            self.unpaid.remove(&place);
        }
    }

    pub fn next_due(&self) -> Option<Time> {
        let waiting = self.waiting.first().map(|&(due, _)| Time(due));
        let is_paid = !self.unpaid.is_empty() && self.credit.available(false) > 0;
        if self.ready.is_empty() && !is_paid { waiting } else { Some(Time(0)) }
    }

    fn ripen<V>(&mut self, store: &Store<V>, now: Time) {
        for _ in 0..BATCH {
            let Some(&(_, key)) = self.waiting.first().filter(|(due, _)| *due <= now.0) else {
                return;
            };
            self.waiting.pop_first();
            if let Some(entry) = store.get(&key) {
                let age = millis(now.since(entry.life.born));
                let urgency = age.saturating_mul(entry.hits.load(Relaxed).into()).max(1);
                entry.refresh_slot.store(urgency, Relaxed);
                self.ready.insert((urgency, key));
            }
        }
    }

    pub fn take_due<V>(
        &mut self,
        store: &Store<V>,
        most: usize,
        now: Time,
        is_needed: impl Fn(&Entry<V>) -> bool,
    ) -> Vec<Arc<Entry<V>>> {
        self.ripen(store, now);
        let paid = std::iter::from_fn(|| self.unpaid.pop_last()).take(self.credit.available(false));
        self.ready.extend(paid);
        let mut due = Vec::new();
        while due.len() < most
            && let Some(place) = self.ready.pop_last()
        {
            let Some(entry) = store.get(&place.1) else { continue };
            let seconds = now.since(entry.life.received).as_secs();
            let is_hot =
                entry.tier() == Tier::Burst || u64::from(entry.hits.load(Relaxed)) > seconds;
            // The operator has asked for the preloaded ones.
            if !entry.is_preloaded() && self.credit.available(is_hot) == 0 {
                self.unpaid.insert(place);
                continue;
            }
            // If this refresh fails, the next hit files the entry again.
            entry.refresh_slot.store(0, Relaxed);
            if !is_needed(&entry) {
                continue;
            }
            entry.hits.store(0, Relaxed);
            if entry.claim_refresh(now) {
                entry.count_refresh();
                if !entry.is_preloaded() {
                    self.credit.spend();
                }
                due.push(entry);
            }
        }
        due
    }
}
