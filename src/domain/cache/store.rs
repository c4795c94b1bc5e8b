//! The map from keys to the entries of all three tiers. Only the policy writes to it.

use std::hash::BuildHasher;
use std::sync::Arc;

use hashbrown::HashTable;
use parking_lot::RwLock;

use super::Entry;
use crate::domain::query::Key;

/// Enough that growing or copying one shard of a million entries takes well under a millisecond.
pub const SHARDS: usize = 512;

/// A slot is one pointer; the key stands in the entry, which a hit reads anyway.
type Shard<V> = RwLock<HashTable<Arc<Entry<V>>>>;

pub struct Store<V> {
    shards: Box<[Shard<V>]>,
    /// Keys are the same everywhere, so without a secret a client could aim them at one slot.
    hasher: foldhash::quality::RandomState,
}

impl<V> Store<V> {
    pub fn new() -> Self {
        Self { shards: (0..SHARDS).map(|_| Shard::default()).collect(), hasher: Default::default() }
    }

    fn place(&self, key: &Key) -> (&Shard<V>, u64) {
        let hash = self.hasher.hash_one(key);
        // The table itself uses the lowest bits and the highest.
        (&self.shards[(hash >> 32) as usize % SHARDS], hash)
    }

    pub fn get(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        let (shard, hash) = self.place(key);
        shard.read().find(hash, |entry| entry.key == *key).cloned()
    }

    /// Replaces the key's entry in one step, so a reader always finds one of the two.
    pub fn insert(&self, entry: Arc<Entry<V>>) {
        let (shard, hash) = self.place(&entry.key);
        let key = entry.key;
        shard
            .write()
            .entry(hash, |stored| stored.key == key, |stored| self.hasher.hash_one(stored.key))
            .insert(entry);
    }

    pub fn remove(&self, key: &Key) {
        let (shard, hash) = self.place(key);
        if let Ok(found) = shard.write().find_entry(hash, |entry| entry.key == *key) {
            found.remove();
        }
    }

    /// The entries of one shard that `is_picked` takes. It must not use the store.
    pub fn pick(
        &self,
        shard: usize,
        mut is_picked: impl FnMut(&Entry<V>) -> bool,
    ) -> Vec<Arc<Entry<V>>> {
        self.shards[shard].read().iter().filter(|entry| is_picked(entry)).cloned().collect()
    }

    /// No lock is held between one shard and the next.
    pub fn iter(&self) -> impl Iterator<Item = Arc<Entry<V>>> + '_ {
        (0..SHARDS).flat_map(|shard| self.pick(shard, |_| true))
    }
}
