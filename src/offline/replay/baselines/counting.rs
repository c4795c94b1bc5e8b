//! The policies that count requests: LFU, CCP and TinyLFU.

use std::collections::BTreeMap;
use std::time::Duration;

use foldhash::HashMap;

use super::{Item, Order, Removable};
use crate::domain::cache::Tier;
use crate::domain::query::Key;
use crate::offline::replay::conditions::Capacity;
use crate::offline::replay::outcome::{Score, Served, Simulated};
use crate::offline::replay::trace::Visit;
use crate::support::time::Time;

/// Keys by a number, lowest first; among equals, the one whose number was set longest ago.
#[derive(Default)]
pub struct Ranked {
    order: BTreeMap<(i64, u64), Key>,
    places: HashMap<Key, (i64, u64)>,
    turns: u64,
}

impl Ranked {
    pub fn set(&mut self, key: Key, rank: i64) {
        self.turns += 1;
        if let Some(old) = self.places.insert(key, (rank, self.turns)) {
            self.order.remove(&old);
        }
        self.order.insert((rank, self.turns), key);
    }

    pub fn lowest(&self) -> Option<i64> {
        self.order.first_key_value().map(|((rank, _), _)| *rank)
    }

    pub fn pop(&mut self) -> Option<Key> {
        self.order.pop_first().map(|(_, key)| key).inspect(|key| _ = self.places.remove(key))
    }
}

/// A key's count starts again when it comes back, as in the thesis.
#[derive(Default)]
pub struct Lfu(Ranked);

impl Order for Lfu {
    fn hit(&mut self, key: Key) {
        self.0.set(key, self.0.places.get(&key).map_or(1, |(count, _)| count + 1));
    }

    fn evict(&mut self) -> Option<Key> {
        self.0.pop()
    }

    fn insert(&mut self, key: Key, _weight: u64) {
        self.0.set(key, 1);
    }
}

impl Removable for Lfu {
    fn remove(&mut self, key: Key) {
        self.0.places.remove(&key).and_then(|place| self.0.order.remove(&place));
    }
}

const CYCLE_MILLIS: u64 = 8000;
/// 1 + cT, with the published c = 0.5 and T = 8.
const ALPHA: f64 = 5.0;

/// Replacement by content popularity: at the end of each cycle, P = (hits × α + P) / (α + 1).
#[derive(Default)]
pub struct Ccp {
    ranked: Ranked,
    /// Each key's popularity, and the cycle at whose end it was worked out.
    popularity: HashMap<Key, (f64, u64)>,
    hits: BTreeMap<Key, u32>,
    cycle: u64,
}

impl Order for Ccp {
    /// Keys with no hit all decay alike, so on a logarithmic scale that moves with the cycles
    /// only the others need a new rank.
    fn tick(&mut self, now: Time) {
        let ended = std::mem::replace(&mut self.cycle, now.0 / CYCLE_MILLIS);
        if ended == self.cycle {
            return;
        }
        for (key, hits) in std::mem::take(&mut self.hits) {
            let (old, as_of) = self.popularity.get(&key).copied().unwrap_or((0.0, ended));
            let new = f64::from(hits) * ALPHA / (ALPHA + 1.0)
                + old / (ALPHA + 1.0).powf((ended - as_of) as f64);
            self.popularity.insert(key, (new, ended));
            self.ranked.set(key, (new.log(ALPHA + 1.0) * 1e6) as i64 + ended as i64 * 1_000_000);
        }
    }

    fn hit(&mut self, key: Key) {
        *self.hits.entry(key).or_default() += 1;
    }

    fn evict(&mut self) -> Option<Key> {
        self.ranked.pop().inspect(|key| _ = (self.popularity.remove(key), self.hits.remove(key)))
    }

    fn insert(&mut self, key: Key, _weight: u64) {
        self.ranked.set(key, i64::MIN);
        self.hit(key);
    }
}

/// moka's own, which has no window.
pub struct TinyLfu {
    items: moka::sync::Cache<Key, Item, foldhash::quality::FixedState>,
    capacity: Capacity,
    lifetime: Duration,
}

impl TinyLfu {
    pub fn new(capacity: Capacity, lifetime: Duration) -> Self {
        let items = moka::sync::Cache::builder()
            .max_capacity(capacity.amount())
            .weigher(|_, item: &Item| u32::try_from(item.weight).unwrap_or(u32::MAX))
            .build_with_hasher(Default::default());
        Self { items, capacity, lifetime }
    }
}

impl Simulated for TinyLfu {
    fn request(&mut self, visit: &Visit, _score: &mut Score) -> Option<Served> {
        let born =
            self.items.get(&visit.key).and_then(|mut item| item.serve(self.lifetime, visit.time));
        if born.is_none() {
            self.items.insert(
                visit.key,
                Item { weight: self.capacity.weigh(visit.bytes), born: visit.time },
            );
            self.items.run_pending_tasks();
        }
        born.map(|born| Served { tier: Tier::Dynamic, born })
    }
}
