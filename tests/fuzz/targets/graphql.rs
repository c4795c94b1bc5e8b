//! GraphQL documents: however one is sent it has the same fate, and no mutation is cached.

#![no_main]

mod common;

use std::sync::LazyLock;

use http::Request;
use rafaga::unstable::parsers::{Payload, Plan, Planner};
use serde_json::{Value, json};

static PLANNERS: LazyLock<[Planner; 2]> =
    LazyLock::new(|| ["graphql", "generic"].map(common::planner));

fn plan(planner: &Planner, body: &Value) -> Plan {
    let head = Request::post("/graphql").header("content-type", "application/json");
    let head = head.body(()).unwrap();
    planner.plan((&head).into(), Payload::Whole(body.to_string().as_bytes()))
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let is_cached = |body| matches!(plan(&PLANNERS[0], &body), Plan::Lookup(_));
    let alone = is_cached(json!({ "query": text }));
    assert_eq!(is_cached(json!([{ "query": "{a}" }, { "query": text }])), alone);
    let target: String = text.bytes().map(|byte| format!("%{byte:02X}")).collect();
    let get = Request::get(format!("/graphql?query={target}")).body(()).unwrap();
    let by_get = PLANNERS[0].plan((&get).into(), Payload::Whole(b""));
    assert_eq!(matches!(by_get, Plan::Lookup(_)), alone);
    for planner in &*PLANNERS {
        let mutation = json!({ "query": format!("mutation{{a}}{text}") });
        assert!(!matches!(plan(planner, &mutation), Plan::Lookup(_)));
    }
});
