//! Cooling in virtual time, with bodies that only have the right lengths.

use std::time::Duration;

use bytes::Bytes;
use proptest::prelude::*;

use super::*;
use crate::domain::cache::{Holding, Settings, Stamp, Tier, sample_entry};
use crate::domain::query::Key;

const BUDGET: u64 = 100_000;
const NOW: Time = Time(0);

fn cache() -> Cache {
    let (statics, burst, dynamic) = Default::default();
    Cache::new(&Settings { budget: BUDGET, history: 4096, statics, burst, dynamic }, NOW)
}

fn key(id: u32) -> Key {
    Key::of(&[&id.to_le_bytes()])
}

fn store(cache: &Cache, id: u32, size: usize, now: Time) -> Arc<Entry> {
    let sample = sample_entry("/", Stamp(0), now);
    let body = Forms { plain: Some(vec![0; size].into()), gzip: None, compressible: true };
    let entry = Arc::new(Entry::of(key(id), Record { body, ..sample.value }, sample.life));
    let _ = cache.insert(&entry, now);
    entry
}

fn cold(entry: &Entry) -> Forms {
    let size = entry.value.body.size();
    let gzip = [vec![0; size / 5], (size as u32).to_le_bytes().to_vec()].concat();
    Forms { plain: None, gzip: Some(gzip.into()), compressible: true }
}

/// What the proxy does for a client that takes no gzip.
fn ask(cache: &Cache, id: u32, size: usize, now: Time) {
    let Some(entry) = cache.find(&key(id)) else {
        cache.count_miss(key(id), now);
        store(cache, id, size, now);
        return;
    };
    cache.count_hit(&entry);
    if entry.value.body.plain.is_none() && cache.may_warm(&entry) {
        let mut record = entry.value.clone();
        record.body.plain = Some(Bytes::from(vec![0; record.body.size()]));
        cache.amend(&entry, record, now);
    }
}

/// What the cooler does. It says how many entries that was.
fn turn(cache: &Cache, now: Time) -> usize {
    let claimed = cache.sweep_for_cold(now).flatten().take_while(|_| cache.claim_cooling());
    claimed.map(|entry| cache.cool(&entry, cold(&entry), now)).count()
}

#[test]
fn a_cooled_entry_keeps_its_turn_to_be_evicted() {
    let cache = cache();
    let oldest = store(&cache, 0, 30_000, NOW);
    store(&cache, 1, 30_000, NOW);
    cache.cool(&oldest, cold(&oldest), NOW);
    store(&cache, 2, 30_000, NOW);
    store(&cache, 3, 28_000, NOW);
    assert_eq!([0, 1].map(|id| cache.find(&key(id)).is_some()), [false, true]);
}

#[test]
fn a_cooled_entry_keeps_its_tier_and_its_refresh() {
    let cache = cache();
    cache.set_preloaded([key(0)], NOW);
    let entry = store(&cache, 0, 5000, NOW);
    let due = cache.next_due().unwrap();
    cache.cool(&entry, cold(&entry), NOW);
    assert!(cache.find(&key(0)).unwrap().is_preloaded());
    assert_eq!(cache.next_due(), Some(due));
    cache.remove(&[cache.find(&key(0)).unwrap()]);
    assert_eq!((cache.next_due(), cache.hottest(1).len()), (None, 0));
}

#[test]
fn what_is_done_to_an_answer_reaches_it_in_a_later_form_but_no_later_answer() {
    let cache = cache();
    cache.set_preloaded([key(0)], NOW);
    let first = store(&cache, 0, 5000, NOW);
    cache.cool(&first, cold(&first), NOW);
    cache.refresh_now(&first, Time(5));
    assert_eq!(cache.next_due(), Some(Time(5)));
    assert_eq!(cache.remove(std::slice::from_ref(&first)), 1);

    store(&cache, 0, 5000, NOW);
    cache.cool(&first, cold(&first), NOW);
    assert_eq!(cache.remove(&[first]), 0);
    assert!(cache.find(&key(0)).unwrap().is_warm);
}

#[test]
fn only_repeated_requests_pay_for_cooling() {
    let cache = cache();
    (0..100).for_each(|id| ask(&cache, id, 2000, NOW));
    assert_eq!(turn(&cache, NOW), 0);

    // A miss on an evicted key is such a request.
    ask(&cache, 0, 2000, NOW);
    let cooled = (100..200).map(|id| {
        ask(&cache, id, 2000, NOW);
        turn(&cache, NOW)
    });
    assert_eq!(cooled.sum::<usize>(), CREDIT_A_REPEAT as usize);
}

#[test]
fn hits_on_all_of_a_full_cache_evict_little_to_warm_it() {
    let cache = cache();
    for id in (0..1000).flat_map(|id| [id, id]) {
        ask(&cache, id, 2000, NOW);
        (0..3).for_each(|_| _ = turn(&cache, NOW));
    }
    let held: Vec<_> = (0..1000).filter(|&id| cache.find(&key(id)).is_some()).collect();
    for &id in held.iter().cycle().take(held.len() * 10) {
        cache.find(&key(id)).inspect(|_| ask(&cache, id, 2000, NOW));
    }
    assert!(held.len() > 90 && cache.entries().count() > held.len() * 9 / 10);
}

proptest! {
    #![proptest_config(crate::seeded(30))]

    #[test]
    fn the_books_are_exact_and_the_budget_holds(
        steps in prop::collection::vec((0u8..16, 0u32..40, 300usize..20_000), 100..250),
    ) {
        let (cache, mut now, mut remembered) = (cache(), NOW, Vec::new());
        for (action, id, size) in steps {
            match action {
                0 => {
                    now = now + Duration::from_secs(id.into());
                    cache.tick(now);
                    for due in cache.take_due(100, now, |_| true) {
                        prop_assert!(due.is_resident() && due.tier() != Tier::Dynamic);
                    }
                }
                1 => cache.set_preloaded((id..id + 5).map(key), now),
                2 => remembered.extend(cache.find(&key(id))),
                3 => _ = cache.retire(remembered.pop().as_slice()),
                4 => remembered.iter().for_each(|entry| cache.cool(entry, cold(entry), now)),
                5 => _ = store(&cache, id, size, now),
                6 => (0..25).for_each(|_| ask(&cache, id, size, now)),
                7..10 => _ = turn(&cache, now),
                _ => ask(&cache, id, size, now),
            }
            let (mut found, mut warm) = ([Holding::default(); 3], 0);
            for entry in cache.entries() {
                let weight = entry.value.weight() as u64;
                found[entry.tier() as usize].entries += 1;
                found[entry.tier() as usize].bytes += weight;
                warm += if entry.value.body.is_warm() { weight } else { 0 };
            }
            prop_assert_eq!(found, cache.holdings());
            prop_assert_eq!(warm, cache.policy.lock().tiers.warm_bytes);
            prop_assert!(found.iter().map(|tier| tier.bytes).sum::<u64>() <= BUDGET);
        }
        // Every entry is still in its tier's order, or this could not evict it.
        cache.set_budget(0, now);
        prop_assert!(cache.entries().all(|entry| entry.tier() == Tier::Burst));
    }
}
