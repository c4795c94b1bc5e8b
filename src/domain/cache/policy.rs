//! Which tier each key is in.
//!
//! Static selection is continuous: a key that is asked for takes the place of the lowest ranked
//! static one if it outranks it. There is no pass over all keys, so there is no pause.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashSet;

use super::cooling::Cooling;
use super::entry::PRELOADED;
use super::popularity::{Popularity, Score};
use super::settings::{Admission, Eviction};
use super::split::Split;
use super::store::Store;
use super::tiers::Tiers;
use super::{Entry, Holding, Settings, Tier};
use crate::domain::detector::{Change, Detector};
use crate::domain::query::Key;
use crate::support::reason::Reason;
use crate::support::time::Time;

/// The score that a key must pass to be static. With room to spare, pinning gains no hit and only
/// lengthens the key's lifetime, so it takes more evidence.
const ENTRY_SCORE_WHEN_FULL: f32 = 1.0;
const ENTRY_SCORE_WITH_ROOM: f32 = 3.0;
/// The rank of a preloaded key that asks for room: above all learnt ones, below its own kind.
const PRELOADING: i32 = PRELOADED - 1;
/// Ranks are brought up to date only as they reach the bottom, and at most this many in one go.
const REFILES: usize = 32;

pub struct Policy<V> {
    pub tiers: Tiers<V>,
    pub detector: Detector<Key>,
    pub settings: Settings,
    pub popularity: Popularity,
    pub split: Split,
    pub cooling: Cooling,
    preloaded: HashSet<Key>,
}

impl<V> Policy<V> {
    pub fn new(store: Arc<Store<V>>, settings: &Settings, now: Time) -> Self {
        Self {
            tiers: Tiers::new(store),
            detector: Detector::new(&settings.burst, now),
            settings: settings.clone(),
            popularity: Popularity::new(settings.history, now),
            split: Split::new(settings),
            cooling: Cooling::default(),
            preloaded: HashSet::default(),
        }
    }

    pub fn count_miss(&mut self, key: Key, now: Time) {
        if self.split.missed(&key) {
            self.make_static_room(PRELOADING - 1, 0, now);
        }
        if let Some(unusable) = self.tiers.store.get(&key) {
            unusable.count_requests(1, false, now);
        }
        self.count(key, 1, self.is_watched(&key), now);
    }

    pub fn count_elsewhere(&mut self, key: Key, requests: u32) {
        if self.is_watched(&key) {
            self.detector.record_elsewhere(key, requests);
        }
    }

    fn is_watched(&self, key: &Key) -> bool {
        let held = || self.tiers.store.get(key).map(|entry| entry.tier() == Tier::Static);
        self.settings.burst.watch_static || !held().unwrap_or_else(|| self.preloaded.contains(key))
    }

    /// `entry` was served, and may since have been replaced or evicted.
    pub fn count_hits(&mut self, entry: &Arc<Entry<V>>, hits: u32, now: Time) {
        let tier = entry.tier();
        let is_watched = self.settings.burst.watch_static || tier != Tier::Static;
        let score = entry.life.search.then(|| self.count(entry.key, hits, is_watched, now));
        // A stale hit has paid for its own refresh.
        if entry.life.search && now < entry.expires() {
            self.tiers.schedule.credit.earn(hits, entry.has_unused_refresh());
        }
        if !entry.is_resident() {
            return;
        }
        entry.count_requests(hits, true, now);
        self.tiers.touch(entry);
        if let Some(score) = score.filter(|&score| tier == Tier::Dynamic && self.is_popular(score))
        {
            let rank = self.popularity.rank(score, entry.weight());
            if self.make_static_room(rank, entry.weight(), now) {
                self.tiers.leave(entry);
                self.tiers.enter(entry, Tier::Static, rank, now);
            }
        }
    }

    fn count(&mut self, key: Key, requests: u32, is_watched: bool, now: Time) -> Score {
        if is_watched {
            self.detector.record(key, requests);
        }
        self.popularity.pass_time(now, self.has_room());
        let score = self.popularity.count(&key, requests, self.capacity());
        if score.requests > 1 {
            self.cooling.earn(requests);
        }
        score
    }

    pub fn advance(&mut self, now: Time) -> Vec<Change<Key>> {
        let changes = self.detector.advance(now);
        for change in &changes {
            let (Change::Started(key, ..) | Change::Ended(key, _)) = change;
            if matches!(change, Change::Ended(..)) {
                // A burst is no evidence of lasting interest.
                self.popularity.reset(key);
            }
            self.reconsider(key, now);
        }
        changes
    }

    pub fn set_preloaded(&mut self, keys: HashSet<Key>, now: Time) {
        let before = std::mem::replace(&mut self.preloaded, keys);
        let mut changed: Vec<_> = before.symmetric_difference(&self.preloaded).copied().collect();
        changed.sort_unstable();
        changed.iter().for_each(|key| self.reconsider(key, now));
    }

    pub fn set_budget(&mut self, bytes: u64, now: Time) {
        self.settings.budget = bytes;
        self.make_static_room(PRELOADED, 0, now);
        self.evict();
    }

    /// Moves the key's entry, if it has one, to the tier in which the key now belongs.
    fn reconsider(&mut self, key: &Key, now: Time) {
        if let Some(entry) = self.tiers.store.get(key) {
            // Admission and size were checked when it came.
            let _ = self.insert(&entry, now);
        }
    }

