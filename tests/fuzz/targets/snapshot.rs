//! A journal and a snapshot, read from memory into a ledger and a cache.
//!
//! An input is events as lines of JSON, a zero byte, and the payloads of frames with `|~` between
//! them. Lengths and checksums are added here, so that a mutation gets past them.

#![no_main]

mod common;

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rafaga::unstable::Sources;
use rafaga::unstable::parsers::{
    AffectedScopes, Cache, CacheSettings, Entry, Event, InvalidationPolicy, Ledger, Piece, Reader,
    Saved, Selector, Stamp, Time, parse_journal,
};

/// Just after the seeds were saved, so that their answers are fresh.
const NOW: Time = Time(1_797_751_457_000);
/// The payload of a header whose every field is zero or empty.
const HEADER: [u8; 11] = [0; 11];

static SETTINGS: LazyLock<CacheSettings> = LazyLock::new(|| {
    let settings = Sources::default().load().unwrap().config.cache();
    CacheSettings { budget: 2000, history: 64, ..settings }
});

fn journal(events: &[u8]) -> Option<Vec<Event>> {
    let line = |json: &str| format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes()));
    let lines: String = str::from_utf8(events).ok()?.lines().map(line).collect();
    parse_journal(&format!("rafaga journal 1\n{lines}"))
}

fn snapshot(mut rest: &[u8]) -> Vec<u8> {
    let (mut file, mut payload) = (b"rafaga snapshot 1\n".to_vec(), &HEADER[..]);
    loop {
        file.extend((payload.len() as u32).to_le_bytes());
        file.extend(crc32fast::hash(payload).to_le_bytes());
        file.extend(payload);
        match memchr::memmem::find(rest, b"|~") {
            Some(end) => (payload, rest) = (&rest[..end], &rest[end + 2..]),
            None if rest.is_empty() => return file,
            None => payload = std::mem::take(&mut rest),
        }
    }
}

fn assert_saves_again(entry: &Entry) {
    let saved = Saved::of(entry).unwrap();
    let mut bytes = postcard::to_stdvec(&saved).unwrap();
    saved.write_trailer(&mut bytes);
    let (mut again, trailer) = postcard::take_from_bytes::<Saved>(&bytes).unwrap();
    again.read_trailer(trailer);
    let again = again.into_entry(Stamp::default()).unwrap();
    assert_eq!(again.expires(), entry.expires());
    assert_eq!(again.value.footprint, entry.value.footprint);
    assert_eq!(again.value.headers.unpack(), entry.value.headers.unpack());
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [events, frames] = common::parts(data);
    let Some(events) = journal(events) else { return };
    let (cache, ledger) = (Cache::new(&SETTINGS, NOW), Ledger::default());
    ledger.configure(InvalidationPolicy { memory: 512, ..InvalidationPolicy::default() }, NOW);
    events.iter().for_each(|event| _ = ledger.record(&event.heard_late(), NOW));
    let forbids_all = events.contains(&Event::Change(AffectedScopes::Everything))
        || events.contains(&Event::Purge { selector: Selector::All, soft: false });

    let file = snapshot(frames);
    let mut reader = Reader::open(&file[..]).unwrap().0;
    while let Ok(Some(piece)) = reader.next_piece() {
        match piece {
            Piece::Learnt(learnt) => _ = cache.resume(&learnt, NOW),
            Piece::History(start, words) => cache.resume_history(start, &words),
            Piece::Entry(mut saved, points) => {
                saved.change_clock(NOW, NOW + Duration::from_millis(1));
                let Some(entry) = saved.into_entry(Stamp::default()) else { continue };
                assert_saves_again(&entry);
                if !ledger.validity(&entry, NOW).is_gone() {
                    assert!(!forbids_all, "the journal was not obeyed");
                    cache.restore(&Arc::new(entry), points, NOW);
                }
            }
            Piece::End => break,
        }
    }
    for seconds in [0, 61] {
        let now = NOW + Duration::from_secs(seconds);
        cache.entries().for_each(|entry| cache.count_hit(&entry));
        cache.tick(now);
        cache.take_due(8, now, |_| true);
        let holdings = cache.holdings();
        assert!(holdings.iter().map(|tier| tier.bytes).sum::<u64>() <= SETTINGS.budget);
    }
});
