//! The parts of a hit, one at a time: `cargo bench --bench parts`.

#![allow(clippy::print_stdout, clippy::unwrap_used, reason = "a benchmark prints, or fails loudly")]

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use criterion::{Criterion, criterion_group, criterion_main};
use rafaga::unstable::parsers::{
    Cache, CacheSettings, EngineName, EngineSettings, Payload, Planner, Time,
};
use rafaga::unstable::{Detector, Entry, Key, Life, Terms};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ENTRIES: u64 = 100_000;

fn key(number: u64) -> Key {
    // Spread as a real key is, without the cost of making one.
    Key::from_bytes(
        u128::from(number).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835).to_be_bytes(),
    )
}

fn keys(criterion: &mut Criterion) {
    let filters: Vec<_> =
        (0..24).map(|n| format!(r#"{{"term": {{"attribute_{n}": "value {n}"}}}}"#)).collect();
    let json =
        format!(r#"{{"size": 20, "query": {{"bool": {{"filter": [{}]}}}}}}"#, filters.join(", "));
    for (name, engine, method, target, body) in [
        ("normal GET", "generic", "GET", "/search?page=1&q=red+shoes", ""),
        ("respelled GET", "generic", "GET", "/search?q=Red%20%20Shoes&utm_source=x&page=1", ""),
        ("1 KiB POST", "elasticsearch", "POST", "/products/_search", &json),
    ] {
        let engine = EngineName::parse(engine).unwrap();
        let planner = Planner::new(EngineSettings {
            engine,
            body_limit: 1 << 20,
            json_depth: 128,
            ..Default::default()
        });
        let request = http::Request::builder()
            .method(method)
            .uri(target)
            .header("content-type", "application/json")
            .body(())
            .unwrap();
        let (head, body) = ((&request).into(), body.as_bytes());
        let mut group = criterion.benchmark_group(format!("key/{name}"));
        group.bench_function("first time", |bench| {
            bench.iter(|| planner.plan(head, Payload::Whole(black_box(body))))
        });
        group.bench_function("again", |bench| {
            bench.iter(|| planner.plan_again(head, black_box(body)))
        });
    }
}

fn entry(number: u64) -> Arc<Entry<()>> {
    let zero = Duration::ZERO;
    let terms = Terms {
        born: Time(0),
        lifetime: None,
        while_revalidate: zero,
        if_error: zero,
        strict: false,
        transformable: true,
    };
    Arc::new(Entry::new(key(number), (), 1, Life::new(&terms, Some([Duration::MAX; 3]), Time(0))))
}

/// Linux's count of resident bytes; zero elsewhere.
fn resident() -> u64 {
    let pages = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    pages.split(' ').nth(1).and_then(|pages| pages.parse().ok()).unwrap_or(0) * 4096
}

/// Beside moka as an LRU with a weigher, whose evictions are carried out at once, as ours are.
fn stores(criterion: &mut Criterion) {
    let (statics, burst, dynamic) = Default::default();
    let ours = Cache::new(
        &CacheSettings { budget: ENTRIES, history: 8, statics, burst, dynamic },
        Time(0),
    );
    let moka = moka::sync::Cache::builder().max_capacity(ENTRIES).weigher(|_, _| 1);
    let moka = moka
        .eviction_policy(moka::policy::EvictionPolicy::lru())
        .build_with_hasher(foldhash::quality::RandomState::default());
    let store_ours = |entry: Arc<Entry<()>>| ours.insert(&entry, Time(0)).unwrap();
    let store_moka = |entry: Arc<Entry<()>>| {
        moka.insert(entry.key, entry);
        moka.run_pending_tasks();
    };
    let find_ours = |key: &Key| ours.find(key).is_some();
    let find_moka = |key: &Key| moka.get(key).is_some();
    type Store<'a> = (&'a str, &'a dyn Fn(Arc<Entry<()>>), &'a dyn Fn(&Key) -> bool);
    let stores: [Store; 2] =
        [("rafaga", &store_ours, &find_ours), ("moka", &store_moka, &find_moka)];
    let entries: Vec<_> = (0..ENTRIES).map(entry).collect();
    for (name, store, _) in stores {
        let before = resident();
        entries.iter().cloned().for_each(store);
        println!("store/{name}: {} bytes an entry", resident().saturating_sub(before) / ENTRIES);
    }
    for (name, store, find) in stores {
        let (mut random, mut next) = (fastrand::Rng::with_seed(1), ENTRIES..);
        let mut group = criterion.benchmark_group(format!("store/{name}"));
        group.bench_function("find", |bench| {
            bench.iter(|| assert!(find(&key(random.u64(..ENTRIES)))))
        });
        group.bench_function("insert and evict", |bench| {
            bench.iter(|| store(entry(next.next().unwrap())))
        });
    }
}

fn detector(criterion: &mut Criterion) {
    for (name, keys) in [("hot keys", 1000), ("one-off keys", u64::MAX)] {
        let (mut detector, mut random) =
            (Detector::new(&Default::default(), Time(0)), fastrand::Rng::with_seed(1));
        let mut requests = 0..;
        criterion.bench_function(&format!("detector/{name}"), |bench| {
            bench.iter(|| {
                detector.record(key(random.u64(..keys)), 1);
                // 100,000 requests a second.
                detector.advance(Time(requests.next().unwrap() / 100))
            });
        });
    }
}

criterion_group! {
    name = parts;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = stores, keys, detector
}
criterion_main!(parts);
