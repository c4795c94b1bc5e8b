//! The bursts under way, and the three ways in which one ends.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::early::Window;
use super::{Change, Counted, Settings};
use crate::support::time::Time;

/// A burst is over when its rate has been back near the baseline for this many windows...
const CALM_WINDOWS: usize = 6;
/// ...or when no rule has fired for this long: the new rate is then the key's normal one.
const LEVEL_FOR: Duration = Duration::from_secs(3600);
const ENDED_KEPT: usize = 100;
const CURVE_POINTS: usize = 120;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Rule {
    Published,
    Early,
}

#[derive(Clone, Debug)]
pub struct Burst<K> {
    pub key: K,
    pub rule: Rule,
    pub started: Time,
    pub ended: Option<Time>,
    /// Requests per window that the key's past predicted when the burst began.
    pub expected: f64,
    /// The most requests in one window.
    pub peak: u64,
    /// Requests in the window after each of the latest slices, oldest first.
    pub curve: VecDeque<u32>,
    last_fired: Time,
    calm_slices: usize,
    countdown: Option<u32>,
}

pub struct Bursts<K> {
    settings: Settings,
    active: BTreeMap<K, Burst<K>>,
    ended: VecDeque<Burst<K>>,
}

impl<K: Counted> Bursts<K> {
    pub fn new(settings: &Settings) -> Self {
        Self { settings: settings.clone(), active: BTreeMap::new(), ended: VecDeque::new() }
    }

    /// Notes that a rule holds for `key`, which starts a burst unless one is under way.
    pub fn fire(&mut self, key: K, rule: Rule, expected: f64, at: Time) -> Option<Change<K>> {
        if let Some(burst) = self.active.get_mut(&key) {
            burst.last_fired = at;
            return None;
        }
        if self.active.len() >= self.settings.counters {
            return None;
        }
        let burst = Burst {
            key,
            rule,
            started: at,
            ended: None,
            expected,
            peak: 0,
            curve: VecDeque::new(),
            last_fired: at,
            calm_slices: 0,
            countdown: None,
        };
        self.active.insert(key, burst);
        Some(Change::Started(key, rule, at))
    }

    /// Extends each curve by a slice, and ends the bursts that have calmed down or levelled off.
    pub fn follow(&mut self, window: &Window<K>, at: Time, changes: &mut Vec<Change<K>>) {
        let may_end = self.settings.end_when_calm;
        let margin = self.settings.min_requests as f64 / 4.0;
        self.end_where(at, changes, |burst| {
            let requests = window.requests(&burst.key);
            if burst.curve.len() == CURVE_POINTS {
                burst.curve.pop_front();
            }
            burst.curve.push_back(u32::try_from(requests).unwrap_or(u32::MAX));
            burst.peak = burst.peak.max(requests);
            let calm = requests as f64 <= 1.5 * burst.expected + margin;
            burst.calm_slices = if calm { burst.calm_slices + 1 } else { 0 };
            let fell_back = burst.calm_slices >= CALM_WINDOWS * window.length();
            may_end && (fell_back || at.since(burst.last_fired) >= LEVEL_FOR)
        });
    }

    /// The thesis's algorithm 5, run at the end of each interval.
    pub fn count_down(&mut self, top: &HashSet<K>, at: Time, changes: &mut Vec<Change<K>>) {
        let start = self.settings.countdown;
        self.end_where(at, changes, |burst| {
            burst.countdown = match burst.countdown {
                _ if top.contains(&burst.key) => None,
                None => Some(start),
                Some(0) => return true,
                Some(left) => Some(left - 1),
            };
            false
        });
    }

    fn end_where(
        &mut self,
        at: Time,
        changes: &mut Vec<Change<K>>,
        mut is_over: impl FnMut(&mut Burst<K>) -> bool,
    ) {
        for (key, burst) in self.active.extract_if(.., |_, burst| is_over(burst)) {
            changes.push(Change::Ended(key, at));
            self.ended.push_front(Burst { ended: Some(at), ..burst });
        }
        self.ended.truncate(ENDED_KEPT);
    }

    pub fn contains(&self, key: &K) -> bool {
        self.active.contains_key(key)
    }

    pub fn keys(&self) -> impl Iterator<Item = K> + '_ {
        self.active.keys().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.active.is_empty()
    }

    pub fn list(&self) -> Vec<Burst<K>> {
        let mut list: Vec<_> = self.active.values().cloned().collect();
        list.sort_by_key(|burst| std::cmp::Reverse(burst.started));
        list.extend(self.ended.iter().cloned());
        list
    }
}
