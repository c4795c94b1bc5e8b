//! Decides which searches to send at each moment, from a seed and the time alone.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::queries::Queries;

const TICKS_PER_SECOND: u64 = 50;
/// Time in a plan is a count of these.
pub const TICK: Duration = Duration::from_millis(1000 / TICKS_PER_SECOND);

/// With one search from the tail in each tick, this makes 150 a second.
const FAVOURITES_PER_TICK: u64 = 2;
/// How often a tail query is asked on average, before newer ones take its place.
const TAIL_ASKS: u64 = 3;
/// How many of the newest tail queries may be asked: about two minutes' worth.
const TAIL_SPAN: f64 = 2000.0;

/// After the detector's first window, which only sets its baseline.
pub const FIRST_BURST_SECONDS: u64 = 15;
pub const BURST_SECONDS: u64 = 40;
const FIRST_BURST: u64 = FIRST_BURST_SECONDS * TICKS_PER_SECOND;
const BURST_PERIOD: u64 = 90 * TICKS_PER_SECOND;
const BURST_LENGTH: u64 = BURST_SECONDS * TICKS_PER_SECOND;
const BURST_RISE: u64 = 4 * TICKS_PER_SECOND;
const BURST_FADE: u64 = 10 * TICKS_PER_SECOND;
const BURST_PEAK_PER_SECOND: f64 = 60.0;
const MAX_BURSTS: usize = 4;

/// The request target that searches the demo's backend for `query`.
pub fn search_target(query: &str) -> String {
    let encoded = utf8_percent_encode(query, NON_ALPHANUMERIC).to_string();
    format!("/search?q={}", encoded.replace("%20", "+"))
}

pub struct Plan {
    queries: Arc<Queries>,
    rng: Rng,
    /// Running totals of the favourites' Zipf weights.
    popularity: Vec<f64>,
    favourites_sent: u64,
    now: u64,
    bursts: Vec<Burst>,
    bursts_started: usize,
    next_burst: u64,
}

struct Burst {
    query: String,
    target: String,
    start: u64,
    /// The fraction of a request carried over from earlier ticks.
    owed: f64,
}

impl Plan {
    pub fn new(queries: Arc<Queries>, seed: u64) -> Self {
        let totals = (1..=queries.favourites.len()).scan(0.0, |total, rank| {
            *total += 1.0 / rank as f64;
            Some(*total)
        });
        Self {
            popularity: totals.collect(),
            queries,
            rng: Rng::with_seed(seed),
            favourites_sent: 0,
            now: 0,
            bursts: Vec::new(),
            bursts_started: 0,
            next_burst: FIRST_BURST,
        }
    }

    /// The targets to request in tick `now`. Skipped ticks are not made up for.
    pub fn advance(&mut self, now: u64) -> Vec<String> {
        self.now = now;
        self.bursts.retain(|burst| now < burst.start + BURST_LENGTH);
        if now >= self.next_burst {
            self.next_burst = now + BURST_PERIOD;
            self.start_burst();
        }

        let mut targets: Vec<_> = (0..FAVOURITES_PER_TICK).map(|_| self.favourite()).collect();
        targets.push(self.tail());
        for burst in &mut self.bursts {
            burst.owed += burst_rate(now.saturating_sub(burst.start)) / TICKS_PER_SECOND as f64;
            targets.extend(std::iter::repeat_n(burst.target.clone(), burst.owed as usize));
            burst.owed = burst.owed.fract();
        }
        targets
    }

    /// Starts a burst and gives its query, unless too many are under way.
    pub fn start_burst(&mut self) -> Option<String> {
        if self.bursts.len() >= MAX_BURSTS {
            return None;
        }
        let query = &self.queries.bursts[self.bursts_started % self.queries.bursts.len()];
        self.bursts_started += 1;
        self.bursts.push(Burst {
            query: query.clone(),
            target: search_target(query),
            start: self.now,
            owed: 0.0,
        });
        Some(query.clone())
    }

    /// The queries of the bursts that are under way.
    pub fn bursting(&self) -> Vec<&str> {
        self.bursts.iter().map(|burst| burst.query.as_str()).collect()
    }

    /// Never empty.
    pub fn favourites(&self) -> &[String] {
        &self.queries.favourites
    }

    /// Multiples of the golden ratio cover [0, 1) evenly over any stretch, so each favourite keeps
    /// its share in every window. Random draws would now and then look like a burst.
    fn favourite(&mut self) -> String {
        const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
        self.favourites_sent += 1;
        let fraction = self.favourites_sent.wrapping_mul(GOLDEN) as f64 / u64::MAX as f64;
        let point = fraction * self.popularity[self.popularity.len() - 1];
        let rank = self.popularity.partition_point(|&total| total < point);
        spell(&self.queries.favourites[rank], &mut self.rng)
    }

