//! The dynamic tier: a moka cache with whatever part of the budget the other tiers leave.
//!
//! moka can't be resized. It is given the whole budget, and holds one ballast item that weighs as
//! much as the other tiers do; whenever the ballast is evicted it is put back. Only the policy
//! writes here, under its lock.

use std::sync::Arc;

use moka::policy::EvictionPolicy;

use super::settings::Eviction;
use super::{Entry, Holding, Settings};
use crate::query::Key;

/// No request has this key, short of a preimage of BLAKE3.
const BALLAST: Key = Key::from_bytes([0; 16]);

enum Item<V> {
    Entry(Arc<Entry<V>>),
    Ballast(u32),
}

impl<V> Clone for Item<V> {
    fn clone(&self) -> Self {
        match self {
            Self::Entry(entry) => Self::Entry(entry.clone()),
            Self::Ballast(weight) => Self::Ballast(*weight),
        }
    }
}

impl<V> Item<V> {
    fn entry(self) -> Option<Arc<Entry<V>>> {
        if let Self::Entry(entry) = self { Some(entry) } else { None }
    }
}

pub struct Dynamic<V> {
    items: moka::sync::Cache<Key, Item<V>, foldhash::quality::RandomState>,
    /// Bytes in one unit of weight: moka's weights have 32 bits.
    unit: u64,
}

impl<V: Send + Sync + 'static> Dynamic<V> {
    pub fn new(settings: &Settings) -> Self {
        let unit = settings.budget / u64::from(u32::MAX) + 1;
        let items = moka::sync::Cache::builder()
            .max_capacity(settings.budget / unit)
            .eviction_policy(match settings.dynamic.policy {
                Eviction::Lru => EvictionPolicy::lru(),
                Eviction::TinyLfu => EvictionPolicy::tiny_lfu(),
            })
            .weigher(move |_, item| match item {
                Item::Entry(entry) => entry.weight().div_ceil(unit) as u32,
                Item::Ballast(weight) => *weight,
            })
            .build_with_hasher(Default::default());
        items.insert(BALLAST, Item::Ballast(0));
        items.run_pending_tasks();
        Self { items, unit }
    }

    pub fn get(&self, key: &Key) -> Option<Arc<Entry<V>>> {
        self.items.get(key)?.entry()
    }

    pub fn contains(&self, key: &Key) -> bool {
        self.items.contains_key(key)
    }

    pub fn insert(&self, entry: Arc<Entry<V>>) {
        self.items.insert(entry.key, Item::Entry(entry));
    }

    pub fn remove(&self, key: &Key) {
        self.items.invalidate(key);
    }

    pub fn iter(&self) -> impl Iterator<Item = Arc<Entry<V>>> + '_ {
        self.items.iter().filter_map(|(_, item)| item.entry())
    }

    /// Evicts until the tier fits beside `reserved` bytes. `before` is the last call's figure.
    pub fn settle(&self, before: u64, reserved: u64) {
        let ballast = Item::Ballast((reserved / self.unit) as u32);
        if reserved != before {
            self.items.insert(BALLAST, ballast.clone());
        }
        self.items.run_pending_tasks();
        // Readers can make every entry more recent than the ballast, but not again and again.
        for _ in 0..8 {
            if self.contains(&BALLAST) {
                break;
            }
            // TinyLFU would turn a heavy newcomer away, but lets a resident grow.
            for item in [Item::Ballast(0), ballast.clone()] {
                self.items.insert(BALLAST, item);
                self.items.run_pending_tasks();
            }
        }
    }

    /// As of the last [`Self::settle`], which was given `reserved`.
    pub fn holding(&self, reserved: u64) -> Holding {
        Holding {
            entries: self.items.entry_count().saturating_sub(1),
            bytes: self.items.weighted_size().saturating_sub(reserved / self.unit) * self.unit,
        }
    }
}
