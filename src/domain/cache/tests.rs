//! The tiers in virtual time: the thesis's flows, our additions, and the invariants.

use std::time::Duration;

use proptest::prelude::*;

use super::settings::{Admission, Eviction};
use super::*;
use crate::domain::detector;
use crate::domain::freshness::Terms;

const WEIGHT: usize = 100;

struct Bench {
    cache: Cache<()>,
    settings: Settings,
    now: Time,
    refreshed: Vec<Key>,
}

fn key(id: u32) -> Key {
    Key::of(&[&id.to_le_bytes()])
}

fn ours(entries: usize) -> Settings {
    Settings {
        budget: (entries * WEIGHT) as u64,
        history: entries * 16,
        statics: StaticSettings::default(),
        burst: detector::Settings::default(),
        dynamic: DynamicSettings::default(),
    }
}

fn thesis(entries: usize) -> Settings {
    let day = Duration::from_secs(86_400);
    Settings {
        statics: StaticSettings { refresh: day, ..StaticSettings::thesis() },
        burst: detector::Settings { refresh: day, ..detector::Settings::thesis() },
        dynamic: DynamicSettings { ttl: day, ..DynamicSettings::default() },
        ..ours(entries)
    }
}

impl Bench {
    fn new(settings: Settings) -> Self {
        Self { cache: Cache::new(&settings, Time(0)), settings, now: Time(0), refreshed: vec![] }
    }

    fn store(&self, key: Key, weight: usize) {
        let terms = Terms {
            born: self.now,
            lifetime: None,
            while_revalidate: Duration::from_secs(30),
            if_error: Duration::ZERO,
            strict: false,
            transformable: true,
        };
        let life = Life::new(&terms, Some(self.settings.lifetimes()), self.now);
        let _ = self.cache.insert(&Arc::new(Entry::new(key, (), weight, life)), self.now);
    }

    /// The tier that served it, or `None` for a miss.
    fn ask_weighing(&self, id: u32, weight: usize) -> Option<Tier> {
        let found = self
            .cache
            .find(&key(id))
            .filter(|entry| self.now < entry.expires() + entry.life.while_revalidate());
        let tier = found.as_ref().map(|entry| entry.tier());
        if let Some(entry) = found {
            self.cache.count_hit(&entry);
            self.cache.tick(self.now);
        } else {
            self.cache.count_miss(key(id), self.now);
            self.store(key(id), weight);
        }
        tier
    }

    fn ask(&self, id: u32) -> Option<Tier> {
        self.ask_weighing(id, WEIGHT)
    }

    fn ask_all(&self, ids: impl IntoIterator<Item = u32>) {
        ids.into_iter().for_each(|id| _ = self.ask(id));
    }

    /// Says how many of the requests missed.
    fn ask_every(&mut self, seconds: u64, requests: usize, id: u32) -> usize {
        let mut misses = 0;
        for _ in 0..requests {
            misses += usize::from(self.ask(id).is_none());
            self.wait(seconds);
        }
        misses
    }

    /// What the sweeper does after a write.
    fn invalidate(&self, id: u32) {
        self.cache.refresh_now(&self.cache.find(&key(id)).unwrap(), self.now);
    }

    fn wait(&mut self, seconds: u64) {
        for _ in 0..seconds {
            self.now = self.now + Duration::from_secs(1);
            self.cache.tick(self.now);
            for entry in self.cache.take_due(100, self.now, |_| true) {
                self.refreshed.push(entry.key);
                self.store(entry.key, entry.weight() as usize);
            }
        }
    }

    /// Three rising minutes, which meet the published rule.
    fn rise(&mut self, id: u32) {
        for requests in [10, 40, 200] {
            self.ask_all(std::iter::repeat_n(id, requests));
            self.wait(60);
        }
    }

    fn tier(&self, id: u32) -> Option<Tier> {
        self.cache.entries().find(|entry| entry.key == key(id)).map(|entry| entry.tier())
    }
}

#[test]
fn algorithm_2_a_miss_evicts_the_least_recent_dynamic_key_and_never_a_static_one() {
    let bench = Bench::new(thesis(4));
    bench.cache.set_preloaded([key(1), key(2)], bench.now);
    bench.ask_all([1, 2, 3, 4, 3, 5]);
    let tiers = [1, 2, 3, 4, 5].map(|id| bench.tier(id));
    let (fixed, dynamic) = (Some(Tier::Static), Some(Tier::Dynamic));
    assert_eq!(tiers, [fixed, fixed, dynamic, None, dynamic]);
}

