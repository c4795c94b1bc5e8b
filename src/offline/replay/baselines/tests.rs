//! Each baseline on a string of requests worked out by hand, and all against their bounds.

use super::*;
use crate::offline::replay::trace::TraceWriter;

/// One request a character, a second apart; `_` waits for ten. Gives `+` for a hit, `-` for a miss.
fn run(kind: Kind, capacity: Capacity, warm_up: u64, requests: &str) -> String {
    let mut writer = TraceWriter::new(None).unwrap();
    let mut second = 0;
    for name in requests.chars() {
        second += if name == '_' { 10 } else { 1 };
        if name != '_' {
            writer.add(
                Time::from_secs(second),
                Key::of(&[name.to_string().as_bytes()]),
                name as u32 * 9 % 4000,
                String::new,
            );
        }
    }
    let trace = writer.finish().unwrap();
    let crate::config::Config { stale, refresh, .. } = Default::default();
    let cache = crate::config::Config::default().cache();
    let conditions = Conditions {
        cache,
        stale,
        refresh,
        preloaded: vec![],
        warm_up,
        expiry: false,
        static_share: 0.5,
        within: None,
        longest: Duration::MAX,
        interval: Duration::MAX,
    };
    let mut cache = build(kind, &conditions, [Duration::MAX; 3], capacity, &trace).unwrap();
    let mut marks = String::new();
    let mark = |served: Option<Served>| if served.is_some() { '+' } else { '-' };
    trace
        .each(u64::MAX, |visit| marks.push(mark(cache.request(&visit, &mut Score::default()))))
        .unwrap();
    marks
}

#[test]
fn each_policy_evicts_by_its_own_rule() {
    for (kind, entries, requests, marks) in [
        (Kind::Lru, 2, "abacab", "--+-+-"),
        (Kind::Fifo, 2, "abacba", "--+-+-"),
        (Kind::Lfu, 2, "aabbbcab", "-+-++--+"),
        (Kind::Climb, 3, "abccdcab", "---+-++-"),
        (Kind::MetaLru, 2, "aaabcdba", "--+----+"),
        (Kind::Ccp, 2, "aaab_c_ab", "-++--+-"),
        (Kind::S3Fifo, 3, "aaabcdeab", "-++----+-"),
        (Kind::Arc, 2, "aabcdab", "-+---+-"),
        (Kind::Belady, 1, "abacab", "--+-+-"),
        (Kind::Infinite, 1, "abcabc", "---+++"),
        (Kind::ThesisLru, 2, "aabcdab", "++---+-"),
    ] {
        assert_eq!(run(kind, Capacity::Entries(entries), 3, requests), marks, "{kind:?}");
    }
}

#[test]
fn no_policy_beats_belady_and_none_an_infinite_cache() {
    let mut random = fastrand::Rng::with_seed(3);
    let name = |_| char::from_u32(0x100 + (random.f64().powi(3) * 200.0) as u32).unwrap();
    let requests: String = (0..3000).map(name).collect();
    for (capacity, best) in
        [(Capacity::Entries(20), Kind::Belady), (Capacity::Memory(60_000), Kind::Infinite)]
    {
        let hits = |kind| run(kind, capacity, 0, &requests).matches('+').count();
        let most = hits(best);
        for (name, kind) in
            Kind::ALL.into_iter().filter(|(_, kind)| ![best, Kind::Infinite].contains(kind))
        {
            assert!((300..most).contains(&hits(kind)), "{name}: {} of {most}", hits(kind));
        }
    }
}
