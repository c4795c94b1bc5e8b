//! Whole requests through every engine's planner: what must change a key, and what must not.
//!
//! An input is `METHOD TARGET`, a line for each header, an empty line and the body.

#![no_main]

use std::sync::LazyLock;

use http::Request;
use rafaga::unstable::parsers::{EngineName, EngineSettings, Params, Payload, Plan, Planner};

static PLANNERS: LazyLock<Vec<Planner>> = LazyLock::new(|| {
    EngineName::all().map(|name| {
        let engine = EngineName::parse(name).unwrap();
        Planner::new(EngineSettings { engine, body_limit: 4096, json_depth: 16, ..<_>::default() })
    }).into()
});

fn read(data: &[u8]) -> Option<Request<&[u8]>> {
    let end = data.windows(2).position(|pair| pair == b"\n\n")?;
    let mut lines = str::from_utf8(&data[..end]).ok()?.lines();
    let (method, target) = lines.next()?.split_once(' ')?;
    target.starts_with('/').then_some(())?;
    let headers = lines.filter_map(|line| line.split_once(": "));
    let start = Request::builder().method(method).uri(target);
    headers
        .fold(start, |so_far, (name, value)| so_far.header(name, value))
        .body(&data[end + 2..])
        .ok()
}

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
    let Some(request) = read(data) else { return };
    check_query(request.uri().query().unwrap_or_default());
    for planner in &*PLANNERS {
        let plan_with = |name: &'static str| {
            let mut request = request.clone();
            request.headers_mut().append(name, "Bearer another".parse().unwrap());
            planner.plan((&request).into(), Payload::Whole(request.body()))
        };
        let plan = planner.plan((&request).into(), Payload::Whole(request.body()));
        let Plan::Lookup(lookup) = plan else { continue };
        assert!(!matches!(request.method().as_str(), "PUT" | "DELETE" | "PATCH"));
        let about = planner.describe((&request).into(), request.body(), &lookup);
        assert!(!about.subject.target.is_empty(), "a purge could not name it");
        assert_eq!(plan_with("x-request-id"), plan);
        if let Plan::Lookup(other) = plan_with("authorization") {
            assert_ne!(other.key, lookup.key);
            assert!(other.credential.is_some());
        }
    }
});