#[test]
fn algorithm_2_static_keys_are_not_counted_and_nothing_is_learnt() {
    let mut bench = Bench::new(thesis(4));
    bench.cache.set_preloaded([key(1)], bench.now);
    bench.rise(1);
    bench.ask_all([2; 50]);
    assert_eq!([bench.tier(1), bench.tier(2)], [Some(Tier::Static), Some(Tier::Dynamic)]);
    assert_eq!(bench.cache.top(9, bench.now), [(key(2), 50)]);
}

#[test]
fn algorithms_3_and_4_a_burst_leaves_dynamic_without_a_refetch_or_an_eviction() {
    let mut bench = Bench::new(thesis(3));
    bench.ask_all([1, 2]);
    bench.rise(3);
    assert_eq!([1, 2].map(|id| bench.tier(id)), [Some(Tier::Dynamic); 2]);
    assert_eq!(bench.ask(3), Some(Tier::Burst));
    assert_eq!(bench.refreshed, []);
}

#[test]
fn algorithm_4_a_burst_that_was_not_stored_takes_a_dynamic_key_s_place() {
    let mut bench = Bench::new(thesis(2));
    bench.rise(3);
    bench.cache.remove(&[bench.cache.find(&key(3)).unwrap()]);
    bench.ask_all([1, 2, 3]);
    assert_eq!([1, 2, 3].map(|id| bench.tier(id)), [None, Some(Tier::Dynamic), Some(Tier::Burst)]);
}

#[test]
fn algorithm_5_a_burst_outlasts_any_traffic_and_then_becomes_dynamic() {
    let mut bench = Bench::new(thesis(3));
    bench.rise(1);
    bench.ask_all(10..500);
    bench.wait(61 * 60);
    assert_eq!(bench.tier(1), Some(Tier::Burst));
    bench.wait(60);
    assert_eq!(bench.ask(1), Some(Tier::Dynamic));
}

#[test]
fn learnt_favourites_outlive_a_flood_of_one_off_keys() {
    let bench = Bench::new(ours(50));
    for round in 0..6 {
        bench.ask_all((0..10).chain(1000 + round * 20..1020 + round * 20));
    }
    bench.ask_all(10_000..20_000);
    assert!((0..10).all(|id| bench.ask(id) == Some(Tier::Static)));
}

#[test]
fn a_quiet_site_with_a_large_cache_has_a_static_tier_within_minutes() {
    let mut bench = Bench::new(ours(100_000));
    bench.ask_all([2; 15]);
    for _ in 0..6 {
        bench.ask(1);
        bench.wait(20);
    }
    assert_eq!([bench.ask(1), bench.ask(2)], [Some(Tier::Static), Some(Tier::Dynamic)]);
}

#[test]
fn the_static_tier_prefers_score_per_byte() {
    let bench = Bench::new(ours(20));
    for _ in 0..20 {
        bench.ask_weighing(99, 8 * WEIGHT);
        bench.ask_all(0..8);
    }
    assert!((0..8).all(|id| bench.tier(id) == Some(Tier::Static)));
    assert_ne!(bench.tier(99), Some(Tier::Static));
}

#[test]
fn a_static_key_that_bursts_is_watched_and_an_ended_burst_is_dynamic() {
    let mut bench = Bench::new(ours(100));
    bench.cache.set_preloaded([key(1)], bench.now);
    bench.wait(20);
    bench.ask_all([1, 2].repeat(100));
    bench.wait(1);
    assert_eq!([bench.ask(1), bench.ask(2)], [Some(Tier::Burst); 2]);
    bench.wait(75);
    assert_eq!([bench.tier(1), bench.tier(2)], [Some(Tier::Static), Some(Tier::Dynamic)]);
}

#[test]
fn a_preloaded_entry_is_refreshed_ahead_although_nobody_asks_for_it() {
    let mut bench = Bench::new(ours(100));
    bench.cache.set_preloaded([key(1)], bench.now);
    bench.ask_all([1, 2, 2]);
    bench.wait(1430);
    assert_eq!(bench.refreshed, []);
    bench.wait(2000);
    assert_eq!(bench.refreshed, [key(1); 2]);
}

