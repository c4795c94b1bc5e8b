//! Caching posting lists, and sharing memory between them and answers (Baeza-Yates et al. 2007).
//!
//! The first half of the log chooses the static sets and warms the others; the second is counted.

use std::collections::BTreeMap;

use serde::Serialize;

use super::census::Census;
use super::terms::Terms;
use super::{Options, ratio};

/// In percent of the size of all the log's terms.
const CACHE_SIZES: [u64; 6] = [1, 2, 5, 10, 20, 50];
const USUAL_MEMORY: u64 = 20;
/// The paper's size of an answer, for a log that has none.
const USUAL_ANSWER: u64 = 1264;

/// The time that a query takes, where a cached answer takes 1.
#[derive(Clone, Copy, Serialize)]
pub struct Costs {
    pub terms_cached: f64,
    pub uncached: f64,
}

#[derive(Serialize)]
pub struct TermCache {
    pub terms_without_size: usize,
    pub term_bytes: u64,
    pub hit_ratios: Vec<HitRatios>,
    pub memory: u64,
    pub costs: Costs,
    pub splits: Vec<Split>,
    pub best_split: Option<Split>,
}

#[derive(Serialize)]
pub struct HitRatios {
    pub bytes: u64,
    pub qtf: f64,
    pub qtfdf: f64,
    pub lru: f64,
    pub lfu: f64,
}

#[derive(Clone, Copy, Serialize)]
pub struct Split {
    pub answers_percent: u64,
    pub answer_hit_ratio: f64,
    /// The share of requests that have no cached answer, but every term cached.
    pub term_hit_ratio: f64,
    pub mean_cost: f64,
}

struct Trial<'a> {
    terms: &'a Terms,
    sizes: &'a [u64],
    training: &'a [u32],
    test: &'a [u32],
    /// The requests for each query in the two halves.
    trained: Vec<u64>,
    tested: Vec<u64>,
}

impl TermCache {
    pub fn of(
        census: &Census,
        sequence: &[u32],
        terms: &Terms,
        sizes: &[u64],
        options: &Options,
    ) -> Self {
        let (training, test) = sequence.split_at(sequence.len() / 2);
        let [trained, tested] = [training, test].map(|half| {
            let mut counts = vec![0; census.queries.len()];
            half.iter().for_each(|&query| counts[query as usize] += 1);
            counts
        });
        let trial = Trial { terms, sizes, training, test, trained, tested };
        let term_bytes: u64 = sizes.iter().sum();
        let part = |whole: u64, percent| (u128::from(whole) * u128::from(percent) / 100) as u64;
        let memory = options.memory.unwrap_or(part(term_bytes, USUAL_MEMORY));

        let usual = census.mean_bytes().unwrap_or(USUAL_ANSWER);
        let answers = census.queries.iter().map(|query| query.mean_bytes().unwrap_or(usual).max(1));
        let answers: Vec<_> = answers.collect();
        let splits = (0..=100).step_by(5).map(|percent| {
            let answered = choose(&trial.trained, &answers, part(memory, percent), true);
            trial.split(percent, &answered, memory - part(memory, percent), options.costs)
        });
        let splits: Vec<_> = splits.collect();
        Self {
            terms_without_size: sizes.iter().filter(|size| **size == 0).count(),
            term_bytes,
            hit_ratios: CACHE_SIZES.map(|size| trial.hit_ratios(part(term_bytes, size))).into(),
            memory,
            costs: options.costs,
            best_split: splits.iter().copied().min_by(|a, b| a.mean_cost.total_cmp(&b.mean_cost)),
            splits,
        }
    }
}

