//! The cache that serves, driven as the proxy drives it, before a backend that takes no time.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::changes::NEVER;
use super::conditions::{Capacity, Conditions};
use super::modes::Rule;
use super::outcome::{Score, Served, Simulated};
use super::trace::{Trace, Visit};
use crate::domain::cache::{self, Allowance, Cache, Entry, Life, Tier};
use crate::domain::freshness::Directives;
use crate::domain::freshness::Terms;
use crate::domain::query::Key;
use crate::domain::validity::{Cause, Facts, Validity};
use crate::serving::refresh::TICK;
use crate::support::time::Time;

pub struct Serving {
    /// An entry's value is the time at which the rule drops it.
    cache: Cache<Time>,
    /// `None` if the index stands still.
    rule: Option<Rule>,
    /// The entries that may be static or burst when they are dropped, by that time.
    to_sweep: BTreeSet<(Time, Key)>,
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
        rule: Option<Rule>,
        capacity: Capacity,
        trace: &Trace,
        score: &mut Score,
    ) -> Self {
        let mut serving = Self {
            cache: Cache::new(settings, trace.first),
            rule,
            to_sweep: BTreeSet::new(),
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

    fn fetch(&mut self, key: Key, weight: u64, now: Time) {
        let terms = Terms::plain(now, self.while_revalidate);
        let (lifetimes, dropped_at) = match &self.rule {
            Some(rule) => (rule.lifetimes(self.lifetimes, now), rule.dropped_at(key, now)),
            None => (self.lifetimes, NEVER),
        };
        let life = Life::new(&terms, Some(lifetimes), now);
        let entry = Arc::new(Entry::new(key, dropped_at, weight as usize, life));
        // A key that is declined is simply a miss next time too.
        let _ = self.cache.insert(&entry, now);
        if entry.tier() != Tier::Dynamic {
            self.sweep_later(&entry);
        }
    }

    /// The proxy passes over all entries after each write, which would make a replay crawl.
    fn sweep_later(&mut self, entry: &Entry<Time>) {
        let longest = entry.life.lifetime(Tier::Static).max(entry.life.lifetime(Tier::Burst));
        if entry.value < entry.life.born + longest {
            self.to_sweep.insert((entry.value, entry.key));
        }
    }

    fn sweep(&mut self, now: Time) {
        while let Some(&(_, key)) = self.to_sweep.first().filter(|(time, _)| *time <= now) {
            self.to_sweep.pop_first();
            if let Some(entry) = self.cache.find(&key).filter(|entry| entry.value <= now) {
                self.cache.refresh_now(&entry, now);
            }
        }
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
            self.sweep(at);
            let is_watching = self.rule.as_ref().is_some_and(|rule| rule.is_watching(at));
            let most = self.allowance.available(self.rate, at);
            let due = self.cache.take_due(most, at, |entry| !is_watching || entry.value <= at);
            self.allowance.spend(due.len());
            score.refreshes += due.len() as u64;
            due.iter().for_each(|entry| self.fetch(entry.key, entry.weight(), at));
            if at == now {
                break;
            }
            let next_sweep = self.to_sweep.first().map_or(NEVER, |&(time, _)| time);
            at = self.cache.next_due().unwrap_or(NEVER).min(next_sweep).max(at + TICK).min(now);
        }
        self.ticked = now;
    }
}

impl Simulated for Serving {
    fn request(&mut self, visit: &Visit, score: &mut Score) -> Option<Served> {
        let (now, weight) = (visit.time, self.capacity.weigh(visit.bytes));
        self.pass_time(now, score);
        let validity = |entry: &Entry<Time>| {
            let cause = (now >= entry.value).then_some(Cause::Change);
            Validity::of(entry, Facts { cause, watched_until: None }, now)
        };
        let serves =
            |entry: &Arc<Entry<Time>>| validity(entry).serves(entry, &Directives::default(), now);
        let Some(entry) = self.cache.find(&visit.key).filter(serves) else {
            self.cache.count_miss(visit.key, now);
            self.fetch(visit.key, weight, now);
            return None;
        };
        let served = Served { tier: entry.tier(), born: entry.life.born };
        self.cache.count_hit(&entry);
        // The hit may promote it.
        self.sweep_later(&entry);
        if validity(&entry) == Validity::Stale {
            score.refreshes += 1;
            self.fetch(visit.key, weight, now);
        }
        Some(served)
    }
}
