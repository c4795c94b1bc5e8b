//! The early rule: a sliding window of requests against the five minutes before it.
//!
//! The window holds guaranteed counts and the baseline upper bounds, so counting error, which a
//! flood of one-off keys drives up, can hide a burst but not invent one.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::time::Duration;

use foldhash::HashMap;

use super::space_saving::{SpaceSaving, UpperBounds};
use super::{Counted, Settings};
use crate::support::time::{Time, millis};

const PERIOD: Duration = Duration::from_secs(60);
const PERIODS: usize = 5;

pub fn is_burst(requests: u64, expected: f64, min_requests: u64) -> bool {
    let seen = requests as f64;
    requests >= min_requests
        && seen >= 3.0 * expected
        && seen >= expected + 5.0 * (expected + 1.0).sqrt()
}

/// The counts of one step of the window, a second by default.
struct Slice<K> {
    counts: Vec<(K, u64)>,
    /// The most by which any of them can fall short.
    shortfall: u64,
}

/// The slices that have left the window, summed by the minute.
struct Baseline<K> {
    slices_per_period: u64,
    current: SpaceSaving<K>,
    current_slices: u64,
    current_shortfall: u64,
    past: VecDeque<(UpperBounds<K>, u64)>,
}

impl<K: Counted> Baseline<K> {
    fn absorb(&mut self, slice: &Slice<K>) {
        for &(key, count) in &slice.counts {
            self.current.add(key, count);
        }
        self.current_shortfall += slice.shortfall;
        self.current_slices += 1;
        if self.current_slices == self.slices_per_period {
            let shortfall = std::mem::take(&mut self.current_shortfall);
            self.past.push_front((self.current.take_upper_bounds(), shortfall));
            self.past.truncate(PERIODS);
            self.current_slices = 0;
        }
    }

    fn per_slice(&self, key: &K) -> f64 {
        let past = self.past.iter().map(|(counts, shortfall)| counts.at_most(key) + shortfall);
        let requests = past.sum::<u64>() + self.current.at_most(key) + self.current_shortfall;
        let slices = self.past.len() as u64 * self.slices_per_period + self.current_slices;
        requests as f64 / slices.max(1) as f64
    }
}

pub struct Window<K> {
    min_requests: u64,
    step: Duration,
    length: usize,
    closes_at: Time,
    /// Slices of the first window still to come. They only set the baseline.
    warming: usize,
    started: bool,
    current: SpaceSaving<K>,
    slices: VecDeque<Slice<K>>,
    sums: HashMap<K, u64>,
    baseline: Baseline<K>,
}

impl<K: Counted> Window<K> {
    pub fn new(settings: &Settings, now: Time) -> Self {
        let step = (millis(settings.window) / 10).clamp(50, 1000);
        let length = (millis(settings.window) / step).max(1) as usize;
        Self {
            min_requests: settings.min_requests,
            step: Duration::from_millis(step),
            length,
            closes_at: Time(now.0 + step),
            warming: length,
            started: false,
            current: SpaceSaving::new(settings.counters),
            slices: VecDeque::new(),
            sums: HashMap::default(),
            baseline: Baseline {
                slices_per_period: millis(PERIOD) / step,
                current: SpaceSaving::new(settings.counters),
                current_slices: 0,
                current_shortfall: 0,
                past: VecDeque::new(),
            },
        }
    }

    pub fn record(&mut self, key: K, requests: u32) {
        self.current.add(key, requests.into());
    }

    pub fn closes_at(&self) -> Time {
        self.closes_at
    }

    /// Slides the window one step on, and returns the keys that now meet the rule.
    pub fn close_slice(&mut self) -> Vec<K> {
        let slice =
            Slice { counts: self.current.guaranteed().collect(), shortfall: self.current.floor() };
        self.current.clear();
        self.closes_at = self.closes_at + self.step;
        if self.warming > 0 {
            self.warming -= 1;
            // The wait for the first client is not a low rate of requests.
            self.started |= !slice.counts.is_empty();
            if self.started {
                self.baseline.absorb(&slice);
            }
            return Vec::new();
        }
        if self.slices.len() == self.length {
            self.retire_oldest();
        }
        let mut rising = Vec::new();
        for &(key, count) in &slice.counts {
            let sum = *self.sums.entry(key).and_modify(|sum| *sum += count).or_insert(count);
            if sum >= self.min_requests && is_burst(sum, self.expected(&key), self.min_requests) {
                rising.push(key);
            }
        }
        self.slices.push_back(slice);
        rising
    }

    fn retire_oldest(&mut self) {
        let Some(oldest) = self.slices.pop_front() else { return };
        for &(key, count) in &oldest.counts {
            if let Entry::Occupied(mut sum) = self.sums.entry(key) {
                *sum.get_mut() -= count;
                if *sum.get() == 0 {
                    sum.remove();
                }
            }
        }
        self.baseline.absorb(&oldest);
    }

    /// The requests for `key` in the window.
    pub fn requests(&self, key: &K) -> u64 {
        self.sums.get(key).copied().unwrap_or(0)
    }

    /// The requests that the key's past would put in a window.
    pub fn expected(&self, key: &K) -> f64 {
        self.baseline.per_slice(key) * self.length as f64
    }

    /// The number of slices in a window.
    pub fn length(&self) -> usize {
        self.length
    }

    /// Whether closing more slices would change nothing.
    pub fn is_empty(&self) -> bool {
        let baseline = &self.baseline;
        self.current.is_empty()
            && self.sums.is_empty()
            && baseline.current.is_empty()
            && baseline.past.len() == PERIODS
            && baseline.past.iter().all(|(counts, _)| counts.is_empty())
    }

    pub fn skip_towards(&mut self, now: Time) {
        let step = millis(self.step);
        self.closes_at.0 += millis(now.since(self.closes_at)) / step * step;
    }
}
