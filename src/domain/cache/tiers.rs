//! The books of the three tiers: what each holds, and in what order. The policy decides; this
//! keeps the store, the totals, the two orders and the schedule in step.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::recency::Recency;
use super::schedule::Schedule;
use super::store::Store;
use super::{Entry, Holding, Tier};
use crate::domain::query::Key;
use crate::support::time::Time;

pub struct Tiers<V> {
    pub store: Arc<Store<V>>,
    pub schedule: Schedule,
    /// Indexed by tier.
    pub holdings: [Holding; 3],
    /// The weight of the warm entries, in all tiers.
    pub warm_bytes: u64,
    /// How many answers have been stored.
    answers: u64,
    /// The static entries, lowest rank first. Each one's `place` is its rank.
    ranking: BTreeSet<(i32, Key)>,
    recency: Recency<V>,
    /// Removed, but not yet freed; see [`Cache::retire`](super::Cache::retire).
    retired: Vec<Arc<Entry<V>>>,
    retired_bytes: u64,
}

impl<V> Tiers<V> {
    pub fn new(store: Arc<Store<V>>) -> Self {
        let (schedule, holdings, ranking) = Default::default();
        Self {
            store,
            schedule,
            holdings,
            warm_bytes: 0,
            answers: 0,
            ranking,
            recency: Recency::new(),
            retired: Vec::new(),
            retired_bytes: 0,
        }
    }

    /// Enters in a tier an entry that is in none. It is for the caller to put it in the store.
    pub fn enter(&mut self, entry: &Arc<Entry<V>>, tier: Tier, rank: i32, now: Time) {
        entry.move_to(tier, now);
        self.book(entry);
        match tier {
            Tier::Static => self.file(entry, rank),
            Tier::Burst => {}
            Tier::Dynamic => return self.recency.push(entry.clone()),
        }
        self.schedule.add(entry);
    }

    /// Takes an entry out of its tier. Readers still find it until it is removed or replaced.
    pub fn leave(&mut self, entry: &Entry<V>) {
        self.unbook(entry);
        match entry.tier() {
            Tier::Static => _ = self.ranking.remove(&(entry.place.load(Relaxed), entry.key)),
            Tier::Burst => {}
            Tier::Dynamic => self.recency.remove(entry),
        }
        self.schedule.remove(entry);
    }

    /// Puts an amended entry just where the resident `old` is. The ranking and the schedule hold keys.
    pub fn exchange(&mut self, old: &Entry<V>, new: Arc<Entry<V>>) {
        self.unbook(old);
        self.book(&new);
        new.place.store(old.place.load(Relaxed), Relaxed);
        new.refresh_slot.store(old.refresh_slot.swap(0, Relaxed), Relaxed);
        if new.tier() == Tier::Dynamic {
            self.recency.replace(new.clone());
        }
        self.store.insert(new);
    }

    fn book(&mut self, entry: &Entry<V>) {
        if entry.answer.load(Relaxed) == 0 {
            self.answers += 1;
            entry.answer.store(self.answers, Relaxed);
        }
        entry.is_resident.store(true, Relaxed);
        let holding = &mut self.holdings[entry.tier() as usize];
        holding.entries += 1;
        holding.bytes += entry.weight();
        self.warm_bytes += if entry.is_warm { entry.weight() } else { 0 };
    }

    fn unbook(&mut self, entry: &Entry<V>) {
        entry.is_resident.store(false, Relaxed);
        let holding = &mut self.holdings[entry.tier() as usize];
        holding.entries -= 1;
        holding.bytes -= entry.weight();
        self.warm_bytes -= if entry.is_warm { entry.weight() } else { 0 };
    }

    /// The resident entry that has this one's answer, in whichever forms, if there is one.
    pub fn current(&self, entry: &Entry<V>) -> Option<Arc<Entry<V>>> {
        let answer = entry.answer.load(Relaxed);
        self.store.get(&entry.key).filter(|held| held.answer.load(Relaxed) == answer)
    }

    pub fn remove(&mut self, entry: &Entry<V>) {
        self.leave(entry);
        self.store.remove(&entry.key);
    }

    pub fn retire(&mut self, entry: &Arc<Entry<V>>) {
        self.remove(entry);
        self.retired_bytes += entry.weight();
        self.retired.push(entry.clone());
    }

    /// Frees retired entries until those that are left fit `room`.
    pub fn free_retired(&mut self, room: u64) {
        while let Some(entry) = self.retired.pop_if(|_| self.retired_bytes > room) {
            self.retired_bytes -= entry.weight();
        }
    }

    /// Notes that a resident entry has been asked for.
    pub fn touch(&mut self, entry: &Entry<V>) {
        match entry.tier() {
            Tier::Dynamic => self.recency.renew(entry),
            Tier::Static | Tier::Burst => self.schedule.add(entry),
        }
    }

    pub fn least_recent(&self) -> Option<Arc<Entry<V>>> {
        self.recency.oldest()
    }

    pub fn lowest_ranked(&self) -> Option<(i32, Key)> {
        self.ranking.first().copied()
    }

    pub fn best_ranked(&self) -> impl Iterator<Item = Key> + '_ {
        self.ranking.iter().rev().map(|(_, key)| *key)
    }

    pub fn rerank(&mut self, entry: &Entry<V>, rank: i32) {
        self.ranking.remove(&(entry.place.load(Relaxed), entry.key));
        self.file(entry, rank);
    }

    fn file(&mut self, entry: &Entry<V>, rank: i32) {
        entry.place.store(rank, Relaxed);
        self.ranking.insert((rank, entry.key));
    }

    pub fn bytes(&self, tier: Tier) -> u64 {
        self.holdings[tier as usize].bytes
    }

    pub fn total(&self) -> Holding {
        Holding {
            entries: self.holdings.iter().map(|holding| holding.entries).sum(),
            bytes: self.holdings.iter().map(|holding| holding.bytes).sum(),
        }
    }
}
