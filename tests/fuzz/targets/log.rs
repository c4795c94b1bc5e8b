//! Logs of any format: searches come in order of time, and the summary accounts for them.

#![no_main]

use indicatif::ProgressBar;
use rafaga::unstable::parsers::{EngineName, EngineSettings, LogInput, LogOptions, read_logs};

/// Most lines of an engine's own log are searches only to that engine.
const ENGINES: [(&str, &str); 4] = [
    ("took_millis", "elasticsearch"),
    ("params={", "solr"),
    ("HTTP request", "meilisearch"),
    ("event=", "typesense"),
];

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let text = String::from_utf8_lossy(data);
    let engine =
        ENGINES.iter().find(|(mark, _)| text.contains(mark)).map_or("generic", |own| own.1);
    let settings =
        EngineSettings { engine: EngineName::parse(engine).unwrap(), ..Default::default() };
    let (inputs, options) = ([LogInput::Memory(data.into())], LogOptions::default());
    let (mut times, mut searches) = (Vec::new(), 0);
    let read = read_logs(&inputs, &options, settings, &ProgressBar::hidden(), |search| {
        assert!(search.count > 0);
        times.push(search.time);
        searches += search.count;
    });
    assert!(times.is_sorted());
    if let Ok(summary) = read {
        assert!(!times.is_empty());
        assert_eq!(summary.requests, searches);
        assert_eq!(summary.skipped, summary.skipped_by_cause.values().sum::<u64>());
    }
});
