//! When static and burst entries are refreshed, and in what order.
//!
//! An entry is filed here at most once: ahead of its expiry if that is likely to pay, or for now if
//! a write has invalidated it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::Entry;
use super::store::Store;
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
        if place.0 != 0 && !self.waiting.remove(&place) {
            self.ready.remove(&place);
        }
    }

    pub fn next_due(&self) -> Option<Time> {
        let waiting = self.waiting.first().map(|&(due, _)| Time(due));
        if self.ready.is_empty() { waiting } else { Some(Time(0)) }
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
        let ready = std::iter::from_fn(|| self.ready.pop_last());
        let entries = ready.filter_map(|(_, key)| store.get(&key)).filter(|entry| {
            // If this refresh fails, the next hit files the entry again.
            entry.refresh_slot.store(0, Relaxed);
            if !is_needed(entry) {
                return false;
            }
            entry.hits.store(0, Relaxed);
            entry.claim_refresh(now)
        });
        entries.take(most).inspect(|entry| entry.count_refresh()).collect()
    }
}
