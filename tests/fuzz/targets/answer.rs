//! What engines answer: searches in every format, index settings, change counters and tasks.

#![no_main]

mod common;

use std::time::Duration;

use http::{Request, StatusCode};
use serde_json::Value;

fn without_header(json: &[u8]) -> Option<Value> {
    let mut json: Value = serde_json::from_slice(json).ok()?;
    json.as_object_mut()?.shift_remove("responseHeader");
    Some(json)
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let request = Request::post("/solr/c/update").body(()).unwrap();
    let values: Vec<Value> =
        serde_json::Deserializer::from_slice(data).into_iter().map_while(Result::ok).collect();
    for planner in &*common::PLANNERS {
        let index = planner.writes().read_index_settings(data);
        assert!(planner.writes().latest_settle(&index) < Duration::from_secs(25 * 3600));
        let _ = planner.answers().judge((&request).into(), b"", data, &index);
        planner.writes().settle_by_start((&request).into(), data);
        planner.writes().has_refused(StatusCode::OK, Some(data));
        planner.writes().task(data);
        planner.writes().read_searchers(data);
        planner.writes().task_is_over(data);
        if let Some(counter) = planner.writes().counter() {
            counter.read(&values);
            counter.counted(Some(data), data);
            counter.covers("/_msearch", data);
        }
        if let Some(bare) = planner.answers().without_header(data) {
            assert!(bare.len() < 2 * data.len(), "a name was spelt more than once");
            if let Some(rest) = without_header(data) {
                assert_eq!(without_header(&bare), Some(rest));
            }
        }
    }
});
