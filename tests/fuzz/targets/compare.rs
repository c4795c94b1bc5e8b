//! The comparison of answers that audits and folding rely on. An input is two answers.

#![no_main]

mod common;

use rafaga::unstable::parsers::{Answer, Noise};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let bodies = common::parts::<2>(data);
    let ([one, other], mut noise) = (bodies.map(|body| Answer::new(200, body)), Noise::default());
    let are_equal = one.digest(&noise) == other.digest(&noise);
    let differing = one.differing_values(&other);
    assert_eq!(are_equal, differing.as_ref().is_some_and(Vec::is_empty));
    assert_eq!(differing.is_some(), other.differing_values(&one).is_some());
    if bodies.iter().all(|body| serde_json::from_slice::<Value>(body).is_err()) {
        assert_eq!(are_equal, bodies[0] == bodies[1]);
    }
    // Noise explains just the differences that could be learnt.
    noise.learn(&one, &other);
    assert_eq!(one.digest(&noise) == other.digest(&noise), differing.is_some());
    assert_ne!(one.digest(&noise), Answer::new(404, bodies[0]).digest(&noise));
});
