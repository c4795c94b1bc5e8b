//! The policies that ours is compared with. None of them serves, and none refreshes ahead.

mod arc;
mod belady;
mod counting;
mod queues;
mod s3_fifo;
mod thesis;

use std::io;
use std::time::Duration;

use foldhash::HashMap;

use super::conditions::{Capacity, Conditions};
use super::outcome::{Score, Served, Simulated};
use super::trace::{Trace, Visit};
use crate::domain::cache::Tier;
use crate::domain::query::Key;
use crate::support::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    ThesisLru,
    ThesisLfu,
    Lru,
    Lfu,
    Fifo,
    Random,
    Climb,
    MetaLru,
    Ccp,
    TinyLfu,
    S3Fifo,
    Arc,
    Belady,
    Infinite,
}

impl Kind {
    pub const ALL: [(&str, Self); 14] = [
        ("thesis-lru", Self::ThesisLru),
        ("thesis-lfu", Self::ThesisLfu),
        ("lru", Self::Lru),
        ("lfu", Self::Lfu),
        ("fifo", Self::Fifo),
        ("random", Self::Random),
        ("climb", Self::Climb),
        ("meta-lru", Self::MetaLru),
        ("ccp", Self::Ccp),
        ("tinylfu", Self::TinyLfu),
        ("s3-fifo", Self::S3Fifo),
        ("arc", Self::Arc),
        ("belady", Self::Belady),
        ("infinite", Self::Infinite),
    ];
}

/// The order in which resident keys leave. [`Shelf`] keeps count of the room.
trait Order {
    /// Called once for every request, first.
    fn tick(&mut self, _now: Time) {}

    fn hit(&mut self, key: Key);

    /// Called on a miss, before room is made. False keeps the key out.
    fn admits(&mut self, _key: Key, _weight: u64, _is_full: bool) -> bool {
        true
    }

    /// Forgets a resident key, and names it.
    fn evict(&mut self) -> Option<Key>;

    fn insert(&mut self, key: Key, weight: u64);
}

/// An order whose keys can be taken out by name.
trait Removable: Order {
    fn remove(&mut self, key: Key);
}

#[derive(Clone, Copy)]
struct Item {
    weight: u64,
    born: Time,
}

impl Item {
    /// Its time of birth if it is fresh; otherwise it is fetched again.
    fn serve(&mut self, lifetime: Duration, now: Time) -> Option<Time> {
        let born = Some(self.born).filter(|&born| now < born + lifetime);
        self.born = born.unwrap_or(now);
        born
    }
}

/// Resident keys within a capacity.
struct Shelf<O> {
    order: O,
    items: HashMap<Key, Item>,
    used: u64,
    room: u64,
    capacity: Capacity,
    lifetime: Duration,
}

impl<O: Order> Shelf<O> {
    fn new(order: O, room: u64, capacity: Capacity, lifetime: Duration) -> Self {
        Self { order, items: HashMap::default(), used: 0, room, capacity, lifetime }
    }

    fn store(&mut self, key: Key, item: Item) {
        let is_full = self.used + item.weight > self.room;
        if item.weight <= self.room && self.order.admits(key, item.weight, is_full) {
            self.make_room(item.weight);
            self.order.insert(key, item.weight);
            self.items.insert(key, item);
            self.used += item.weight;
        }
    }

    fn make_room(&mut self, weight: u64) {
        while self.used + weight > self.room {
            let Some(item) = self.order.evict().and_then(|key| self.items.remove(&key)) else {
                return;
            };
            self.used -= item.weight;
        }
    }
}

impl<O: Order> Simulated for Shelf<O> {
    fn request(&mut self, visit: &Visit, _score: &mut Score) -> Option<Served> {
        self.order.tick(visit.time);
        let Some(item) = self.items.get_mut(&visit.key) else {
            self.store(
                visit.key,
                Item { weight: self.capacity.weigh(visit.bytes), born: visit.time },
            );
            return None;
        };
        self.order.hit(visit.key);
        item.serve(self.lifetime, visit.time).map(|born| Served { tier: Tier::Dynamic, born })
    }
}

pub fn build(
    kind: Kind,
    conditions: &Conditions,
    lifetimes: [Duration; 3],
    capacity: Capacity,
    trace: &Trace,
) -> io::Result<Box<dyn Simulated>> {
    let (room, lifetime) = (capacity.amount(), lifetimes[Tier::Dynamic as usize]);
    macro_rules! shelf {
        ($order:expr) => {
            Shelf::new($order, room, capacity, lifetime)
        };
    }
    Ok(match kind {
        Kind::ThesisLru => Box::new(thesis::Thesis::new(
            shelf!(queues::Lru::default()),
            conditions,
            lifetimes,
            trace,
        )?),
        Kind::ThesisLfu => Box::new(thesis::Thesis::new(
            shelf!(counting::Lfu::default()),
            conditions,
            lifetimes,
            trace,
        )?),
        Kind::Lru => Box::new(shelf!(queues::Lru::default())),
        Kind::Lfu => Box::new(shelf!(counting::Lfu::default())),
        Kind::Fifo => Box::new(shelf!(queues::Fifo::default())),
        Kind::Random => Box::new(shelf!(queues::Random::default())),
        Kind::Climb => Box::new(shelf!(queues::Climb::default())),
        Kind::MetaLru => Box::new(shelf!(queues::MetaLru::new(room))),
        Kind::Ccp => Box::new(shelf!(counting::Ccp::default())),
        Kind::TinyLfu => Box::new(counting::TinyLfu::new(capacity, lifetime)),
        Kind::S3Fifo => Box::new(shelf!(s3_fifo::S3Fifo::new(room))),
        Kind::Arc => Box::new(shelf!(arc::Adaptive::new(room))),
        Kind::Belady => Box::new(shelf!(belady::Belady::new(trace)?)),
        Kind::Infinite => {
            Box::new(Shelf::new(queues::Fifo::default(), u64::MAX / 2, capacity, lifetime))
        }
    })
}

#[cfg(test)]
mod tests;
