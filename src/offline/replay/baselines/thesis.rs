//! The published system (Baeza Rocha 2016): a static set chosen off line, and a variable part that
//! bursts share with LRU or LFU.

use std::io;
use std::time::Duration;

use foldhash::HashMap;

use super::{Item, Removable, Shelf};
use crate::domain::cache::Tier;
use crate::domain::detector::{self, Change, Detector};
use crate::domain::query::Key;
use crate::offline::replay::conditions::Conditions;
use crate::offline::replay::outcome::{Score, Served, Simulated};
use crate::offline::replay::trace::{Trace, Visit};
use crate::support::time::Time;

pub struct Thesis<O> {
    statics: HashMap<Key, Item>,
    bursts: HashMap<Key, Item>,
    dynamic: Shelf<O>,
    detector: Detector<Key>,
    lifetimes: [Duration; 3],
}

impl<O: Removable> Thesis<O> {
    /// The warm-up's most frequent keys are loaded before it starts.
    pub fn new(
        mut dynamic: Shelf<O>,
        conditions: &Conditions,
        lifetimes: [Duration; 3],
        trace: &Trace,
    ) -> io::Result<Self> {
        let mut counts = HashMap::<Key, (u64, usize, u32)>::default();
        trace.each(conditions.warm_up, |visit| {
            let place = counts.len();
            counts.entry(visit.key).or_insert((0, place, visit.bytes)).0 += 1;
        })?;
        let mut ranked: Vec<_> = counts.into_iter().collect();
        ranked.sort_unstable_by_key(|&(_, (count, place, _))| (std::cmp::Reverse(count), place));

        let mut room = (dynamic.room as f64 * conditions.static_share) as u64;
        let mut statics = HashMap::default();
        for (key, (.., bytes)) in ranked {
            let weight = dynamic.capacity.weigh(bytes);
            if weight <= room {
                (room, dynamic.room) = (room - weight, dynamic.room - weight);
                statics.insert(key, Item { weight, born: trace.first });
            }
        }
        let detector = Detector::new(&detector::Settings::thesis(), trace.first);
        Ok(Self { statics, bursts: HashMap::default(), dynamic, detector, lifetimes })
    }

    fn pass_time(&mut self, now: Time) {
        for change in self.detector.advance(now) {
            match change {
                Change::Started(key, ..) => {
                    if let Some(item) = self.dynamic.items.remove(&key) {
                        self.dynamic.order.remove(key);
                        self.dynamic.used -= item.weight;
                        self.hold_burst(key, item);
                    }
                }
                Change::Ended(key, _) => {
                    if let Some(item) = self.bursts.remove(&key) {
                        self.dynamic.room += item.weight;
                        self.dynamic.store(key, item);
                    }
                }
            }
        }
    }

    fn hold_burst(&mut self, key: Key, item: Item) {
        if item.weight <= self.dynamic.room {
            self.dynamic.make_room(item.weight);
            self.dynamic.room -= item.weight;
            self.bursts.insert(key, item);
        }
    }
}

impl<O: Removable> Simulated for Thesis<O> {
    fn request(&mut self, visit: &Visit, score: &mut Score) -> Option<Served> {
        let Visit { key, time, .. } = *visit;
        self.pass_time(time);
        let lifetimes = self.lifetimes;
        let serve = |item: &mut Item, tier| {
            item.serve(lifetimes[tier as usize], time).map(|born| Served { tier, born })
        };
        if let Some(item) = self.statics.get_mut(&key) {
            return serve(item, Tier::Static);
        }
        self.detector.record(key, 1);
        if let Some(item) = self.bursts.get_mut(&key) {
            return serve(item, Tier::Burst);
        }
        if self.detector.is_bursting(&key) && !self.dynamic.items.contains_key(&key) {
            self.hold_burst(
                key,
                Item { weight: self.dynamic.capacity.weigh(visit.bytes), born: time },
            );
            return None;
        }
        self.dynamic.request(visit, score)
    }
}