    /// Interest moves along the list, so the dynamic tier always has new queries that repeat.
    fn tail(&mut self) -> String {
        let newest = (self.now / TAIL_ASKS) as usize + TAIL_SPAN as usize;
        let age = (self.rng.f64().powi(2) * TAIL_SPAN) as usize;
        spell(&self.queries.tail[(newest - age) % self.queries.tail.len()], &mut self.rng)
    }
}

/// Requests a second, `age` ticks into a burst.
fn burst_rate(age: u64) -> f64 {
    let rising = age as f64 / BURST_RISE as f64;
    let fading = BURST_LENGTH.saturating_sub(age) as f64 / BURST_FADE as f64;
    BURST_PEAK_PER_SECOND * rising.min(fading).min(1.0)
}

/// The target for `query`, at times in another spelling that has the same key.
fn spell(query: &str, rng: &mut Rng) -> String {
    match rng.u8(..20) {
        0 => search_target(&capitalized(query)),
        1 => search_target(&format!("{} ", query.replace(' ', "  "))),
        2 => format!("{}&utm_source=mail{}", search_target(query), rng.u16(..1000)),
        _ => search_target(query),
    }
}

/// Only the first letter: in full capitals, a word such as "or" would become an operator.
fn capitalized(query: &str) -> String {
    let mut query = query.to_owned();
    if let Some(first) = query.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    query
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;
    use crate::demo::catalogue;

    fn plan(seed: u64) -> Plan {
        Plan::new(Arc::new(Queries::draw(&catalogue::generate(1, 2000), 1).unwrap()), seed)
    }

    /// The targets of each second.
    fn run(plan: &mut Plan, seconds: u64) -> Vec<Vec<String>> {
        let ticks = |second| second * TICKS_PER_SECOND..(second + 1) * TICKS_PER_SECOND;
        (0..seconds).map(|s| ticks(s).flat_map(|tick| plan.advance(tick)).collect()).collect()
    }

    /// Requests for each key, folded as the proxy folds them.
    fn counts(seconds: &[Vec<String>]) -> HashMap<String, usize> {
        let mut counts = HashMap::new();
        for target in seconds.iter().flatten() {
            let text = target.split('&').next().unwrap().trim_end_matches('+');
            *counts.entry(text.replace("++", "+").to_ascii_lowercase()).or_default() += 1;
        }
        counts
    }

    #[test]
    fn the_seed_decides_the_traffic() {
        let traffic = run(&mut plan(1), 20);
        assert_eq!(traffic, run(&mut plan(1), 20));
        assert_ne!(traffic, run(&mut plan(2), 20));
    }

    #[test]
    fn steady_traffic_never_looks_like_a_burst() {
        let mut plan = plan(1);
        plan.next_burst = u64::MAX;
        let seconds = run(&mut plan, 300);
        assert!(seconds.iter().all(|second| second.len() == 150));

        let baseline = counts(&seconds[..10]);
        for window in seconds.windows(10) {
            for (key, count) in counts(window).into_iter().filter(|(_, count)| *count >= 15) {
                assert!(2 * count < 3 * baseline[&key], "{key}: {count}");
            }
        }
    }

    #[test]
    fn a_minute_has_favourites_a_tail_and_respellings() {
        let mut plan = plan(1);
        let seconds = run(&mut plan, 60);
        let counts = counts(&seconds);
        let keys_asked = |times| counts.values().filter(|&&count| count == times).count();
        assert!(keys_asked(1) > 500 && keys_asked(2) > 200);
        assert!(counts[&search_target(&plan.queries.samples.favourite)] > 1000);
        assert!(!counts.contains_key(&search_target(&plan.queries.samples.unsent)));
        for mark in ["++", "utm_source"] {
            assert!(seconds.iter().flatten().any(|target| target.contains(mark)));
        }
    }

    #[test]
    fn bursts_rise_and_fade_on_schedule() {
        let mut plan = plan(1);
        let seconds = run(&mut plan, 150);
        for (query, start) in plan.queries.bursts.iter().zip([15, 105]) {
            let target = search_target(query);
            let rate = |second: usize| seconds[second].iter().filter(|t| **t == target).count();
            assert!((0..start).chain(start + 40..150).all(|second| rate(second) == 0));
            assert!((start + 4..start + 30).all(|second| (59..=61).contains(&rate(second))));
            assert!((1..15).contains(&rate(start)) && (1..15).contains(&rate(start + 39)));
        }
    }

    #[test]
    fn only_a_few_bursts_run_at_once() {
        let mut plan = plan(1);
        let started: Vec<_> = (0..10).filter_map(|_| plan.start_burst()).collect();
        assert_eq!(started, plan.queries.bursts[..MAX_BURSTS]);
        plan.advance(BURST_LENGTH);
        assert!(!started.contains(&plan.start_burst().unwrap()));
    }

    #[test]
    fn a_target_is_safe_to_paste_between_quotes() {
        assert_eq!(search_target("té & 'a+b'"), "/search?q=t%C3%A9+%26+%27a%2Bb%27");
    }
}
