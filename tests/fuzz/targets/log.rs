//! Logs of any format: searches come in order of time, and the summary accounts for them.

#![no_main]

use indicatif::ProgressBar;
use rafaga::unstable::parsers::{EngineSettings, LogOptions, read_logs};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, data).unwrap();
    let (paths, mut times) = ([file.path().to_owned()], Vec::new());
    let (options, settings) = (LogOptions::default(), EngineSettings::default());
    let progress = ProgressBar::hidden();
    let read = read_logs(&paths, &options, settings, &progress, |search| times.push(search.time));
    assert!(times.is_sorted());
    if let Ok(summary) = read {
        assert!(!times.is_empty());
        assert_eq!(summary.requests, times.len() as u64);
        assert_eq!(summary.skipped, summary.skipped_by_cause.values().sum::<u64>());
    }
});
