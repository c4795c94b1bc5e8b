//! Handing what the cache has learnt to another process: a later one, or a node of its fleet.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Cache, Entry, Tier};
use crate::domain::detector::Rule;
use crate::domain::query::Key;
use crate::support::time::Time;

/// All but the entries and the popularity table. It is part of the snapshot's format.
#[derive(Serialize, Deserialize)]
pub struct Learnt {
    /// The length of the popularity table.
    pub history: usize,
    /// The table's two clocks.
    clocks: (f64, f64),
    share: f64,
    /// Each with its start, and the requests a window that its past predicted.
    bursts: Vec<(Key, Rule, Time, f64)>,
}

impl<V> Cache<V> {
    pub fn learnt(&self) -> Learnt {
        let policy = self.policy.lock();
        let active = policy.detector.bursts().into_iter().filter(|burst| burst.ended.is_none());
        Learnt {
            history: policy.popularity.table.len(),
            clocks: policy.popularity.clocks(),
            share: policy.split.share(),
            bursts: active
                .map(|burst| (burst.key, burst.rule, burst.started, burst.expected))
                .collect(),
        }
    }

    /// True if the saved table fits this cache. If not, only keys with entries keep their scores.
    pub fn resume(&self, learnt: &Learnt, now: Time) -> bool {
        let mut policy = self.policy.lock();
        policy.popularity.set_clocks(learnt.clocks);
        policy.split.set_share(learnt.share);
        for &(key, rule, started, expected) in &learnt.bursts {
            policy.detector.resume(key, rule, started.min(now), expected);
        }
        learnt.history == policy.popularity.table.len()
    }

    pub fn history(&self, stretch: Range<usize>) -> Vec<u64> {
        self.policy.lock().popularity.table.get(stretch).unwrap_or_default().to_vec()
    }

    pub fn resume_history(&self, start: usize, words: &[u64]) {
        let table = &mut self.policy.lock().popularity.table;
        table.iter_mut().skip(start).zip(words).for_each(|(slot, word)| *slot = *word);
    }

    /// The score that goes with a saved entry. Only a static one needs it to regain its place.
    pub fn points(&self, entry: &Entry<V>) -> f32 {
        if entry.tier() == Tier::Static {
            self.policy.lock().popularity.score(&entry.key).points
        } else {
            0.0
        }
    }

    /// The burst keys and the best static ones, each with its score.
    pub fn hottest(&self, most: usize) -> Vec<(Key, Tier, f32)> {
        let policy = self.policy.lock();
        let bursting = policy.detector.bursting().map(|key| (key, Tier::Burst));
        let keys =
            bursting.chain(policy.tiers.best_ranked().map(|key| (key, Tier::Static))).take(most);
        keys.map(|(key, tier)| (key, tier, policy.popularity.score(&key).points)).collect()
    }

    /// As [`Self::restore`], for an entry that comes without the bursts under way.
    pub fn take_over(&self, entry: &Arc<Entry<V>>, points: f32, now: Time) {
        let mut policy = self.policy.lock();
        if entry.tier() == Tier::Burst {
            policy.detector.resume(entry.key, Rule::Early, now, 0.0);
        }
        policy.restore(entry, points, now);
    }

    /// This node's most frequent keys since the last call, for the other nodes' detectors.
    pub fn take_own_counts(&self, most: usize, now: Time) -> Vec<(Key, u32)> {
        self.caught_up(now).detector.take_own(most)
    }

    /// Counts other nodes' requests. After a break in those, the detector needs a new baseline.
    pub fn merge_counts(&self, counts: &[(Key, u32)], is_after_break: bool, now: Time) {
        if is_after_break {
            self.policy.lock().detector.forget_rates(now);
        }
        for batch in counts.chunks(1024) {
            let mut policy = self.policy.lock();
            for &(key, requests) in batch {
                policy.count_elsewhere(key, requests);
            }
        }
    }

    /// Stores an entry that another process had, in the tier that it had there if there is room.
    pub fn restore(&self, entry: &Arc<Entry<V>>, points: f32, now: Time) {
        self.policy.lock().restore(entry, points, now);
    }
}
