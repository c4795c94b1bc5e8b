//! Whole requests through every engine's planner: what must change a key, and what must not.

#![no_main]

mod common;

use rafaga::unstable::parsers::{Params, Payload, Plan};

/// The reference decoder, which shares no code with `Params`.
fn decode(raw: &str) -> Vec<u8> {
    let (mut bytes, mut decoded) = (raw.bytes(), Vec::new());
    while let Some(byte) = bytes.next() {
        let mut digit = || char::from(bytes.next().unwrap()).to_digit(16).unwrap() as u8;
        decoded.push(match byte {
            b'+' => b' ',
            b'%' => digit() * 16 + digit(),
            other => other,
        });
    }
    decoded
}

fn check_query(query: &str) {
    let params = Params::parse(query);
    if params.verbatim().is_none() {
        let pairs = query.split('&').filter(|pair| !pair.is_empty());
        let pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let expected = pairs.map(|(name, value)| (decode(name), decode(value)));
        assert!(params.iter().map(|param| (decode(&param.name), param.bytes())).eq(expected));
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some(request) = common::request(data) else { return };
    check_query(request.uri().query().unwrap_or_default());
    for planner in &*common::PLANNERS {
        let plan_with = |name: &'static str| {
            let mut request = request.clone();
            request.headers_mut().append(name, "Bearer another".parse().unwrap());
            planner.plan((&request).into(), Payload::Whole(request.body()))
        };
        let plan = planner.plan((&request).into(), Payload::Whole(request.body()));
        planner.forbids((&request).into(), &plan);
        planner.resembles((&request).into());
        if let Plan::Write(write) = &plan {
            for question in planner.writes().questions((&request).into(), write) {
                question.parse::<http::Uri>().unwrap();
            }
        }
        let Plan::Lookup(lookup) = plan else { continue };
        assert!(!matches!(request.method().as_str(), "PUT" | "DELETE" | "PATCH"));
        let about = planner.planned((&request).into(), request.body(), &lookup).describe();
        assert!(!about.subject.target.is_empty(), "a purge could not name it");
        planner.answers().questions(&about);
        planner.planned((&request).into(), request.body(), &lookup).features();
        planner.answers().header_wanted((&request).into(), request.body());
        assert_eq!(plan_with("x-request-id"), plan);
        if let Plan::Lookup(other) = plan_with("authorization") {
            assert_ne!(other.key, lookup.key);
            assert!(other.credential.is_some());
        }
    }
});
