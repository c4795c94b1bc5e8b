//! A small map that forgets what was used least lately.

use std::hash::Hash;

use moka::policy::EvictionPolicy;

pub type Recent<K, V> = moka::sync::Cache<K, V>;

pub fn recent<K, V>(most: u64) -> Recent<K, V>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    Recent::builder().max_capacity(most).eviction_policy(EvictionPolicy::lru()).build()
}
