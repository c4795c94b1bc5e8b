//! Finds the keys that just took off, from a stream of requests. Time is an argument.

mod bursts;
mod early;
mod published;
mod settings;
mod space_saving;

use std::hash::Hash;

pub use bursts::{Burst, Rule};
pub use settings::Settings;

use crate::support::time::Time;
use bursts::Bursts;
use early::Window;
use published::Intervals;
use space_saving::{SpaceSaving, highest};

/// What the detector needs of a key. The order only breaks ties, so that runs repeat exactly.
pub trait Counted: Copy + Ord + Hash {}

impl<K: Copy + Ord + Hash> Counted for K {}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<K> {
    Started(K, Rule, Time),
    Ended(K, Time),
}

pub struct Detector<K> {
    settings: Settings,
    intervals: Intervals<K>,
    window: Window<K>,
    bursts: Bursts<K>,
    /// This node's own requests, once a fleet has begun to ask for them.
    own: Option<SpaceSaving<K>>,
}

impl<K: Counted> Detector<K> {
    pub fn new(settings: &Settings, now: Time) -> Self {
        Self {
            intervals: Intervals::new(settings, now),
            window: Window::new(settings, now),
            bursts: Bursts::new(settings),
            own: None,
            settings: settings.clone(),
        }
    }

    pub fn record(&mut self, key: K, requests: u32) {
        if let Some(own) = &mut self.own {
            own.add(key, requests.into());
        }
        self.record_elsewhere(key, requests);
    }

    /// The highest guaranteed counts that [`Self::record`] has had since the last call.
    pub fn take_own(&mut self, most: usize) -> Vec<(K, u32)> {
        let own = self.own.get_or_insert_with(|| SpaceSaving::new(self.settings.counters));
        let counts = highest(own.guaranteed(), most);
        own.clear();
        counts
            .into_iter()
            .map(|(key, count)| (key, u32::try_from(count).unwrap_or(u32::MAX)))
            .collect()
    }

    /// Starts both rules afresh, as at a start. The bursts under way go on.
    pub fn forget_rates(&mut self, now: Time) {
        (self.intervals, self.window) =
            (Intervals::new(&self.settings, now), Window::new(&self.settings, now));
    }

    pub fn bursting(&self) -> impl Iterator<Item = K> + '_ {
        self.bursts.keys()
    }

    /// Counts requests that another node has served.
    pub fn record_elsewhere(&mut self, key: K, requests: u32) {
        self.intervals.record(key, requests);
        self.window.record(key, requests);
    }

    /// Closes every slice and interval that has ended by `now`, in order.
    pub fn advance(&mut self, now: Time) -> Vec<Change<K>> {
        let mut changes = Vec::new();
        while self.window.closes_at().min(self.intervals.closes_at()) <= now {
            if self.bursts.is_empty() && self.window.is_empty() && self.intervals.is_empty() {
                // Nothing is left to forget, so a long silence costs no more than a short one.
                self.window.skip_towards(now);
                self.intervals.skip_towards(now);
            }
            if self.window.closes_at() <= self.intervals.closes_at() {
                self.close_slice(&mut changes);
            } else {
                self.close_interval(&mut changes);
            }
        }
        changes
    }

    fn close_slice(&mut self, changes: &mut Vec<Change<K>>) {
        let at = self.window.closes_at();
        let rising = self.window.close_slice();
        if self.settings.early {
            for key in rising {
                changes.extend(self.bursts.fire(key, Rule::Early, self.window.expected(&key), at));
            }
        }
        self.bursts.follow(&self.window, at, changes);
    }

    fn close_interval(&mut self, changes: &mut Vec<Change<K>>) {
        let at = self.intervals.closes_at();
        let closed = self.intervals.close(&self.settings);
        for key in closed.rising {
            changes.extend(self.bursts.fire(key, Rule::Published, self.window.expected(&key), at));
        }
        self.bursts.count_down(&closed.top, at, changes);
    }

    /// Takes over a burst that was found elsewhere. It ends as any other does.
    pub fn resume(&mut self, key: K, rule: Rule, started: Time, expected: f64) {
        self.bursts.fire(key, rule, expected, started);
    }

    pub fn is_bursting(&self, key: &K) -> bool {
        self.bursts.contains(key)
    }

    /// Bursts under way, then the latest that ended; each group newest first.
    pub fn bursts(&self) -> Vec<Burst<K>> {
        self.bursts.list()
    }

    /// The most frequent keys of the current interval and the few before it.
    pub fn top(&self, most: usize) -> Vec<(K, u64)> {
        self.intervals.top(most)
    }
}

#[cfg(test)]
mod tests;
