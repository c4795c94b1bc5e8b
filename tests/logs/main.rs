//! The commands that read logs, through the binary, on generated logs.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

#[path = "../support/mod.rs"]
mod support;

mod analyze;
mod counts;
mod engines;
mod faults;
mod flags;
mod formats;
mod fronts;
mod learn;
mod order;
mod values;

use serde_json::Value;
use support::Rafaga;
use tempfile::TempDir;

/// 2024-02-01T00:00:00Z
const START: u64 = 1_706_745_600;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Returns the file's path.
    fn file(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        let path = self.0.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        path.to_str().unwrap().to_owned()
    }
}

/// The exit code, standard output and standard error of a command on one log, named `log`.
fn run(command: &str, log: impl AsRef<[u8]>, flags: &[&str]) -> (i32, String, String) {
    let folder = Folder::new();
    let path = folder.file("log", log);
    let run = Rafaga::run(&[&[command, &path], flags].concat());
    (run.code, run.stdout, run.stderr.replace(&path, "log"))
}

#[track_caller]
fn analyze(log: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    let (code, report, errors) = run("analyze", log, &[flags, &["--json"]].concat());
    assert_eq!(code, 0, "{errors}");
    serde_json::from_str(&report).unwrap()
}

/// The lines under the heading, and what was said of them.
#[track_caller]
fn learn(log: &str, flags: &[&str]) -> (Vec<String>, String) {
    let (code, list, notes) = run("learn", log, flags);
    assert_eq!((code, list.lines().next()), (0, Some("# rafaga preload 1")), "{notes}");
    (list.lines().skip(1).map(str::to_owned).collect(), notes)
}

/// The most frequent queries of a report, each with its requests.
fn top(report: &Value) -> Vec<(&str, u64)> {
    let queries = report["queries"]["top"].as_array().unwrap().iter();
    queries.map(|own| (own["text"].as_str().unwrap(), own["requests"].as_u64().unwrap())).collect()
}

/// The simplest format, from seconds after `START` and the rest of each line.
fn timed<T: std::fmt::Display>(lines: impl IntoIterator<Item = (u64, T)>) -> String {
    lines.into_iter().map(|(second, rest)| format!("{}\t{rest}\n", START + second)).collect()
}