#[test]
fn a_steady_key_is_refreshed_ahead_until_it_is_no_longer_asked_for() {
    let mut bench = Bench::new(ours(100_000));
    bench.ask_every(20, 6, 1);
    assert_eq!(bench.ask_every(300, 36, 1), 0, "misses");
    bench.wait(1800);
    let refreshes = bench.refreshed.len();
    bench.wait(7200);
    assert!(refreshes >= 6 && bench.refreshed.len() == refreshes, "{refreshes}");
}

#[test]
fn a_static_key_that_comes_in_rare_flurries_is_not_refreshed_ahead() {
    let mut bench = Bench::new(ours(100_000));
    for _ in 0..4 {
        bench.ask_every(20, 8, 1);
        assert_eq!(bench.tier(1), Some(Tier::Static));
        bench.wait(3 * 3600);
    }
    assert_eq!(bench.refreshed, []);
}

#[test]
fn a_key_s_visits_are_counted_across_a_wrap_of_their_clock_and_out_of_order() {
    let mut bench = Bench::new(ours(100_000));
    bench.now = Time((1 << 32) - 500_000);
    bench.ask_every(200, 8, 1);
    let entry = bench.cache.find(&key(1)).unwrap();
    entry.count_requests(1, true, bench.now);
    entry.count_requests(1, true, bench.now - Duration::from_millis(5));
    assert!(entry.is_likely_wanted(bench.now));
    assert!(!entry.is_likely_wanted(bench.now + Duration::from_secs(4 * 3600)));
}

#[test]
fn an_entry_s_books_take_no_more_room_than_its_overhead_allows_for() {
    let with_counts_of_references = size_of::<Entry>() + 2 * size_of::<usize>();
    assert!(allocated(with_counts_of_references) <= 384, "{with_counts_of_references}");
}

#[test]
fn passes_that_find_an_entry_waiting_for_its_refetch_use_up_none_of_its_refetches() {
    let mut bench = Bench::new(ours(100));
    bench.cache.set_preloaded([key(1)], bench.now);
    bench.ask(1);
    for _ in 0..2 {
        for _ in 0..9 {
            bench.invalidate(1);
            bench.now = bench.now + Duration::from_millis(100);
            assert!(bench.cache.take_due(0, bench.now, |_| true).is_empty());
        }
        bench.wait(1);
    }
    assert_eq!(bench.refreshed.len(), 2);
}

#[test]
fn a_preloaded_key_that_nobody_asks_for_is_fetched_again_after_every_nightly_write() {
    let mut bench = Bench::new(ours(100));
    bench.cache.set_preloaded([key(1)], bench.now);
    bench.ask(1);
    for _ in 0..5 {
        bench.wait(2000);
        bench.refreshed.clear();
        bench.invalidate(1);
        bench.wait(1);
        assert_eq!(bench.refreshed, [key(1)]);
    }
}

#[test]
fn an_entry_that_had_expired_is_fetched_again_only_if_it_was_cut_off() {
    let mut bench = Bench::new(ours(100_000));
    bench.ask_every(20, 6, 1);
    bench.wait(2000);
    bench.invalidate(1);
    bench.wait(1);
    assert_eq!(bench.refreshed, []);
    bench.cache.find(&key(1)).unwrap().expire_by(bench.now);
    bench.invalidate(1);
    bench.wait(1);
    assert_eq!(bench.refreshed, [key(1)]);
}

#[test]
fn refreshes_go_in_order_of_popularity_times_age() {
    let bench = Bench::new(ours(100));
    bench.cache.set_preloaded([1, 2, 3].map(key), bench.now);
    bench.ask_all([1, 1, 1, 2, 2, 2, 2, 2, 3, 3]);
    let due = bench.cache.take_due(2, Time::from_secs(1790), |_| true);
    assert_eq!(due.iter().map(|entry| entry.key).collect::<Vec<_>>(), [key(2), key(1)]);
}

#[test]
fn an_old_answer_that_turns_into_a_burst_is_served_until_its_refresh() {
    let mut bench = Bench::new(ours(100_000));
    bench.ask(1);
    bench.wait(200);
    bench.ask_all([1; 50]);
    bench.now = bench.now + Duration::from_secs(1);
    bench.cache.tick(bench.now);
    assert_eq!(bench.ask(1), Some(Tier::Burst));
    assert_eq!(bench.cache.take_due(9, bench.now, |_| true).len(), 1);
}

#[test]
fn second_sight_stores_a_key_at_its_second_miss() {
    let mut settings = ours(100);
    settings.dynamic.admission = Admission::SecondSight;
    let bench = Bench::new(settings);
    assert_eq!([1, 1, 1].map(|id| bench.ask(id)), [None, None, Some(Tier::Dynamic)]);
}

