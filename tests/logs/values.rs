//! Times, sizes and queries are taken from the right place, in the right unit or form.

use serde_json::json;

use crate::{analyze, learn, run, top};

#[test]
fn a_column_of_numbers_shows_what_kind_of_time_it_holds() {
    for (log, flags, first, seconds) in [
        ("t,q\n2024013123,a\n2024020100,a", &[][..], "2024-01-31T23:00:00Z", 3600),
        ("x,q\n202401311359,a\n202401311400,a", &[], "2024-01-31T13:59:00Z", 60),
        ("970916105959\ta\n970916110000\ta", &[], "1997-09-16T10:59:59Z", 1),
        ("201001011200\ta", &["--time-unit", "yymmddhhmmss"], "2020-10-01T01:12:00Z", 0),
        ("2000010100\ta\n2000010199\ta", &[], "2033-05-18T06:21:40Z", 99),
        ("Date,Query\n45322,a\n45323,a", &[], "2024-01-31T00:00:00Z", 86_400),
        (r#"{"date":1706706245000,"q":"a"}"#, &[], "2024-01-31T13:04:05Z", 0),
    ] {
        let span = &analyze(log, flags)["span"];
        assert_eq!(json!([span["first"], span["seconds"]]), json!([first, seconds]), "{log}");
    }
}

#[test]
fn sizes_are_read_in_their_own_unit() {
    for (log, flags, bytes) in [
        ("t,q,Size (KB)\n1,a,249.5\n2,b,1", &[][..], 250_500),
        ("t,q,Size (KB)\n1,a,2.495\n2,b,1.130", &[], 3625),
        ("t,q,Size [KiB]\n1,a,\"1,000\"\n2,b,24", &[], 1 << 20),
        (r#"{"q":"a","size_mb":0.5}"#, &["--field", "bytes=size_mb"], 500_000),
        ("1\ta\t\"2,495\"\n2\tb\t5", &[], 2500),
        ("1\ta\t7\t2495", &["--field", "bytes=4"], 2495),
        ("1\ta\t200\n2\tb\t200", &[], 400),
    ] {
        assert_eq!(analyze(log, flags)["answer_bytes"], bytes, "{log}");
    }
}

#[test]
fn statuses_without_a_header_are_not_sizes() {
    for (rest, bytes) in [("", json!(null)), (",900", json!(1800))] {
        let log = format!("1,/?q=a,200{rest}\n2,/?q=b,500{rest}\n3,/?q=c,200{rest}\n");
        let report = analyze(log, &[]);
        assert_eq!(json!([report["requests"], report["answer_bytes"]]), json!([2, bytes]));
    }
}

#[test]
fn an_encoded_query_is_not_encoded_again() {
    let late = "lamp\n".repeat(1200) + &"oak%20desk\n".repeat(2);
    for log in ["oak%20desk\noak%20desk\n", "1\toak+desk\n2\toak%20desk\n", &late] {
        let (list, notes) = learn(log, &[]);
        assert_eq!(list.last().unwrap(), "/search?q=oak+desk");
        assert!(notes.contains("--queries plain"), "{notes}");
    }
    assert_eq!(top(&analyze("caf%C3%A9\nc%2B%2B\n", &[])), [("café", 1), ("c++", 1)]);
    assert_eq!(top(&analyze("a%20b\n", &["--queries", "plain"])), [("a%20b", 1)]);
}

#[test]
fn a_typed_query_is_not_decoded() {
    for log in ["c++\n50%off\n100%beef\nPAR16\n", "PAR16 bulb\noak desk\na+b\n"] {
        let report = analyze(log, &["--set", "normalize.text=exact"]);
        assert_eq!(top(&report), log.lines().map(|line| (line, 1)).collect::<Vec<_>>());
    }
    let quoted = "\"oak desk\"\n".repeat(3);
    assert_eq!(top(&analyze(&quoted, &["--queries", "plain"])), [("\"oak desk\"", 3)]);
    assert!(run("analyze", "oak desk\na%20b\n", &[]).2.contains("--queries encoded"));
}
