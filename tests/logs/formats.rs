//! The same searches give the same report, however they were logged or saved.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::Rafaga;
use crate::{Folder, START, analyze, timed};

/// The second, the query, the query in a URL, and the answer's size.
const SEARCHES: [(u64, &str, &str, u32); 5] = [
    (1, "green tea", "green+tea", 1200),
    (2, "café", "caf%C3%A9", 300),
    (3, "Green Tea", "Green+Tea", 1200),
    (5, "2024", "2024", 50),
    (8, "café", "caf%C3%A9", 300),
];

fn log(head: &str, line: impl Fn(u64, &str, &str, u32) -> String) -> String {
    let lines = SEARCHES.map(|(second, query, url, bytes)| line(second, query, url, bytes) + "\n");
    head.to_owned() + &lines.concat()
}

fn clean() -> String {
    log("", |s, query, _, bytes| format!("{}\t{query}\t{bytes}", START + s))
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_simplest_format_is_read_exactly() {
    let report = analyze(clean(), &[]);
    let span =
        json!({"first": "2024-02-01T00:00:01Z", "last": "2024-02-01T00:00:08Z", "seconds": 7});
    assert_eq!((&report["span"], &report["answer_bytes"]), (&span, &json!(1550)));
    let top = [("green tea", 2), ("café", 2), ("2024", 1)];
    let top = top.map(|(text, requests)| json!({"text": text, "requests": requests}));
    assert_eq!(report["queries"]["top"], json!(top));
}

#[test]
fn every_format_gives_the_same_report() {
    let expected = analyze(clean(), &[]);
    for text in [
        log("", |s, _, q, b| {
            format!("::1 - - [01/Feb/2024:01:00:0{s} +0100] \"GET /search?q={q} HTTP/1.1\" 200 {b}")
        }),
        log("", |s, _, q, b| {
            let request = format!("\"GET /search?q={q} HTTP/2.0\" 200 {b}");
            format!("a:80 ::1 - - [01/Feb/2024:00:00:0{s} +0000] {request} \"-\" \"A, \\\"b\\\"\"")
        }),
        log("", |s, q, _, b| json!({"ts": (START + s) * 1000, "q": q, "size": b}).to_string()),
        log("", |s, _, q, b| {
            let request = json!({"method": "GET", "uri": format!("/search?q={q}")});
            json!({"ts": START + s, "request": request, "status": 200, "size": b}).to_string()
        }),
        log("time,query,bytes\n", |s, q, _, b| format!("2024-02-01T00:00:0{s}Z, \"{q}\",{b}")),
        log("Searches, February\n\nSize (B);Search Term;Date;Time\n;;;\n", |s, q, _, b| {
            format!("{b};{q};01.02.2024;0:00:0{s}")
        }),
        log(
            "#Version: 1.0\n#Fields: date time cs-uri-stem cs-uri-query sc-bytes\n",
            |s, _, q, b| format!("2024-02-01\t00:00:0{s}\t/search\tq={q}\t{b}"),
        ),
        log("#Fields: date time cs-uri-stem cs-uri-query sc-bytes\n", |s, _, q, b| {
            format!("2024-02-01 00:00:0{s} /search q={q} {b}\n#Date: 2024-02-01 00:00:00")
        }),
        log("# user,q,size,ts\n", |s, q, _, b| format!("ann,{q},{b},{}", START + s)),
        log("Export\n", |s, q, _, b| format!("\"1 Feb 2024 00:00:0{s}\"\t\"{q}\"\t\"{b}\"")),
        log("", |s, _, q, b| format!("{}|https://a.example/search?q={q}|{b}", START + s)),
    ] {
        assert_eq!(analyze(&text, &[]), expected, "{text}");
    }
    let odd = log("wer,was,wann,b\n", |s, q, _, b| format!("ann,{q},{},{b}", START + s));
    assert_eq!(analyze(odd, &["--field", "query=was,time=3", "--field", "bytes=b"]), expected);
}

#[test]
fn a_duration_is_not_the_time_where_another_field_has_dates() {
    let (expected, date) = (analyze(clean(), &[]), |s| format!("2024-02-01T00:00:0{s}Z"));
    let row = |s, q: &str, _: &str, b| format!("{},{q},{},{b}", date(s), 90 - s);
    let object = |name: &str| {
        log("", |s, q, _, b| json!({name: date(s), "time": 0.5, "q": q, "size": b}).to_string())
    };
    for text in [
        log("created_at,query,query_time,bytes\n", row),
        log("date,query,time (ms),bytes\n", row),
        log("logged,query,time,bytes\n", row),
        object("date"),
        object("logged"),
    ] {
        assert_eq!(analyze(&text, &[]), expected, "{text}");
    }
    let chosen = analyze(object("date"), &["--field", "time=time"]);
    assert_eq!(chosen["span"]["first"], "1970-01-01T00:00:00Z");
}

#[test]
fn the_fields_of_common_loggers_are_known() {
    let expected = analyze(clean(), &[]);
    for layout in [
        r#"{"time":TIME,"req":{"url":"/search?q=URL"},"res":{"statusCode":200},"size":SIZE}"#,
        r#"{"EdgeStartTimestamp":TIME,"ClientRequestURI":"/search?q=URL","EdgeResponseBytes":SIZE}"#,
        r#"{"started_at":TIME,"path":"/search","params":{"q":"QUERY"},"size":SIZE}"#,
        r#"{"date":TIME,"status":"info","http":{"url":"/search?q=URL"},"size":SIZE}"#,
    ] {
        let text = log("", |s, query, url, bytes| {
            let line = layout.replace("TIME", &(START + s).to_string()).replace("URL", url);
            line.replace("QUERY", query).replace("SIZE", &bytes.to_string())
        });
        assert_eq!(analyze(text, &[]), expected, "{layout}");
    }
}

#[test]
fn the_text_of_other_events_is_no_query() {
    let report = analyze("{\"text\":\"heartbeat\"}\n{\"query\":\"tea\"}\n", &[]);
    assert_eq!(report["queries"]["top"], json!([{"text": "tea", "requests": 1}]));
    assert_eq!(report["skipped_by_cause"], json!({"no-query": 1}));
}

#[test]
fn an_access_log_may_have_extra_and_quoted_fields() {
    let expected = analyze(clean(), &[]);
    for layout in [
        "::1 - - [TIME] a.example REQUEST 200 SIZE",
        "::1 - - [TIME] \"a.example\" REQUEST 200 SIZE",
        "::1 - - [TIME] REQUEST \"200\" \"SIZE\" \"-\"",
        "::1 - - [TIME] REQUEST a.example 200 SIZE",
        "::1 - - [TIME] REQUEST 200 1.123 SIZE",
        "::1 - 10.0.0.SECOND [TIME] REQUEST 200 SIZE",
    ] {
        let text = log("", |s, _, q, b| {
            let line = layout.replace("TIME", "01/Feb/2024:00:00:0SECOND +0000");
            let line = line.replace("REQUEST", &format!("\"GET /search?q={q} HTTP/1.1\""));
            line.replace("SECOND", &s.to_string()).replace("SIZE", &b.to_string())
        });
        assert_eq!(analyze(text, &[]), expected, "{layout}");
    }
}

#[test]
fn every_way_to_save_a_file_gives_the_same_report() {
    let (text, expected) = (clean(), analyze(clean(), &[]));
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    for bytes in [
        format!("\u{feff}{}", text.replace('\n', "\r\n \r\n")).into_bytes(),
        text.trim_end().replace('\n', "\r").into_bytes(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|c| c as u8).collect(),
        [gzip(&lines[..2].concat()), gzip(&lines[2..].concat())].concat(),
        [4, 1, 0, 3, 2].map(|place| lines[place]).concat().into_bytes(),
    ] {
        assert_eq!(analyze(&bytes, &[]), expected, "{bytes:?}");
    }
    let cyrillic = analyze(b"\xf7\xe0\xe9\n", &["--encoding", "windows-1251"]);
    assert_eq!(cyrillic["queries"]["top"][0]["text"], "чай");
}

#[test]
fn files_and_standard_input_are_merged_by_time() {
    let (folder, text) = (Folder::new(), clean());
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let newer = folder.file("log", [lines[2], lines[4]].concat());
    let older = folder.file("log.1", gzip(&[lines[0], lines[3]].concat()));
    let output = Command::new(env!("CARGO_BIN_EXE_rafaga"))
        .args(["analyze", "--json", &newer, "-", &folder.file("empty", ""), &older])
        .stdin(Stdio::from(std::fs::File::open(folder.file("piped", lines[1])).unwrap()))
        .output()
        .unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap(), analyze(&text, &[]));
}