#[test]
fn tinylfu_keeps_frequent_keys_through_a_scan_that_empties_lru() {
    for (policy, kept) in [(Eviction::TinyLfu, true), (Eviction::Lru, false)] {
        let mut settings = thesis(20);
        settings.dynamic.policy = policy;
        let bench = Bench::new(settings);
        (0..6).for_each(|_| bench.ask_all(0..15));
        bench.ask_all(100..160);
        assert_eq!(bench.tier(7).is_some(), kept);
    }
}

#[test]
fn a_retired_entry_is_gone_at_once_and_freed_when_its_room_is_needed() {
    let bench = Bench::new(ours(3));
    bench.ask_all([1, 2]);
    let entry = Arc::downgrade(&bench.cache.find(&key(1)).unwrap());
    assert_eq!(bench.cache.retire(entry.upgrade().as_slice()), 1);
    bench.ask(3);
    assert!(bench.tier(1).is_none() && entry.upgrade().is_some());
    bench.ask(4);
    assert!(bench.tier(2).is_some() && entry.upgrade().is_none());
}

proptest! {
    #![proptest_config(crate::seeded(40))]

    #[test]
    fn a_key_is_in_one_tier_and_the_budget_holds(
        tinylfu: bool,
        steps in prop::collection::vec((0u8..12, 0u32..30, 1usize..900), 1..150),
    ) {
        let mut settings = ours(20);
        settings.burst.min_requests = 4;
        settings.burst.window = Duration::from_secs(1);
        settings.dynamic.policy = if tinylfu { Eviction::TinyLfu } else { Eviction::Lru };
        let mut bench = Bench::new(settings);
        for (action, id, weight) in steps {
            match action {
                0 => bench.wait(u64::from(id) / 4),
                1 => bench.cache.set_preloaded((id..id + 5).map(key), bench.now),
                2 => _ = bench.cache.remove(bench.cache.find(&key(id)).as_slice()),
                3 => (0..9).for_each(|_| _ = bench.ask_weighing(id, weight)),
                4 => bench.store(key(id), weight * 3),
                _ => _ = bench.ask_weighing(id, weight),
            }
            let mut found = [Holding::default(); 3];
            let mut keys = std::collections::BTreeSet::new();
            for entry in bench.cache.entries() {
                prop_assert!(keys.insert(entry.key));
                found[entry.tier() as usize].entries += 1;
                found[entry.tier() as usize].bytes += entry.weight();
            }
            prop_assert_eq!(found, bench.cache.holdings());
            prop_assert!(found.iter().map(|tier| tier.bytes).sum::<u64>() <= bench.settings.budget);
        }
    }
}

#[test]
fn the_split_follows_the_traffic_both_ways() {
    let bench = Bench::new(ours(100));
    let mut random = fastrand::Rng::with_seed(4);
    let statics = || bench.cache.holdings()[Tier::Static as usize].entries;
    for phase in 0..2 {
        // Each key is wanted for a short while, and then never again.
        let passing =
            |step: u32| 1_000_000 * (phase + 1) + step / 4 + (random.f64().powi(3) * 150.0) as u32;
        bench.ask_all((0..6000).map(passing));
        assert!(statics() < 30, "{}", statics());
        bench.ask_all((0..15_000).map(|_| (random.f64() * 9.0).exp() as u32));
        assert!(statics() > 70, "{}", statics());
    }
}

/// The hit ratio of 100 entries over the last two thirds of 30,000 requests, and the halvings made.
fn serve_zipf(shift: fn(u32) -> u32) -> (f64, f64) {
    let bench = Bench::new(ours(100));
    let mut random = fastrand::Rng::with_seed(5);
    let mut ask = |step| bench.ask(10_000 + shift(step) - (random.f64() * 8.0).exp() as u32);
    let hits = (0..30_000).filter(|&step| ask(step).is_some() && step >= 10_000).count();
    (hits as f64 / 20_000.0, bench.cache.policy.lock().popularity.clocks().1)
}

#[test]
fn scores_fade_faster_only_when_popularity_moves() {
    let (steady, moving) = (serve_zipf(|_| 0), serve_zipf(|step| step / 50));
    assert!(steady.1 < 15.0 && moving.1 > 30.0, "{steady:?} {moving:?}");
    assert!(moving.0 > steady.0 - 0.05, "{steady:?} {moving:?}");
}