    pub fn insert(&mut self, entry: &Arc<Entry<V>>, now: Time) -> Result<(), Reason> {
        let old = self.tiers.store.get(&entry.key);
        if let Some(old) = &old {
            entry.inherit_demand(old);
            self.tiers.leave(old);
        }
        let score = self.popularity.score(&entry.key);
        let choice = self.choose_tier(entry, old.as_deref(), score, now);
        let (tier, rank) = choice.inspect_err(|_| self.tiers.store.remove(&entry.key))?;
        self.tiers.enter(entry, tier, rank, now);
        self.tiers.store.insert(entry.clone());
        if tier == Tier::Burst {
            self.make_static_room(PRELOADED, 0, now);
        }
        self.evict();
        Ok(())
    }

    pub fn restore(&mut self, entry: &Arc<Entry<V>>, points: f32, now: Time) {
        self.popularity.adopt(&entry.key, points);
        // An entry that does not fit is only a miss later on.
        let _ = self.insert(entry, now);
    }

    /// Also makes room in the static tier, if that is the choice.
    fn choose_tier(
        &mut self,
        entry: &Entry<V>,
        old: Option<&Entry<V>>,
        score: Score,
        now: Time,
    ) -> Result<(Tier, i32), Reason> {
        let (weight, budget) = (entry.weight(), self.settings.budget);
        if entry.life.search {
            if self.detector.is_bursting(&entry.key)
                && self.tiers.bytes(Tier::Burst) + weight <= budget
            {
                return Ok((Tier::Burst, 0));
            }
            let earned = |policy: &Self| policy.popularity.rank(score, weight);
            let held =
                old.filter(|old| old.tier() == Tier::Static).map(|old| old.place.load(Relaxed));
            let rank = match held.filter(|&rank| rank != PRELOADED) {
                _ if self.preloaded.contains(&entry.key) => Some(PRELOADING),
                Some(rank) => Some(rank.max(earned(self))),
                // One that comes as static, from a snapshot or the fleet, earned that elsewhere.
                None if old.is_none()
                    && entry.tier() == Tier::Static
                    && self.settings.statics.learn =>
                {
                    (score.points > ENTRY_SCORE_WHEN_FULL).then(|| earned(self))
                }
                None => self.is_popular(score).then(|| earned(self)),
            };
            if let Some(rank) = rank.filter(|&rank| self.make_static_room(rank, weight, now)) {
                return Ok((Tier::Static, if rank == PRELOADING { PRELOADED } else { rank }));
            }
        }
        if self.tiers.bytes(Tier::Static) + self.tiers.bytes(Tier::Burst) + weight > budget {
            return Err(Reason::AnswerTooLarge);
        }
        let is_admitted = old.is_some() || !entry.life.search || self.admits(score, weight);
        if is_admitted { Ok((Tier::Dynamic, 0)) } else { Err(Reason::Admission) }
    }

    fn admits(&self, score: Score, weight: u64) -> bool {
        let dynamic = &self.settings.dynamic;
        let is_full = self.tiers.total().bytes + weight > self.settings.budget;
        let beats_victim = || {
            let victim = self.tiers.least_recent();
            victim.is_none_or(|victim| score.requests > self.popularity.score(&victim.key).requests)
        };
        (dynamic.admission == Admission::All || score.requests > 1)
            && (dynamic.policy == Eviction::Lru || !is_full || beats_victim())
    }

    fn is_popular(&self, score: Score) -> bool {
        let least = if self.has_room() { ENTRY_SCORE_WITH_ROOM } else { ENTRY_SCORE_WHEN_FULL };
        self.settings.statics.learn && score.points > least
    }

    /// Demotes static entries ranked below `rank` until `weight` more bytes fit, if they can.
    /// Preloaded keys may take the most that the tier can have, and learnt ones the present share.
    fn make_static_room(&mut self, rank: i32, weight: u64, now: Time) -> bool {
        let share =
            if rank >= PRELOADING { self.settings.statics.max_share } else { self.split.share() };
        let beside_bursts = self.settings.budget.saturating_sub(self.tiers.bytes(Tier::Burst));
        let limit = (beside_bursts as f64 * share) as u64;
        let mut refiles = 0..REFILES;
        while self.tiers.bytes(Tier::Static) + weight > limit {
            let lowest = self
                .tiers
                .lowest_ranked()
                .filter(|(lowest, _)| *lowest < rank || rank == PRELOADED);
            let Some((filed, key)) = lowest.filter(|_| weight <= limit) else { return false };
            let Some(entry) = self.tiers.store.get(&key) else { return false };
            let earned = self.popularity.rank(self.popularity.score(&key), entry.weight());
            if earned > filed && refiles.next().is_some() {
                self.tiers.rerank(&entry, earned);
            } else if earned <= filed || rank >= PRELOADING {
                self.tiers.leave(&entry);
                self.tiers.enter(&entry, Tier::Dynamic, 0, now);
            } else {
                return false;
            }
        }
        true
    }

    /// The dynamic tier has what the others leave.
    fn evict(&mut self) {
        self.tiers.free_retired(self.settings.budget.saturating_sub(self.tiers.total().bytes));
        while self.tiers.total().bytes > self.settings.budget {
            let Some(victim) = self.tiers.least_recent() else { return };
            self.tiers.remove(&victim);
            if victim.life.search && self.settings.statics.learn && self.split.follows(&victim.key)
            {
                let score = self.popularity.score(&victim.key);
                let rank =
                    self.is_popular(score).then(|| self.popularity.rank(score, victim.weight()));
                self.split.evicted(&victim.key, victim.weight(), rank);
            }
        }
    }

    pub fn has_room(&self) -> bool {
        self.tiers.total().bytes * 4 < self.settings.budget * 3
    }

    /// How many entries of the present mean size the budget holds.
    fn capacity(&self) -> f64 {
        let Holding { entries, bytes } = self.tiers.total();
        let mean = if bytes == 0 { 4096.0 } else { bytes as f64 / entries.max(1) as f64 };
        (self.settings.budget as f64 / mean).max(1.0)
    }
}
