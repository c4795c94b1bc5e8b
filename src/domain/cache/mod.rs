//! The three tiers in one byte budget, and their refresh schedule. Time is an argument.
//!
//! Readers go to the store and never wait for the policy. Every change goes through the policy's
//! lock, which keeps two invariants: a key is in one tier, and the tiers fit the budget.

mod ageing;
mod allowance;
mod cooling;
mod credit;
mod demand;
mod entry;
mod learnt;

mod packed;
mod policy;
mod popularity;
mod recency;
mod record;
mod saved;
mod schedule;
mod settings;
mod split;
mod store;
mod tally;
mod tiers;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use serde::Serialize;

pub use allowance::Allowance;
pub use entry::{Entry, Life, Tier};
pub use learnt::Learnt;
pub use packed::{PackedHeaders, PackedRequest};
#[cfg(test)]
pub use record::sample_entry;
pub use record::{ENTRY_OVERHEAD, Forms, Record, Stamp, allocated};
pub use saved::Saved;
pub use settings::{DynamicSettings, Settings, StaticSettings};

use crate::domain::detector::{Burst, Change};
use crate::domain::query::Key;
use crate::support::reason::Reason;
use crate::support::time::Time;
use policy::Policy;
use store::Store;
use tally::Tally;
use tiers::Tiers;

const ENTRIES_PER_TURN: usize = 64;

/// What a tier holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Holding {
    pub entries: u64,
    pub bytes: u64,
}

pub struct Cache<V = Record> {
    store: Arc<Store<V>>,
    tally: Tally<V>,
    policy: Mutex<Policy<V>>,
}

impl<V> Cache<V> {
    pub fn new(settings: &Settings, now: Time) -> Self {
        let store = Arc::new(Store::new());
        let policy = Mutex::new(Policy::new(store.clone(), settings, now));
        Self { store, tally: Tally::new(), policy }
    }

    /// The entry for `key`, fresh or not.
    pub fn find(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        self.store.get(key)
    }

    /// Notes a hit, for the policy to count at its next step.
    pub fn count_hit(&self, entry: &Arc<Entry<V>>) {
        self.tally.note(entry);
    }

    pub fn count_miss(&self, key: Key, now: Time) {
        self.caught_up(now).count_miss(key, now);
    }

    /// Stores `entry` in its key's tier, in place of any older answer.
    pub fn insert(&self, entry: &Arc<Entry<V>>, now: Time) -> Result<(), Reason> {
        self.caught_up(now).insert(entry, now)
    }

    /// Removes the answers of `entries` that no later one has replaced, and says how many that was.
    pub fn remove(&self, entries: &[Arc<Entry<V>>]) -> usize {
        self.take_out(entries, |tiers, entry| tiers.remove(entry))
    }

    /// Removes them, but frees each only when a new entry needs its room. Hundreds of megabytes
    /// freed together would stall a serving thread, while the allocator gave them back.
    pub fn retire(&self, entries: &[Arc<Entry<V>>]) -> usize {
        self.take_out(entries, Tiers::retire)
    }

    fn take_out(
        &self,
        entries: &[Arc<Entry<V>>],
        take: fn(&mut Tiers<V>, &Arc<Entry<V>>),
    ) -> usize {
        let mut policy = self.policy.lock();
        let tiers = &mut policy.tiers;
        let take = |entry: &Arc<Entry<V>>| tiers.current(entry).map(|held| take(tiers, &held));
        let taken = entries.iter().filter_map(take).count();
        // A purge calls this in a tight loop, and must not keep misses from their turn.
        MutexGuard::unlock_fair(policy);
        taken
    }

    /// Counts the hits so far, runs the detector up to `now`, and moves keys between tiers.
    pub fn tick(&self, now: Time) -> Vec<Change<Key>> {
        self.caught_up(now).advance(now)
    }

    fn caught_up(&self, now: Time) -> MutexGuard<'_, Policy<V>> {
        let mut policy = self.policy.lock();
        self.tally.drain(|entry, hits| policy.count_hits(entry, hits, now));
        policy
    }

    /// Up to `most` entries to refresh now, those with most popularity times age first. One that
    /// is not needed falls due again when it is next asked for.
    pub fn take_due(
        &self,
        most: usize,
        now: Time,
        is_needed: impl Fn(&Entry<V>) -> bool,
    ) -> Vec<Arc<Entry<V>>> {
        self.policy.lock().tiers.schedule.take_due(&self.store, most, now, is_needed)
    }

    /// When the next refresh falls due.
    pub fn next_due(&self) -> Option<Time> {
        self.policy.lock().tiers.schedule.next_due()
    }

    /// Has an invalidated static or burst entry fetched again at once; see `Schedule::refresh_now`.
    pub fn refresh_now(&self, entry: &Entry<V>, now: Time) {
        let has_new_hits = entry.uncounted.load(Relaxed) > 0;
        let mut policy = if has_new_hits { self.caught_up(now) } else { self.policy.lock() };
        if let Some(held) = policy.tiers.current(entry).filter(|held| held.tier() != Tier::Dynamic)
        {
            policy.tiers.schedule.refresh_now(&held, now);
        }
    }

    /// Names the keys that are static whatever their popularity.
    pub fn set_preloaded(&self, keys: impl IntoIterator<Item = Key>, now: Time) {
        self.policy.lock().set_preloaded(keys.into_iter().collect(), now);
    }

    /// Every entry that is there from the first step to the last, once. A pass over them may share
    /// its core with a serving thread, so it gives way often.
    pub fn entries(&self) -> impl Iterator<Item = Arc<Entry<V>>> + '_ {
        self.store.iter().enumerate().map(|(place, entry)| {
            if place % ENTRIES_PER_TURN == ENTRIES_PER_TURN - 1 {
                std::thread::yield_now();
            }
            entry
        })
    }

    /// Evicts what no longer fits.
    pub fn set_budget(&self, bytes: u64, now: Time) {
        self.policy.lock().set_budget(bytes, now);
    }

    /// As it was made, but for the budget. The lifetimes in force are not the cache's to know.
    pub fn settings(&self) -> Settings {
        self.policy.lock().settings.clone()
    }

    /// Indexed by [`Tier`].
    pub fn holdings(&self) -> [Holding; 3] {
        self.policy.lock().tiers.holdings
    }

    pub fn bursts(&self) -> Vec<Burst<Key>> {
        self.policy.lock().detector.bursts()
    }

    pub fn top(&self, most: usize, now: Time) -> Vec<(Key, u64)> {
        self.caught_up(now).detector.top(most)
    }
}

impl Cache<Record> {
    /// See [`Entry::shorten`]. The lock keeps an entry from changing its forms meanwhile.
    pub fn shorten(&self, before: [Duration; 3], now: [Duration; 3]) {
        if before.iter().zip(now).all(|(before, now)| now >= *before) {
            return;
        }
        for entry in self.entries().filter(|entry| entry.life.search) {
            let mut policy = self.policy.lock();
            if let Some(held) = policy.tiers.current(&entry) {
                let mut shortened = held.amended(held.value.clone());
                shortened.shorten(before, now);
                policy.tiers.exchange(&held, Arc::new(shortened));
            }
            MutexGuard::unlock_fair(policy);
        }
    }

    /// Gives `old` another form of the same answer, unless it has been replaced or removed.
    pub fn amend(&self, old: &Entry, record: Record, now: Time) {
        let mut policy = self.caught_up(now);
        if old.is_resident() {
            let _ = policy.insert(&Arc::new(old.amended(record)), now);
        }
    }
}

#[cfg(test)]
mod tests;
