//! What was chosen is said, and no flag is passed over.

use crate::support::Rafaga;
use crate::{Folder, analyze, run};

const ACCESS: &str = "::1 - - [01/Feb/2024:00:00:01 +0000] \"GET /?q=tea HTTP/1.1\" 200 900\n";

#[test]
fn the_format_and_the_fields_are_said() {
    for (log, flags, how) in [
        ("1\ttea\t900", &[][..], "a table split by tabs: time=1, query=2, bytes=3"),
        ("1\ttea\t900", &["--field", "bytes=none"], "a table split by tabs: time=1, query=2"),
        ("1\ttea", &[], "a table split by tabs: time=1, query=2"),
        ("hunter2,Query\n2024-02-01,tea", &[], "a table split by ',': time=1, query=Query"),
        (r#"{"ts":1,"req":{"url":"/?q=a"}}"#, &[], "JSON lines: time=ts, target=req.url"),
        (ACCESS, &[], "an access log"),
    ] {
        assert_eq!(run("analyze", log, flags).2, format!("rafaga: read log as {how}\n"));
    }
    let errors = run("analyze", "tea", &[]).2;
    assert!(errors.contains("as a list of queries") && errors.contains("no times"), "{errors}");
}

#[test]
fn logs_that_agree_are_described_once() {
    let folder = Folder::new();
    let [a, b, empty, table] = [("a", ACCESS), ("b", ACCESS), ("c", ""), ("d", "1\ttea")]
        .map(|(name, text)| folder.file(name, text));
    let errors = Rafaga::run(&["analyze", &a, &b, &empty]).stderr;
    assert_eq!(errors, "rafaga: read 2 logs as an access log\n");
    assert_eq!(Rafaga::run(&["analyze", &a, &table]).stderr.lines().count(), 2);
}

#[test]
fn a_flag_that_cannot_apply_is_refused() {
    let (table, json) = ("1\ttea\t900\n", r#"{"q":"tea","code":200}"#);
    let solr = "o.a.s.c.S.Request [a] webapp=/solr path=/select params={q=tea} status=0";
    for (log, flags, words) in [
        (table, "--field bytes=9", "log:1: --field bytes=9: the columns are numbered 1 to 3"),
        (table, "--field bytes=3,bytes=none", "a role has one column"),
        (table, "--field query=2,body=2", "each of those has one role"),
        (table, "--field body=3", "no use without a target"),
        (table, "--header 7", "log:7: --header"),
        (table, "--costs 1,2", "--term-sizes"),
        (json, "--field status=cdoe", "--field status=cdoe: no line has"),
        (json, "--header 1", "--header does not apply to JSON lines"),
        (json, "--delimiter ,", "--delimiter does not apply to JSON lines"),
        (ACCESS, "--field bytes=3", "--field does not apply to an access log"),
        (ACCESS, "--delimiter space", "--delimiter does not apply to an access log"),
        (solr, "--header 1", "--header does not apply to a Solr log"),
        ("tea", "--field time=1", "--field does not apply to a list"),
        ("tea", "--field query=2", "--field does not apply to a list"),
        ("tea", "--format list --header 1", "--header does not apply to a list"),
        ("tea", "--delimiter ;", "few lines or none have that --delimiter"),
    ] {
        let (code, _, errors) = run("analyze", log, &flags.split(' ').collect::<Vec<_>>());
        assert!(code == 2 && errors.contains(words), "{flags}: {errors}");
    }
}

#[test]
fn a_flag_that_no_line_needed_is_pointed_out() {
    for flags in
        [["--time-unit", "ms"], ["--date-order", "dmy"], ["--target-template", "/?q={query}"]]
    {
        let (code, _, errors) = run("analyze", ACCESS, &flags);
        assert!(code == 0 && errors.contains(&format!("{} had no effect", flags[0])), "{errors}");
    }
}

#[test]
fn a_list_may_be_given_a_header_or_none() {
    assert_eq!(analyze("Words\ntea", &["--header", "1"])["requests"], 1);
    assert_eq!(analyze("Words\ntea", &["--field", "query=words"])["requests"], 1);
    assert_eq!(analyze("query\ntea", &["--header", "0"])["requests"], 2);
}

#[test]
fn a_chosen_field_may_first_appear_late() {
    let log = "{\"q\":\"a\"}\n".repeat(1500) + "{\"q\":\"a\",\"code\":500}";
    assert_eq!(analyze(&log, &["--field", "status=code"])["skipped"], 1);
    let log = log.replace("\"code\":500", "\"kb\":2");
    assert_eq!(analyze(log, &["--field", "bytes=kb"])["answer_bytes"], 2000);
}

#[test]
fn an_empty_log_suits_every_flag() {
    let folder = Folder::new();
    for (log, format) in [(r#"{"x":"tea"}"#, "json"), ("x,y\ntea,1", "csv")] {
        let (log, empty) = (folder.file("log", log), folder.file("empty", ""));
        Rafaga::run(&["analyze", &log, &empty, "--field", "query=x"]).success();
        Rafaga::run(&["analyze", &log, &empty, "--field", "query=x", "--format", format]).success();
    }
}
