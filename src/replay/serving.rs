//! The cache that serves, driven as the proxy drives it, before a backend that takes no time.

use std::sync::Arc;
use std::time::Duration;

use super::outcome::{Score, Served};
use super::simulation::{Capacity, Conditions, Simulated};
use super::trace::{Trace, Visit};
use crate::cache::{self, Allowance, Cache, Entry, Life, State};
use crate::freshness::Terms;
use crate::query::Key;
use crate::refresh::TICK;
use crate::time::Time;

pub struct Serving {
    cache: Cache<()>,
    capacity: Capacity,
    lifetimes: [Duration; 3],
    while_revalidate: Duration,
    rate: u32,
    allowance: Allowance,
    ticked: Time,
}

impl Serving {
    pub fn new(
        conditions: &Conditions,
        settings: &cache::Settings,
        lifetimes: [Duration; 3],
        capacity: Capacity,
        trace: &Trace,
        score: &mut Score,
    ) -> Self {
        let serving = Self {
            cache: Cache::new(settings, trace.first),
            capacity,
            lifetimes,
            while_revalidate: conditions.stale.while_revalidate,
            rate: conditions.refresh.rate,
            allowance: Allowance::default(),
            ticked: trace.first,
        };
        serving.cache.set_preloaded(conditions.preloaded.iter().copied(), trace.first);
        // A list does not say how large its answers are.
        let mean = capacity.weigh((trace.bytes / trace.requests.max(1)) as u32);
        for &key in &conditions.preloaded {
            serving.fetch(key, mean, trace.first);
            score.preloads += 1;
        }
        serving
    }

    fn fetch(&self, key: Key, weight: u64, now: Time) {
        let terms = Terms::plain(now, self.while_revalidate);
        let entry =
            Entry::new(key, (), weight as usize, Life::new(&terms, Some(self.lifetimes), now));
        // A key that is declined is simply a miss next time too.
        let _ = self.cache.insert(&Arc::new(entry), now);
    }

    /// Makes the proxy's ticks up to `now`, leaving out those at which nothing would happen.
    fn pass_time(&mut self, now: Time, score: &mut Score) {
        if now < self.ticked + TICK {
            return;
        }
        // The hits since the last tick decide what falls due.
        let mut at = self.ticked + TICK;
        loop {
            self.cache.tick(at);
            let due = self.cache.take_due(self.allowance.available(self.rate, at), at, |_| true);
            self.allowance.spend(due.len());
            score.refreshes += due.len() as u64;
            due.iter().for_each(|entry| self.fetch(entry.key, entry.weight(), at));
            if at == now {
                break;
            }
            at = self.cache.next_due().map_or(now, |due| due.max(at + TICK).min(now));
        }
        self.ticked = now;
    }
}

impl Simulated for Serving {
    fn request(&mut self, visit: &Visit, score: &mut Score) -> Option<Served> {
        let (now, weight) = (visit.time, self.capacity.weigh(visit.bytes));
        self.pass_time(now, score);
        let Some(entry) =
            self.cache.find(&visit.key).filter(|entry| entry.state(now) != State::Expired)
        else {
            self.cache.count_miss(visit.key, now);
            self.fetch(visit.key, weight, now);
            return None;
        };
        let served = Served { tier: entry.tier(), born: entry.life.born };
        self.cache.count_hit(&entry);
        if entry.state(now) == State::Stale {
            score.refreshes += 1;
            self.fetch(visit.key, weight, now);
        }
        Some(served)
    }
}