#[test]
fn a_later_line_or_another_file_shows_the_order_of_day_and_month() {
    let early = "01/02/2024 10:00,tea\n".repeat(1500);
    let first = |log: &str, flags| analyze(log, flags)["span"]["first"].clone();
    assert_eq!(first(&format!("{early}13/02/2024 10:00,tea"), &[]), "2024-02-01T10:00:00Z");
    assert_eq!(first(&format!("{early}01/13/2024 10:00,tea"), &[]), "2024-01-02T10:00:00Z");
    assert_eq!(first(&early, &["--date-order", "mdy"]), "2024-01-02T10:00:00Z");

    let folder = Folder::new();
    let (early, late) = (folder.file("a", early), folder.file("b", "13/02/2024 10:00,tea"));
    assert!(Rafaga::run(&["analyze", &early, &late]).success().contains("2024-02-01T10:00:00Z"));
}

#[test]
fn numeric_ids_stay_distinct() {
    let report = analyze(timed((0..).zip(["7\t10", "07\t10", "7.0\t10", "7\t10", "1e1\t10"])), &[]);
    assert_eq!((&report["queries"]["distinct"], &report["answer_bytes"]), (&json!(4), &json!(40)));
}

#[test]
fn quotes_are_the_users_own_between_tabs_and_the_files_between_commas() {
    let texts = |log: &str| {
        let report = analyze(log, &[]);
        let top = report["queries"]["top"].as_array().unwrap().iter();
        top.map(|query| query["text"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(
        texts("1\t\"red shoes\"\n2\t\"open\n3\ta, b\n"),
        ["\"red shoes\"", "\"open", "a, b"]
    );
    assert_eq!(
        texts("t,q\n1,\"a\nb\"\n2,\"stray\n3,c\n4,\"d,\"\"e\"\"\"\n"),
        ["a\nb", "c", "d,\"e\""]
    );
}

#[test]
fn a_bare_list_has_no_times() {
    for log in [
        "tea\n#tag\nTea\nmilk, oat\n",
        "Query\ntea\n#tag\nTea\nmilk\n",
        "/?q=a&fl=id,name\n/?q=b&fl=id,name\n/?q=A&fl=id,name\n/?q=a&fl=id,size",
        "/?q=a\n/?q=b\n/?q=A\n/?q=c",
    ] {
        let report = analyze(log, &[]);
        let figures = [&report["requests"], &report["queries"]["distinct"], &report["has_times"]];
        assert_eq!(json!(figures), json!([4, 3, false]), "{log}");
    }
}

#[test]
fn solr_logs_give_the_searches_of_clients() {
    let request = "o.a.s.c.S.Request [shop_shard1_replica_n1]  webapp=/solr";
    let log = format!(
        "2024-02-01 00:00:00.000 INFO  (main) [   ] o.a.s.c.CoreContainer Loading cores\n\
         2024-02-01 00:00:01.000 INFO  (qtp1-2) [c:shop s:shard1 x:shop_shard1_replica_n1] {request} \
         path=/select params={{q={{!lucene}}tea&rows=5}} hits=3 status=0 QTime=1\n\
         2024-02-01 00:00:02.000 INFO  (qtp1-2) [c:shop] {request} path=/select \
         params={{q=tea&isShard=true}} hits=3 status=0 QTime=1\n\
         2024-02-01 00:00:03.000 INFO  (qtp1-2) [c:shop] {request} path=/select \
         params={{q=a:}} status=400 QTime=1\n\
         INFO  - 2024-02-01 00:00:04.000; org.apache.solr.core.SolrCore; [shop] webapp=/solr \
         path=/select params={{rows=5&q={{!lucene}}tea}} hits=3 status=0 QTime=1\n"
    );
    let report = analyze(log, &["--engine", "solr"]);
    assert_eq!(report["queries"]["top"], json!([{"text": "{!lucene}tea", "requests": 2}]));
    assert_eq!(report["skipped_by_cause"], json!({"not-search": 1, "shard": 1, "status": 1}));
    assert_eq!(report["span"]["seconds"], 3);
}

#[test]
fn a_key_counts_only_in_our_own_log() {
    let line =
        |key: &str, more: &str| format!("{{\"time\":1,\"key\":\"{}\"{more}}}\n", key.repeat(32));
    let ours = ",\"cache\":\"HIT\",\"millis\":0.2";
    let log = [
        line("a", ours),
        line("a", &format!("{ours},\"query\":\"other\"")),
        line("b", &format!("{ours},\"search\":false")),
        format!("{{\"time\":1,\"target\":\"/search?q=tea\"{ours}}}\n"),
        line("c", ",\"query\":\"tea\""),
        line("c", ",\"query\":\"milk\""),
    ];
    let report = analyze(log.concat(), &[]);
    let figures = [&report["requests"], &report["queries"]["distinct"], &report["skipped"]];
    assert_eq!(json!(figures), json!([4, 3, 2]));
}

#[test]
fn sizes_that_look_like_page_sizes_are_pointed_out_and_can_be_dropped() {
    let log = r#"{"time":1,"query":"tea","size":10}"#;
    assert!(crate::run("analyze", log, &[]).2.contains("--field bytes=none"));
    assert_eq!(analyze(log, &["--field", "bytes=none"])["answer_bytes"], json!(null));
}

#[test]
fn a_day_of_eight_digits_and_traefik_s_names_are_read() {
    let report = analyze("Date,Search term\n20240310,tea\n20240311,tea\n", &[]);
    assert_eq!(report["span"]["seconds"], 86_400);
    let line = |status| {
        let line = json!({"RequestPath": "/s?q=a", "DownstreamStatus": status, "DownstreamContentSize": 900});
        format!("{line}\n")
    };
    let report = analyze(line(200) + &line(500), &[]);
    assert_eq!([&report["requests"], &report["answer_bytes"]], [1, 900]);
}

#[test]
fn json_lines_are_found_among_other_output() {
    let text = log("", |s, q, _, _| format!("polled\n  at x\n{}", json!({"time": s, "query": q})));
    let report = analyze(text, &[]);
    assert_eq!([&report["requests"], &report["skipped_by_cause"]["malformed"]], [5, 10]);
}

#[test]
fn rows_under_other_w3c_fields_are_skipped() {
    let part = |fields, row| {
        format!("#Fields: date cs-uri-stem cs-uri-query {fields}\n2024-02-01 / q=a {row}\n")
    };
    let (first, other) = (part("sc-bytes", 900), part("time-taken", 5));
    let report = analyze([&*first, &other, &first, &other].concat(), &[]);
    assert_eq!([&report["requests"], &report["skipped"], &report["answer_bytes"]], [2, 2, 900]);
}
