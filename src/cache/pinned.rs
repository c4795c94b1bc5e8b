//! The map that holds static and burst entries, out of eviction's reach.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::RwLock;

use super::Entry;
use crate::query::Key;

/// Enough that growing or copying one shard of a million entries takes well under a millisecond.
const SHARDS: usize = 256;

type Shard<V> = RwLock<HashMap<Key, Arc<Entry<V>>>>;

pub struct Pinned<V>(Box<[Shard<V>]>);

impl<V> Pinned<V> {
    pub fn new() -> Self {
        Self((0..SHARDS).map(|_| Shard::default()).collect())
    }

    fn shard(&self, key: &Key) -> &Shard<V> {
        &self.0[key.short() as usize % SHARDS]
    }

    pub fn get(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        self.shard(key).read().get(key).cloned()
    }

    pub fn insert(&self, entry: Arc<Entry<V>>) {
        self.shard(&entry.key).write().insert(entry.key, entry);
    }

    pub fn remove(&self, key: &Key) {
        self.shard(key).write().remove(key);
    }

    pub fn iter(&self) -> impl Iterator<Item = Arc<Entry<V>>> + '_ {
        self.0.iter().flat_map(|shard| shard.read().values().cloned().collect::<Vec<_>>())
    }
}