impl Trial<'_> {
    /// A term with no size is not in the index, so it has no list to cache.
    fn terms_of(&self, query: usize) -> impl Iterator<Item = usize> {
        let terms = self.terms.of_query[query].iter().map(|&term| term as usize);
        terms.filter(|&term| self.sizes[term] > 0)
    }

    fn term_counts(&self, requests: impl Iterator<Item = u64>) -> Vec<u64> {
        let mut counts = vec![0; self.sizes.len()];
        for (query, requests) in requests.enumerate() {
            self.terms_of(query).for_each(|term| counts[term] += requests);
        }
        counts
    }

    fn hit_ratios(&self, bytes: u64) -> HitRatios {
        let trained = self.term_counts(self.trained.iter().copied());
        let tested = self.term_counts(self.tested.iter().copied());
        let volume = tested.iter().sum();
        let [qtf, qtfdf] = [false, true].map(|per_byte| {
            let held = choose(&trained, self.sizes, bytes, per_byte);
            ratio(sum_where(&tested, |term| held[term]), volume)
        });
        let [lru, lfu] = [false, true].map(|by_frequency| {
            let mut cache = Evicting::new(self.sizes, bytes, by_frequency);
            let mut hits = |half: &[u32]| {
                let terms = half.iter().flat_map(|&query| self.terms_of(query as usize));
                terms.filter(|&term| cache.ask(term)).count() as u64
            };
            hits(self.training);
            ratio(hits(self.test), volume)
        });
        HitRatios { bytes, qtf, qtfdf, lru, lfu }
    }

    /// Terms are chosen by QtfDf from the queries whose answers are not cached.
    fn split(&self, answers_percent: u64, answered: &[bool], bytes: u64, costs: Costs) -> Split {
        let rest = self.trained.iter().zip(answered).map(|(n, held)| if *held { 0 } else { *n });
        let held = choose(&self.term_counts(rest), self.sizes, bytes, true);
        let is_computable = |query: usize| {
            let terms = || self.terms_of(query);
            !answered[query] && terms().next().is_some() && terms().all(|term| held[term])
        };
        let requests = self.test.len() as u64;
        let hits = sum_where(&self.tested, |query| answered[query]);
        let computed = sum_where(&self.tested, is_computable);
        let (answer_hit_ratio, term_hit_ratio) = (ratio(hits, requests), ratio(computed, requests));
        let mean_cost = answer_hit_ratio
            + term_hit_ratio * costs.terms_cached
            + ratio(requests - hits - computed, requests) * costs.uncached;
        Split { answers_percent, answer_hit_ratio, term_hit_ratio, mean_cost }
    }
}

fn sum_where(counts: &[u64], holds: impl Fn(usize) -> bool) -> u64 {
    counts.iter().enumerate().filter(|(place, _)| holds(*place)).map(|(_, count)| count).sum()
}

/// Fills `room` with the most frequent items (Qtf), or the most frequent per byte (QtfDf).
fn choose(counts: &[u64], sizes: &[u64], mut room: u64, per_byte: bool) -> Vec<bool> {
    let worth = |item: usize| ratio(counts[item], if per_byte { sizes[item] } else { 1 });
    let mut ranked: Vec<_> = (0..counts.len()).filter(|&item| counts[item] > 0).collect();
    ranked.sort_by(|&left, &right| worth(right).total_cmp(&worth(left)));
    let mut held = vec![false; counts.len()];
    for item in ranked {
        if let Some(left) = room.checked_sub(sizes[item]) {
            (held[item], room) = (true, left);
        }
    }
    held
}

/// LRU, or LFU with ties by age, for items of any size.
struct Evicting<'a> {
    sizes: &'a [u64],
    capacity: u64,
    used: u64,
    by_frequency: bool,
    now: u64,
    /// For each item held, its hits and its last use.
    ranks: Vec<Option<(u64, u64)>>,
    queue: BTreeMap<(u64, u64), usize>,
}

impl<'a> Evicting<'a> {
    fn new(sizes: &'a [u64], capacity: u64, by_frequency: bool) -> Self {
        let (ranks, queue) = (vec![None; sizes.len()], BTreeMap::new());
        Self { sizes, capacity, used: 0, by_frequency, now: 0, ranks, queue }
    }

    fn ask(&mut self, item: usize) -> bool {
        let (size, old) = (self.sizes[item], self.ranks[item]);
        if size > self.capacity {
            return false;
        }
        match old {
            Some(old) => _ = self.queue.remove(&old),
            None => self.used += size,
        }
        while self.used > self.capacity
            && let Some((_, victim)) = self.queue.pop_first()
        {
            self.ranks[victim] = None;
            self.used -= self.sizes[victim];
        }
        self.now += 1;
        let rank = (old.map_or(0, |(hits, _)| hits + u64::from(self.by_frequency)), self.now);
        self.ranks[item] = Some(rank);
        self.queue.insert(rank, item);
        old.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lru_evicts_the_oldest_lfu_the_rarest_and_neither_makes_room_for_a_giant() {
        let hits = |by_frequency| {
            let mut cache = Evicting::new(&[2, 1, 2, 9], 4, by_frequency);
            [0, 0, 1, 3, 2, 0].map(|item| cache.ask(item))
        };
        assert_eq!(hits(false), [false, true, false, false, false, false]);
        assert_eq!(hits(true), [false, true, false, false, false, true]);
    }
}
