//! What other nodes write to Redis. Each line of an input is a notice of the log, the nodes'
//! beats, or a number of milliseconds to let pass. Any other line loses the log.

#![no_main]

mod common;

use std::collections::HashSet;
use std::time::{Duration, Instant};

use http::Request;
use rafaga::unstable::parsers::{
    AffectedScopes, Beat, Chain, Event, InvalidationPolicy, Ledger, Notice, Payload, Plan, Roster,
    Stamp, Time,
};

/// No answer is trusted for longer without news of every node.
const BOUND: Duration = Duration::from_secs(5);

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (planner, search) = (&common::PLANNERS[0], Request::get("/s?q=tea").body(()).unwrap());
    let Plan::Lookup(lookup) = planner.plan((&search).into(), Payload::Whole(b"")) else {
        panic!("a search is not looked up")
    };
    let subject = planner.planned((&search).into(), b"", &lookup).describe().subject;
    let (mut now, mut instant) = (Time(1_800_000_000_000), Instant::now());
    let (mut chain, mut roster, ledger) = (Chain::default(), Roster::new(BOUND), Ledger::default());
    ledger.configure(InvalidationPolicy { memory: 512, ignores: false, within: Some(BOUND) }, now);
    let (born, mut applied, mut is_outdated) = (ledger.stamp(), HashSet::new(), false);
    for line in text.lines() {
        if let Ok(millis) = line.parse::<u16>() {
            let pause = Duration::from_millis(millis.into());
            (now, instant) = (now + pause, instant + pause);
        } else if let Ok(notice) = serde_json::from_str::<Notice>(line) {
            let again: Notice = serde_json::from_value(serde_json::json!(notice)).unwrap();
            assert_eq!(again.event, notice.event);
            let id = notice.id;
            chain.advance(String::new(), notice, ledger.stamp(), now, |event| {
                assert!(applied.insert(id), "a notice was applied twice");
                ledger.record(event, now);
                is_outdated |= *event == Event::Change(AffectedScopes::Everything);
            });
            assert!(chain.stamp_for(id, ledger.stamp()).unwrap() <= ledger.stamp());
        } else if let Ok(beats) = serde_json::from_str::<Vec<(String, Beat)>>(line) {
            roster.read(beats.into_iter(), instant, now);
            roster.review(&Beat::default());
            assert!(roster.trust(instant) <= BOUND);
            assert!(roster.silent().iter().all(|name| !name.contains('\n')));
        } else {
            chain.start_over(chain.cursor.as_ref().map(|(_, id)| *id), now);
            assert_eq!(chain.stamp_for(1, Stamp::default()), None);
        }
        // Nothing that comes later brings an outdated answer back.
        let is_touched = ledger.touches(born, &subject, now);
        assert!(is_touched || !is_outdated);
        is_outdated = is_touched;
    }
});
