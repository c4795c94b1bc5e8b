//! Space-Saving (Metwally, Agrawal and El Abbadi): approximate counts in bounded memory.
//!
//! After n requests over k counters, a key's true count lies between its guaranteed count and its
//! upper bound, and the two differ by at most n / k.

use foldhash::HashMap;

use super::Counted;

#[derive(Clone, Copy)]
struct Counter<K> {
    key: K,
    count: u64,
    error: u64,
}

pub struct SpaceSaving<K> {
    capacity: usize,
    counters: Vec<Counter<K>>,
    places: HashMap<K, u32>,
    /// No counter is below this, and no key without a counter is above it.
    floor: u64,
    /// Counters that stood at the floor when it was last found; some have risen since.
    lowest: Vec<u32>,
}

impl<K: Counted> SpaceSaving<K> {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            counters: Vec::new(),
            places: HashMap::default(),
            floor: 0,
            lowest: Vec::new(),
        }
    }

    pub fn add(&mut self, key: K, requests: u64) {
        if let Some(&place) = self.places.get(&key) {
            self.counters[place as usize].count += requests;
        } else if self.counters.len() < self.capacity {
            self.places.insert(key, self.counters.len() as u32);
            self.counters.push(Counter { key, count: requests, error: 0 });
        } else {
            let place = self.lowest_place();
            let counter = Counter { key, count: self.floor + requests, error: self.floor };
            let evicted = std::mem::replace(&mut self.counters[place as usize], counter);
            self.places.remove(&evicted.key);
            self.places.insert(key, place);
        }
    }

    /// Each scan of the k counters raises the floor, which never passes n / k; so the scans cost
    /// a constant per request, with no linked buckets to keep.
    fn lowest_place(&mut self) -> u32 {
        loop {
            while let Some(place) = self.lowest.pop() {
                if self.counters[place as usize].count == self.floor {
                    return place;
                }
            }
            self.floor = self.counters.iter().map(|counter| counter.count).min().unwrap_or(0);
            let at_floor = (0..).zip(&self.counters).filter(|(_, c)| c.count == self.floor);
            self.lowest.extend(at_floor.map(|(place, _)| place));
        }
    }

    /// The most by which any guaranteed count can fall short of the truth.
    pub fn floor(&self) -> u64 {
        self.floor
    }

    pub fn is_empty(&self) -> bool {
        self.counters.is_empty()
    }

    pub fn guaranteed(&self) -> impl Iterator<Item = (K, u64)> + '_ {
        self.counters.iter().map(|counter| (counter.key, counter.count - counter.error))
    }

    pub fn at_most(&self, key: &K) -> u64 {
        self.places.get(key).map_or(self.floor, |&place| self.counters[place as usize].count)
    }

    pub fn clear(&mut self) {
        if !self.is_empty() {
            self.counters.clear();
            self.places.clear();
            self.lowest.clear();
            self.floor = 0;
        }
    }

    /// Starts afresh, and keeps of the past only what [`UpperBounds::at_most`] needs.
    pub fn take_upper_bounds(&mut self) -> UpperBounds<K> {
        let above_floor = self.counters.iter().filter(|counter| counter.count > self.floor);
        let counts = above_floor.map(|counter| (counter.key, counter.count)).collect();
        let bounds = UpperBounds { counts, floor: self.floor };
        self.clear();
        bounds
    }
}

/// The most that each key can have been asked for in a period that is over.
pub struct UpperBounds<K> {
    counts: HashMap<K, u64>,
    floor: u64,
}

impl<K: Counted> UpperBounds<K> {
    pub fn at_most(&self, key: &K) -> u64 {
        self.counts.get(key).copied().unwrap_or(self.floor)
    }

    pub fn is_empty(&self) -> bool {
        self.counts.is_empty() && self.floor == 0
    }
}

/// The `most` highest counts, highest first.
pub fn highest<K: Counted>(counts: impl Iterator<Item = (K, u64)>, most: usize) -> Vec<(K, u64)> {
    let order = |&(key, count): &(K, u64)| (std::cmp::Reverse(count), key);
    let mut counts: Vec<_> = counts.collect();
    if counts.len() > most {
        counts.select_nth_unstable_by_key(most, order);
        counts.truncate(most);
        counts.shrink_to_fit();
    }
    counts.sort_unstable_by_key(order);
    counts
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn counts_stay_within_the_error_bound(
            capacity in 1usize..24,
            stream in prop::collection::vec((prop_oneof![0u8..4, 0u8..200], 1u64..5), 0..400),
        ) {
            let mut summary = SpaceSaving::new(capacity);
            let mut exact = [0; 200];
            for &(key, requests) in &stream {
                summary.add(key, requests);
                exact[key as usize] += requests;
            }
            let bound = exact.iter().sum::<u64>() / capacity as u64;
            let guaranteed: HashMap<_, _> = summary.guaranteed().collect();
            let upper: Vec<_> = (0..200).map(|key| summary.at_most(&key)).collect();
            prop_assert!(guaranteed.len() <= capacity && summary.floor() <= bound);
            let closed = summary.take_upper_bounds();
            for (key, (&exact, &upper)) in (0..).zip(exact.iter().zip(&upper)) {
                let lower = guaranteed.get(&key).copied().unwrap_or(0);
                prop_assert!(lower <= exact && exact <= upper && upper - lower <= bound);
                prop_assert_eq!(closed.at_most(&key), upper);
            }
        }
    }
}
