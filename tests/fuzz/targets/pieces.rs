//! A snapshot's postcard payloads, one after another, into a cache that must then keep its budget.
//!
//! It leaves out the proxy and the disk, which make the `snapshot` target slow.

#![no_main]

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rafaga::unstable::Sources;
use rafaga::unstable::parsers::{Cache, CacheSettings, Piece, Saved, Stamp, Time};

/// Just after the seed was saved, so that its answers are fresh.
const NOW: Time = Time(1_797_751_457_000);

static SETTINGS: LazyLock<CacheSettings> = LazyLock::new(|| {
    let settings = Sources::default().load().unwrap().config.cache();
    CacheSettings { budget: 2000, history: 64, ..settings }
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (cache, mut rest) = (Cache::new(&SETTINGS, NOW), data);
    while let Ok((piece, after)) = postcard::take_from_bytes(rest) {
        rest = after;
        match piece {
            Piece::Learnt(learnt) => _ = cache.resume(&learnt, NOW),
            Piece::History(start, words) => cache.resume_history(start, &words),
            Piece::Entry(saved, points) => {
                let Some(entry) = saved.into_entry(Stamp::default()) else { continue };
                let bytes = postcard::to_stdvec(&Saved::of(&entry).unwrap()).unwrap();
                let again = postcard::from_bytes::<Saved>(&bytes).unwrap();
                let again = again.into_entry(Stamp::default()).unwrap();
                assert_eq!(again.expires(), entry.expires());
                assert_eq!(again.value.headers.unpack(), entry.value.headers.unpack());
                cache.restore(&Arc::new(entry), points, NOW);
            }
            Piece::End => break,
        }
    }
    for seconds in [0, 61] {
        let now = NOW + Duration::from_secs(seconds);
        cache.entries().for_each(|entry| cache.count_hit(&entry));
        cache.tick(now);
        cache.take_due(8, now);
        let holdings = cache.holdings();
        assert!(holdings.iter().map(|tier| tier.bytes).sum::<u64>() <= SETTINGS.budget);
    }
});
