//! Answers in every engine's formats, Solr's XML, javabin and literals among them.

#![no_main]

use std::sync::LazyLock;

use http::Request;
use rafaga::unstable::parsers::{EngineName, EngineSettings, Planner};

static PLANNERS: LazyLock<Vec<Planner>> = LazyLock::new(|| {
    let planner = |name| {
        let engine = EngineName::parse(name).unwrap();
        Planner::new(EngineSettings { engine, body_limit: 4096, json_depth: 16, ..<_>::default() })
    };
    EngineName::all().map(planner).into()
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let request = Request::post("/solr/c/update").body(()).unwrap();
    for planner in &*PLANNERS {
        let _ = planner.judge((&request).into(), b"", data, &planner.read_index_settings(data));
        planner.settle_by_start((&request).into(), data);
        planner.task_is_over(data);
        if let Some(bare) = planner.without_header(data) {
            assert!(bare.len() < 2 * data.len(), "a name was spelt more than once");
        }
    }
});
