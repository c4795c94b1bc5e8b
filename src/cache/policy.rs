//! Which tier each key is in.
//!
//! Static selection is continuous: a key that is asked for takes the place of the lowest ranked
//! static one if it outranks it. There is no pass over all keys, so there is no pause.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashSet;

use super::popularity::{Popularity, Score};
use super::schedule::Schedule;
use super::settings::Admission;
use super::{Entry, Holding, Settings, Store, Tier};
use crate::detector::{Change, Detector};
use crate::query::Key;
use crate::reason::Reason;
use crate::time::Time;

/// The score that a key must pass to be static. With room to spare, pinning gains no hit and only
/// lengthens the key's lifetime, so it takes more evidence.
const ENTRY_SCORE_WHEN_FULL: f32 = 1.0;
const ENTRY_SCORE_WITH_ROOM: f32 = 3.0;
const PRELOADED: i32 = i32::MAX;
/// Ranks are brought up to date only as they reach the bottom, and at most this many in one go.
const REFILES: usize = 32;

pub struct Policy<V> {
    settings: Settings,
    store: Arc<Store<V>>,
    detector: Detector<Key>,
    popularity: Popularity,
    schedule: Schedule,
    preloaded: HashSet<Key>,
    /// The static entries, lowest rank first.
    ranking: BTreeSet<(i32, Key)>,
    holdings: [Holding; 3],
    /// The bytes of static and burst, as the dynamic tier last heard them.
    reserved: u64,
    unsettled: bool,
}

