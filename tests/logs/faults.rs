//! Lines that are skipped, and logs that are refused.

use serde_json::json;

use crate::support::Rafaga;
use crate::{Folder, analyze, run, timed};

#[test]
fn skipped_lines_are_counted_by_cause_and_never_quoted() {
    let line = |request: &str, status| {
        format!("::1 - - [01/Feb/2024:00:00:01 +0000] \"{request} HTTP/1.1\" {status} 9\n")
    };
    let log = [
        line("GET /i/_search?q=café", 200),
        line("GET /i/_search?q=hunter2", 500),
        line("GET /i/_search?q=hunter2", 404),
        line("GET /i/_doc/hunter2", 200),
        line("PUT /i/_doc/hunter2", 200),
        line("POST /i/_search", 200),
        line("GET /i/_search", 200),
        line("GET /i/_count?pretty", 200),
        line("GET /i/_search?scroll=1m", 200),
        line("GET /i/_search?q=a&request_cache=false", 200),
        line("GET /i/_search?q=hunter2", 200).replace("Feb", "hunter2"),
        "hunter2\n".into(),
        "hunter2".repeat(700_000) + "\n",
    ];
    let log = [log.concat().as_bytes(), b"hunter2\xff\n"].concat();
    let causes = json!({
        "status": 2, "not-search": 1, "write": 1, "no-body": 3, "bypass": 2, "time": 1,
        "malformed": 1, "too-long": 1, "not-text": 1,
    });
    assert_eq!(analyze(&log, &["--engine", "elasticsearch"])["skipped_by_cause"], causes);
    let (_, _, errors) = run("analyze", &log, &["--engine", "elasticsearch"]);
    assert!(
        errors.contains("skipped 2 lines, first at log:2: a status other than 200"),
        "{errors}"
    );
    assert!(errors.contains("at log:9: bypasses the cache (scroll): the search opens"), "{errors}");
    assert!(!errors.contains("hunter2"), "{errors}");
}

#[test]
fn a_log_that_cannot_be_read_says_why_and_how_to_mend_it() {
    for (log, flags, code, words) in [
        (&b"t,q\n01/02/2024,tea\n"[..], &[][..], 1, ["log:2:", "--date-order dmy"]),
        (b"t,q\n45322.5,tea\n", &[], 1, ["log:2:", "--time-unit days"]),
        (b"201001011200\ttea\n", &[], 1, ["log:1:", "--time-unit yyyymmdd"]),
        (b"day,q\n3,tea\n", &[], 1, ["log:2:", "make no date"]),
        (b"1,ann,tea\n2,bob,milk\n", &[], 1, ["log:1:", "--field query=2"]),
        (b"t,q\n1,tea\n", &["--field", "query=words"], 2, ["log:1:", "no column is named"]),
        (b"[\n{\"q\":\"tea\"}\n]\n", &[], 1, ["log:1:", "one JSON document"]),
        (b"Feb 1 10:00:00 host tea\n", &[], 1, ["log:1:", "--format"]),
        (b"ts=1 q=tea status=200\n", &[], 1, ["log:1:", "name=value pairs"]),
        (b"1706706245 green tea\n", &[], 1, ["log:1:", "have times"]),
        (&b"7 tea\n".repeat(10), &[], 1, ["start with a number", "--format counts"]),
        (b"\n<!doctype html><title>a, b</title>\nc,d\n", &[], 1, ["log:2:", "web page"]),
        (b"<div>\n<p>tea</p>\n</div>\n", &["--format", "csv"], 1, ["log:1:", "web page"]),
        (b"  2 10:00:00 tea\n  3 10:00:01 tea\n", &[], 1, ["log:1:", "have times"]),
        (b"<?xml version='1.0'?>\n", &[], 1, ["log:1:", "XML"]),
        (b"PAR1\x15\x04\xff\xfe\xfd\xfc", &[], 1, ["cannot read log", "Parquet"]),
        (b"start\nok\n{\"q\":\"tea\"}\n", &[], 1, ["log:1:", "some lines are JSON"]),
        (b"From: <Saved by Blink>\nSubject: a\n", &[], 1, ["log:1:", "web page"]),
        (b"{\\rtf1\\ansi tea}", &[], 1, ["cannot read log", "rich text"]),
        ("┌─────┐\n│ tea │\n".as_bytes(), &[], 1, ["log:1:", "drawn in boxes"]),
        (b"tea\n\xea\xee\xf4\xe5\n", &[], 1, ["log:2:", "--encoding"]),
        (b"1\t\t50\n2\t\t60\n", &[], 1, ["log:1:", "--field query=2"]),
        (b"", &[], 1, ["found no search in log", "no entries"]),
        (b"/about\n", &[], 1, ["found no search in log", "not a search"]),
        (b"PK\x03\x04....", &[], 1, ["cannot read log", "save it as CSV"]),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\0", &[], 1, ["cannot read log", "deflate"]),
        (b"tea\n", &["--target-template", "/find"], 2, ["--target-template", "{query}"]),
        (b"tea\n", &["--target-template", "/?x={query}"], 2, ["--target-template", "--engine"]),
    ] {
        let (status, output, errors) = run("analyze", log, flags);
        let says_it = words.iter().all(|word| errors.contains(word));
        assert!(status == code && says_it && output.is_empty(), "{words:?}: {status} {errors}");
    }
}

#[test]
fn a_limit_on_memory_needs_a_unit() {
    let (code, _, errors) = run("learn", "tea\ntea\n", &["--memory", "64"]);
    assert!(code == 2 && errors.contains("write a unit"), "{errors}");
}

#[test]
fn a_stray_tab_costs_only_its_own_line() {
    let log = timed((0..20).map(|n| (n, if n == 3 { "green\ttea\t70" } else { "tea\t50" })));
    let report = analyze(log, &[]);
    assert_eq!(json!([report["skipped"], report["answer_bytes"]]), json!([1, 50]));
}

#[test]
fn logs_with_and_without_times_are_not_merged() {
    let folder = Folder::new();
    let run = Rafaga::run(&["analyze", &folder.file("a", "tea\n"), &folder.file("b", "1\ttea\n")]);
    assert!(run.code == 1 && run.stderr.contains("can't be merged"), "{run:?}");
    let (clocks, dated) = (folder.file("a", "10:00\ttea\n"), folder.file("b", "1\ttea\n"));
    assert!(Rafaga::run(&["analyze", &clocks, &dated]).stderr.contains("times of day alone"));
}

#[test]
fn text_in_which_no_line_comes_twice_is_not_silently_a_list() {
    let doubts = |log: &str, flags: &[&str]| run("analyze", log, flags).2.contains("error message");
    assert!(doubts("404: Not Found\n", &[]) && doubts("Access denied\nAsk your admin\n", &[]));
    assert!(!doubts("tea\n", &["--format", "list"]) && !doubts("tea\nrug\ntea\n", &[]));
}
