//! The policies that only keep their keys in a row: LRU, FIFO, RANDOM, CLIMB and meta-LRU.

use foldhash::HashMap;
use hashlink::LinkedHashMap;

use super::{Order, Removable};
use crate::domain::query::Key;

/// Keys with their weights, oldest first.
#[derive(Default)]
pub struct Queue {
    keys: LinkedHashMap<Key, u64, foldhash::fast::RandomState>,
    pub weight: u64,
}

impl Queue {
    pub fn push(&mut self, key: Key, weight: u64) {
        self.weight += weight;
        self.weight -= self.keys.insert(key, weight).unwrap_or(0);
    }

    pub fn pop(&mut self) -> Option<(Key, u64)> {
        self.keys.pop_front().inspect(|(_, weight)| self.weight -= weight)
    }

    pub fn remove(&mut self, key: Key) -> Option<u64> {
        self.keys.remove(&key).inspect(|weight| self.weight -= weight)
    }

    /// Moves the key to the young end, if it is there.
    pub fn renew(&mut self, key: Key) -> bool {
        self.keys.to_back(&key).is_some()
    }

    pub fn trim(&mut self, most: u64) {
        while self.weight > most && self.pop().is_some() {}
    }
}

/// `RENEWS` says whether a hit moves its key to the young end.
#[derive(Default)]
pub struct Row<const RENEWS: bool>(Queue);

pub type Lru = Row<true>;
pub type Fifo = Row<false>;

impl<const RENEWS: bool> Order for Row<RENEWS> {
    fn hit(&mut self, key: Key) {
        if RENEWS {
            self.0.renew(key);
        }
    }

    fn evict(&mut self) -> Option<Key> {
        self.0.pop().map(|(key, _)| key)
    }

    fn insert(&mut self, key: Key, weight: u64) {
        self.0.push(key, weight);
    }
}

impl Removable for Lru {
    fn remove(&mut self, key: Key) {
        self.0.remove(key);
    }
}

/// LRU behind an LRU of keys alone, of the same size: a key is stored only if that has seen it.
pub struct MetaLru {
    stored: Lru,
    seen: Queue,
    room: u64,
}

impl MetaLru {
    pub fn new(room: u64) -> Self {
        Self { stored: Lru::default(), seen: Queue::default(), room }
    }
}

impl Order for MetaLru {
    fn hit(&mut self, key: Key) {
        self.stored.hit(key);
        self.admits(key, self.stored.0.keys.get(&key).copied().unwrap_or(1), true);
    }

    fn admits(&mut self, key: Key, weight: u64, _is_full: bool) -> bool {
        let was_seen = self.seen.renew(key);
        self.seen.push(key, weight);
        self.seen.trim(self.room);
        was_seen
    }

    fn evict(&mut self) -> Option<Key> {
        self.stored.evict()
    }

    fn insert(&mut self, key: Key, weight: u64) {
        self.stored.insert(key, weight);
    }
}

pub struct Random(Vec<Key>, fastrand::Rng);

impl Default for Random {
    fn default() -> Self {
        Self(Vec::new(), fastrand::Rng::with_seed(0))
    }
}

impl Order for Random {
    fn hit(&mut self, _key: Key) {}

    fn evict(&mut self) -> Option<Key> {
        (!self.0.is_empty()).then(|| self.0.swap_remove(self.1.usize(..self.0.len())))
    }

    fn insert(&mut self, key: Key, _weight: u64) {
        self.0.push(key);
    }
}

/// A hit moves its key up one place. New keys come in at the bottom, and leave from there.
#[derive(Default)]
pub struct Climb {
    row: Vec<Key>,
    places: HashMap<Key, usize>,
}

impl Order for Climb {
    fn hit(&mut self, key: Key) {
        if let Some(&place) = self.places.get(&key).filter(|&&place| place > 0) {
            self.row.swap(place, place - 1);
            self.places.extend([(key, place - 1), (self.row[place], place)]);
        }
    }

    fn evict(&mut self) -> Option<Key> {
        self.row.pop().inspect(|key| _ = self.places.remove(key))
    }

    fn insert(&mut self, key: Key, _weight: u64) {
        self.places.insert(key, self.row.len());
        self.row.push(key);
    }
}