impl<V: Send + Sync + 'static> Policy<V> {
    pub fn new(store: Arc<Store<V>>, settings: &Settings, now: Time) -> Self {
        Self {
            settings: settings.clone(),
            store,
            detector: Detector::new(&settings.burst, now),
            popularity: Popularity::new(settings.history, now),
            schedule: Schedule::default(),
            preloaded: HashSet::default(),
            ranking: BTreeSet::new(),
            holdings: Default::default(),
            reserved: 0,
            unsettled: false,
        }
    }

    pub fn count_miss(&mut self, key: Key, now: Time) {
        match self.store.pinned.get(&key) {
            Some(entry) => self.count(key, 1, entry.tier() == Tier::Static, now),
            None => self.count(key, 1, self.preloaded.contains(&key), now),
        };
    }

    /// `entry` was served, and may since have been replaced or evicted.
    pub fn count_hits(&mut self, entry: &Arc<Entry<V>>, hits: u32, now: Time) {
        let tier = entry.tier();
        let score = self.count(entry.key, hits, tier == Tier::Static, now);
        entry.hits.store(entry.hits.load(Relaxed).saturating_add(hits), Relaxed);
        if tier != Tier::Dynamic {
            let is_current = |held: Arc<_>| Arc::ptr_eq(&held, entry);
            if entry.turn.load(Relaxed) == 0
                && self.store.pinned.get(&entry.key).is_some_and(is_current)
            {
                self.schedule.add(entry);
            }
        } else if self.wins_static_place(score, entry.weight(), now) {
            self.replace_in(&entry.key, now);
        }
    }

    fn count(&mut self, key: Key, requests: u32, is_static: bool, now: Time) -> Score {
        if self.settings.burst.watch_static || !is_static {
            self.detector.record(key, requests);
        }
        self.popularity.pass_time(now, self.has_room());
        self.popularity.count(&key, requests, self.capacity())
    }

    pub fn advance(&mut self, now: Time) -> Vec<Change<Key>> {
        let changes = self.detector.advance(now);
        for change in &changes {
            let (Change::Started(key, ..) | Change::Ended(key, _)) = change;
            if matches!(change, Change::Ended(..)) {
                // A burst is no evidence of lasting interest.
                self.popularity.reset(key);
            }
            self.replace_in(key, now);
        }
        changes
    }

    /// Moves the key's entry, if it has one, to the tier in which the key now belongs.
    fn replace_in(&mut self, key: &Key, now: Time) {
        if let Some(entry) = self.store.find(key) {
            // Admission and size were checked when it came.
            let _ = self.insert(&entry, now);
        }
    }

    pub fn insert(&mut self, entry: &Arc<Entry<V>>, now: Time) -> Result<(), Reason> {
        let key = entry.key;
        if entry.weight() > self.settings.budget {
            self.remove(&key);
            return Err(Reason::AnswerTooLarge);
        }
        let pinned = self.store.pinned.get(&key).inspect(|old| self.unbook(old));
        let score = self.popularity.score(&key);
        let (tier, rank) = self.choose_tier(entry, pinned.as_deref(), score, now);
        let resident = pinned.is_some() || self.store.dynamic.contains(&key);
        let admitted = self.settings.dynamic.admission == Admission::All
            || score.repeated
            || resident
            || !entry.life.search;
        if tier == Tier::Dynamic && !admitted {
            return Err(Reason::Admission);
        }
        entry.move_to(tier, now);
        self.unsettled = true;
        if tier == Tier::Dynamic {
            self.store.dynamic.insert(entry.clone());
            if pinned.is_some() {
                self.store.pinned.remove(&key);
            }
        } else {
            self.book(entry, rank);
            self.store.pinned.insert(entry.clone());
            if pinned.is_none() && resident {
                self.store.dynamic.remove(&key);
            }
            self.make_static_room(PRELOADED, 0, now);
        }
        Ok(())
    }

    /// Also makes room in the static tier, if that is the choice.
    fn choose_tier(
        &mut self,
        entry: &Entry<V>,
        old: Option<&Entry<V>>,
        score: Score,
        now: Time,
    ) -> (Tier, i32) {
        let weight = entry.weight();
        let bursts = self.bytes(Tier::Burst) + weight;
        if !entry.life.search {
            return (Tier::Dynamic, 0);
        }
        if self.detector.is_bursting(&entry.key) && bursts <= self.settings.budget {
            return (Tier::Burst, 0);
        }
        let earned = self.popularity.rank(score, weight);
        let held = old.filter(|old| old.tier() == Tier::Static).map(|old| old.rank.load(Relaxed));
        let rank = match held.filter(|&rank| rank != PRELOADED) {
            _ if self.preloaded.contains(&entry.key) => Some(PRELOADED - 1),
            Some(rank) => Some(rank.max(earned)),
            None => self.is_popular(score).then_some(earned),
        };
        match rank.filter(|&rank| self.make_static_room(rank, weight, now)) {
            Some(rank) if rank == PRELOADED - 1 => (Tier::Static, PRELOADED),
            Some(rank) => (Tier::Static, rank),
            None => (Tier::Dynamic, 0),
        }
    }

    fn is_popular(&self, score: Score) -> bool {
        let least = if self.has_room() { ENTRY_SCORE_WITH_ROOM } else { ENTRY_SCORE_WHEN_FULL };
        self.settings.statics.learn && score.points > least
    }

    fn wins_static_place(&mut self, score: Score, weight: u64, now: Time) -> bool {
        self.is_popular(score)
            && self.make_static_room(self.popularity.rank(score, weight), weight, now)
    }

    /// Demotes static entries ranked below `rank` until `weight` more bytes fit, if they can.
    fn make_static_room(&mut self, rank: i32, weight: u64, now: Time) -> bool {
        let beside_bursts = self.settings.budget.saturating_sub(self.bytes(Tier::Burst));
        let limit = (beside_bursts as f64 * self.settings.statics.max_share) as u64;
        let forced = rank == PRELOADED;
        let mut refiles = 0..REFILES;
        while self.bytes(Tier::Static) + weight > limit {
            let lowest = self.ranking.first().filter(|(lowest, _)| *lowest < rank || forced);
            let Some(&(filed, key)) = lowest.filter(|_| weight <= limit) else { return false };
            let Some(entry) = self.store.pinned.get(&key) else { return false };
            let earned = self.popularity.rank(self.popularity.score(&key), entry.weight());
            if earned <= filed {
                self.demote(entry, now);
            } else if refiles.next().is_some() {
                self.ranking.pop_first();
                self.ranking.insert((earned, key));
                entry.rank.store(earned, Relaxed);
            } else if rank >= PRELOADED - 1 {
                self.demote(entry, now);
            } else {
                return false;
            }
        }
        true
    }

    fn demote(&mut self, entry: Arc<Entry<V>>, now: Time) {
        self.unbook(&entry);
        entry.move_to(Tier::Dynamic, now);
        let key = entry.key;
        self.store.dynamic.insert(entry);
        self.store.pinned.remove(&key);
    }

    pub fn remove(&mut self, key: &Key) {
        if let Some(entry) = self.store.pinned.get(key) {
            self.unbook(&entry);
            self.store.pinned.remove(key);
        }
        self.store.dynamic.remove(key);
        self.unsettled = true;
    }

    /// Enters a pinned entry in the totals, the ranking and the schedule.
    fn book(&mut self, entry: &Entry<V>, rank: i32) {
        let holding = &mut self.holdings[entry.tier() as usize];
        holding.entries += 1;
        holding.bytes += entry.weight();
        if entry.tier() == Tier::Static {
            entry.rank.store(rank, Relaxed);
            self.ranking.insert((rank, entry.key));
        }
        self.schedule.add(entry);
    }

    fn unbook(&mut self, entry: &Entry<V>) {
        let holding = &mut self.holdings[entry.tier() as usize];
        holding.entries -= 1;
        holding.bytes -= entry.weight();
        self.ranking.remove(&(entry.rank.load(Relaxed), entry.key));
        self.schedule.remove(entry);
        self.unsettled = true;
    }

    /// Ends every change: the dynamic tier shrinks or grows to what the others leave.
    pub fn settle(&mut self) {
        if std::mem::take(&mut self.unsettled) {
            let reserved = self.bytes(Tier::Static) + self.bytes(Tier::Burst);
            self.store.dynamic.settle(std::mem::replace(&mut self.reserved, reserved), reserved);
            self.holdings[Tier::Dynamic as usize] = self.store.dynamic.holding(reserved);
        }
    }

    pub fn take_due(&mut self, most: usize, now: Time) -> Vec<Arc<Entry<V>>> {
        self.schedule.ripen(&self.store.pinned, now);
        let ready = std::iter::from_fn(|| self.schedule.pop_ready());
        let entries = ready.filter_map(|key| self.store.pinned.get(&key)).filter(|entry| {
            // If this refresh fails, the next hit files the entry again.
            entry.turn.store(0, Relaxed);
            entry.hits.store(0, Relaxed);
            entry.claim_refresh(now)
        });
        entries.take(most).collect()
    }

    pub fn hurry(&mut self, key: &Key, now: Time) {
        if let Some(entry) = self.store.pinned.get(key) {
            self.schedule.hurry(&entry, now);
        }
    }

    pub fn set_preloaded(&mut self, keys: HashSet<Key>, now: Time) {
        let before = std::mem::replace(&mut self.preloaded, keys);
        let mut changed: Vec<_> = before.symmetric_difference(&self.preloaded).copied().collect();
        changed.sort_unstable();
        changed.iter().for_each(|key| self.replace_in(key, now));
    }

    fn bytes(&self, tier: Tier) -> u64 {
        self.holdings[tier as usize].bytes
    }

    fn total(&self) -> Holding {
        Holding {
            entries: self.holdings.iter().map(|holding| holding.entries).sum(),
            bytes: self.holdings.iter().map(|holding| holding.bytes).sum(),
        }
    }

    fn has_room(&self) -> bool {
        self.total().bytes < self.settings.budget / 4 * 3
    }

    /// How many entries of the present mean size the budget holds.
    fn capacity(&self) -> f64 {
        let Holding { entries, bytes } = self.total();
        let mean = if bytes == 0 { 4096.0 } else { bytes as f64 / entries.max(1) as f64 };
        (self.settings.budget as f64 / mean).max(1.0)
    }

    pub fn holdings(&self) -> [Holding; 3] {
        self.holdings
    }

    pub fn detector(&self) -> &Detector<Key> {
        &self.detector
    }
}
