//! The three tiers in one byte budget, and their refresh schedule. Time is an argument.
//!
//! Readers go to the store and never wait for the policy. Every change goes through the policy's
//! lock, which keeps two invariants: a key is in one tier, and the tiers fit the budget.

mod dynamic;
mod entry;
mod ledger;
mod packed;
mod pinned;
mod policy;
mod popularity;
mod record;
mod schedule;
mod settings;
mod tally;

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use serde::Serialize;

pub use entry::{Entry, Life, State, Tier};
pub use ledger::{Event, Ledger, Reach, Selector, Stamp, Standing};
pub use packed::{PackedHeaders, PackedRequest};
pub use record::{Forms, Record};
pub use settings::{DynamicSettings, Settings, StaticSettings};

use crate::detector::{Burst, Change};
use crate::query::Key;
use crate::reason::Reason;
use crate::time::Time;
use dynamic::Dynamic;
use pinned::Pinned;
use policy::Policy;
use tally::Tally;

/// What a tier holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Holding {
    pub entries: u64,
    pub bytes: u64,
}

/// Where entries live. A key that moves is put in its new place before it leaves the old.
struct Store<V> {
    pinned: Pinned<V>,
    dynamic: Dynamic<V>,
}

impl<V: Send + Sync + 'static> Store<V> {
    fn find(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        // The second look catches a key that was promoted between the other two.
        self.pinned.get(key).or_else(|| self.dynamic.get(key)).or_else(|| self.pinned.get(key))
    }
}

pub struct Cache<V> {
    store: Arc<Store<V>>,
    tally: Tally<V>,
    policy: Mutex<Policy<V>>,
}

impl<V: Send + Sync + 'static> Cache<V> {
    pub fn new(settings: &Settings, now: Time) -> Self {
        let store = Arc::new(Store { pinned: Pinned::new(), dynamic: Dynamic::new(settings) });
        let policy = Mutex::new(Policy::new(store.clone(), settings, now));
        Self { store, tally: Tally::new(), policy }
    }

    /// The entry for `key`, fresh or not.
    pub fn find(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        self.store.find(key)
    }

    /// Notes a hit, for the policy to count at its next step.
    pub fn count_hit(&self, entry: &Arc<Entry<V>>) {
        if entry.life.search {
            self.tally.note(entry);
        }
    }

    pub fn count_miss(&self, key: Key, now: Time) {
        let mut policy = self.caught_up(now);
        policy.count_miss(key, now);
        policy.settle();
    }

    /// Stores `entry` in its key's tier, in place of any older answer.
    pub fn insert(&self, entry: &Arc<Entry<V>>, now: Time) -> Result<(), Reason> {
        let mut policy = self.policy.lock();
        let stored = policy.insert(entry, now);
        policy.settle();
        stored
    }

    /// Gives `old` another form of the same answer, unless it has been replaced or removed.
    pub fn amend(&self, old: &Arc<Entry<V>>, value: V, weight: usize, now: Time) {
        let mut policy = self.caught_up(now);
        if self.holds(old) {
            let _ = policy.insert(&Arc::new(old.amended(value, weight)), now);
            policy.settle();
        }
    }

    /// Removes those of `entries` that have not been replaced, and says how many that was.
    pub fn remove(&self, entries: &[Arc<Entry<V>>]) -> usize {
        let mut policy = self.policy.lock();
        let held = entries.iter().filter(|entry| self.holds(entry));
        let removed = held.map(|entry| policy.remove(&entry.key)).count();
        policy.settle();
        removed
    }

    fn holds(&self, entry: &Arc<Entry<V>>) -> bool {
        self.find(&entry.key).is_some_and(|found| Arc::ptr_eq(&found, entry))
    }

    /// Counts the hits so far, runs the detector up to `now`, and moves keys between tiers.
    pub fn tick(&self, now: Time) -> Vec<Change<Key>> {
        let mut policy = self.caught_up(now);
        let changes = policy.advance(now);
        policy.settle();
        changes
    }

    fn caught_up(&self, now: Time) -> MutexGuard<'_, Policy<V>> {
        let mut policy = self.policy.lock();
        self.tally.drain(|entry, hits| policy.count_hits(entry, hits, now));
        policy
    }

    /// Up to `most` entries to refresh now, those with most popularity times age first.
    pub fn take_due(&self, most: usize, now: Time) -> Vec<Arc<Entry<V>>> {
        self.policy.lock().take_due(most, now)
    }

    /// Brings forward the refresh of a static or burst entry that has been asked for.
    pub fn hurry(&self, key: &Key, now: Time) {
        self.policy.lock().hurry(key, now);
    }

    /// Names the keys that are static whatever their popularity.
    pub fn set_preloaded(&self, keys: impl IntoIterator<Item = Key>, now: Time) {
        let mut policy = self.policy.lock();
        policy.set_preloaded(keys.into_iter().collect(), now);
        policy.settle();
    }

    /// The static and burst entries. No lock is held between one batch and the next.
    pub fn pinned(&self) -> impl Iterator<Item = Arc<Entry<V>>> + '_ {
        self.store.pinned.iter()
    }

    /// Every entry, pinned ones first. One that changes tier meanwhile may come twice, or never.
    pub fn entries(&self) -> impl Iterator<Item = Arc<Entry<V>>> + '_ {
        self.pinned().chain(self.store.dynamic.iter())
    }

    /// Indexed by [`Tier`].
    pub fn holdings(&self) -> [Holding; 3] {
        self.policy.lock().holdings()
    }

    pub fn bursts(&self) -> Vec<Burst<Key>> {
        self.policy.lock().detector().bursts()
    }

    pub fn top(&self, most: usize, now: Time) -> Vec<(Key, u64)> {
        let mut policy = self.caught_up(now);
        policy.settle();
        policy.detector().top(most)
    }
}

#[cfg(test)]
mod tests;
