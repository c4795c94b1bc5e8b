//! The published rule (Gómez Pantoja 2014; Baeza Rocha 2016), tested at the end of each interval.
//!
//! The latest count is a guaranteed one and the history an upper bound, so counting error can
//! hide a burst but not invent one.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::space_saving::{SpaceSaving, UpperBounds, highest};
use super::{Counted, Settings};
use crate::support::time::{Time, millis};

const LONGEST_HISTORY: usize = 5;
const SHORTEST_HISTORY: usize = 2;

/// The mean and the population deviation.
pub fn spread(history: &[f64]) -> (f64, f64) {
    let length = history.len() as f64;
    let mean = history.iter().sum::<f64>() / length;
    let variance = history.iter().map(|count| (count - mean).powi(2)).sum::<f64>() / length;
    (mean, variance.sqrt())
}

pub fn is_burst(count: u64, history: &[f64], settings: &Settings) -> bool {
    let (mean, deviation) = spread(history);
    history.len() >= SHORTEST_HISTORY
        && count > settings.floor
        && count as f64 >= mean + settings.deviations * deviation
        && deviation > settings.variation * mean
}

struct Past<K> {
    counts: UpperBounds<K>,
    top: Vec<(K, u64)>,
}

pub struct Closed<K> {
    pub top: HashSet<K>,
    pub rising: Vec<K>,
}

pub struct Intervals<K> {
    length: Duration,
    closes_at: Time,
    current: SpaceSaving<K>,
    history: VecDeque<Past<K>>,
}

impl<K: Counted> Intervals<K> {
    pub fn new(settings: &Settings, now: Time) -> Self {
        Self {
            length: settings.interval,
            closes_at: now + settings.interval,
            current: SpaceSaving::new(settings.counters),
            history: VecDeque::new(),
        }
    }

    pub fn record(&mut self, key: K, requests: u32) {
        self.current.add(key, requests.into());
    }

    pub fn closes_at(&self) -> Time {
        self.closes_at
    }

    pub fn close(&mut self, settings: &Settings) -> Closed<K> {
        let top = highest(self.current.guaranteed(), settings.top_k);
        let rises = |&&(key, count): &&(K, u64)| {
            let history = self.history.iter().map(|past| past.counts.at_most(&key) as f64);
            is_burst(count, &history.collect::<Vec<_>>(), settings)
        };
        let above_floor = top.iter().take_while(|(_, count)| *count > settings.floor);
        let closed = Closed {
            rising: above_floor.filter(rises).map(|&(key, _)| key).collect(),
            top: top.iter().map(|&(key, _)| key).collect(),
        };
        self.history.push_front(Past { counts: self.current.take_upper_bounds(), top });
        self.history.truncate(LONGEST_HISTORY);
        self.closes_at = self.closes_at + self.length;
        closed
    }

    /// Whether closing more intervals would change nothing.
    pub fn is_empty(&self) -> bool {
        self.current.is_empty()
            && self.history.len() == LONGEST_HISTORY
            && self.history.iter().all(|past| past.counts.is_empty())
    }

    pub fn skip_towards(&mut self, now: Time) {
        let length = millis(self.length);
        self.closes_at.0 += millis(now.since(self.closes_at)) / length * length;
    }

    pub fn top(&self, most: usize) -> Vec<(K, u64)> {
        let mut counts: HashMap<K, u64> = self.current.guaranteed().collect();
        for &(key, count) in self.history.iter().flat_map(|past| &past.top) {
            *counts.entry(key).or_default() += count;
        }
        highest(counts.into_iter(), most)
    }
}
