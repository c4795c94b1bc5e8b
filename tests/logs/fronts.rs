//! Load balancers and proxies, and what Docker, Kubernetes and syslog wrap their lines in.

use serde_json::json;

use crate::support::Site;
use crate::{analyze, run, top};

/// Each with the marks SEC, TARGET and STATUS, and a size of 900.
const FRONTS: [&str; 11] = [
    r#"::1 - - [01/Feb/2024:00:00:0SEC +0000] "GET TARGET HTTP/1.1" STATUS 900 "-" "a" 7 "web@docker" "http://10.0.0.2:80" 3ms"#,
    r#"h2 2024-02-01T00:00:0SEC.000000Z app/lb/1f 10.0.0.1:5 10.0.0.2:80 0.000 0.010 0.000 STATUS 200 70 900 "GET https://a.example:443TARGET HTTP/2.0" "a b" - - arn "Root=1""#,
    r#"2024-02-01T00:00:0SEC.000000Z lb 10.0.0.1:5 - -1 -1 -1 STATUS 0 70 900 "GET http://a.example:80TARGET HTTP/1.1" "a" - -"#,
    r#"10.0.0.1:5 [01/Feb/2024:00:00:0SEC.000] in out/a 0/0/-1/2/+3 STATUS +900 - - ---- 1/1/0/0/0 0/0 "GET TARGET HTTP/1.1""#,
    r#"[::1]:5 [01/Feb/2024:00:00:0SEC.000] in~ out/a 0/0/1/2/3 STATUS 900 - - --NI 1/1/0/0/0 0/0 {a [b]|c} "GET https://a.exampleTARGET HTTP/2.0" 0/0/0/0/0 a/TLSv1.3/X"#,
    r#"[2024-02-01T00:00:0SEC.000Z] "GET TARGET HTTP/1.1" STATUS - 70 900 3 2 "-" "a" "id" "a.example" "10.0.0.2:80""#,
    r#"[2024-02-01T00:00:0SEC.000Z] "GET TARGET HTTP/2" STATUS UF,URX via_upstream - "-" 70 900 3 - "-" "a" "id" inbound|80||"#,
    r#"{"start_time":"2024-02-01T00:00:0SEC.000Z","method":"GET","path":"TARGET","response_code":STATUS,"bytes_received":70,"bytes_sent":900}"#,
    r#"{"level":"info","ts":170674560SEC.0,"msg":"handled request","request":{"method":"GET","uri":"TARGET"},"size":900,"status":STATUS}"#,
    "2024/02/01 00:00:0SEC.000\t\x1b[34mINFO\x1b[0m\thttp.log.access\thandled request\t{\"request\": {\"uri\": \"TARGET\"}, \"size\": 900, \"status\": STATUS, \"resp_headers\": {\"Last-Modified\": [\"Mon, 01 Jan 2024 00:00:00 GMT\"]}}",
    r#"{"StartUTC":"2024-02-01T00:00:0SECZ","RequestMethod":"GET","RequestPath":"TARGET","DownstreamStatus":STATUS,"DownstreamContentSize":900}"#,
];

/// Their times are not the lines' own, which must win.
const WRAPPERS: [fn(&str) -> String; 13] = [
    |line| line.into(),
    |line| {
        json!({"log": format!("{line}\n"), "stream": "stdout", "time": "2025-01-01T00:00:00Z"})
            .to_string()
    },
    |line| json!({"MESSAGE": line, "__REALTIME_TIMESTAMP": "1735689600000000"}).to_string(),
    |line| {
        json!({"@timestamp": "2025-01-01T00:00:00Z", "timestamp": 1, "path": "/var/log/a", "message": line})
            .to_string()
    },
    |line| format!("2025-01-01T00:00:00.1Z stdout F {line}"),
    |line| {
        format!(
            "2025-01-01T00:00:00.1Z stdout P {}\n2025-01-01T00:00:00.1Z stdout F {}",
            &line[..9],
            &line[9..]
        )
    },
    |line| format!("[pod/web-1/proxy] 2025-01-01T00:00:00.1Z {line}"),
    |line| format!("web-1  | {line}"),
    |line| format!("Jan  1 00:00:00 edge proxy[7]: {line}"),
    |line| format!("<134>Jan 11 00:00:00 proxy[7]: {line}"),
    |line| format!("2025-01-01T00:00:00.1+01:00 edge proxy: {line}"),
    |line| format!("<134>1 2025-01-01T00:00:00Z edge proxy 7 - [a b=\"c d\"] {line}"),
    |line| {
        json!({"log": format!("<134>1 2025-01-01T00:00:00Z edge proxy 7 - - {line}\n")}).to_string()
    },
];

const REQUESTS: [(&str, &str); 6] = [
    ("/find?q=oak+desk", "200"),
    ("/find?q=caf%C3%A9&n=5", "200"),
    ("/find?q=oak+desk", "200"),
    ("/find?q=caf%C3%A9&n=5", "200"),
    ("/find?q=broken", "502"),
    ("/about", "200"),
];

fn log(layout: &str, wrap: fn(&str) -> String) -> String {
    let lines = (1..).zip(REQUESTS).map(|(second, (target, status))| {
        let line = layout.replace("SEC", &format!("{second}")).replace("STATUS", status);
        wrap(&line.replace("TARGET", target)) + "\n"
    });
    lines.collect()
}

#[test]
fn every_front_in_every_wrapper_gives_the_same_report() {
    let expected = analyze(log(FRONTS[0], WRAPPERS[0]), &[]);
    assert_eq!(top(&expected), [("oak desk", 2), ("café", 2)]);
    assert_eq!([&expected["answer_bytes"], &expected["span"]["seconds"]], [1800, 3]);
    for layout in FRONTS {
        for text in WRAPPERS.map(|wrap| log(layout, wrap)) {
            assert_eq!(analyze(&text, &[]), expected, "{text}");
        }
    }
}

#[tokio::test]
async fn the_requests_of_every_front_hit_once_learnt() {
    for layout in FRONTS {
        let list = run("learn", log(layout, WRAPPERS[1]), &[]).1;
        let site = Site::with_files("static.preload = 'list'", &[("list", &list)]).await;
        for (target, _) in &REQUESTS[..2] {
            site.get(target).await.assert_hit().assert_detail("static");
        }
    }
}

#[test]
fn a_request_with_no_answer_or_no_end_is_skipped() {
    for (layout, status) in [(FRONTS[1], "-"), (FRONTS[3], "-1"), (FRONTS[5], "0")] {
        let text = log(layout, WRAPPERS[0]).replace("502", status);
        assert_eq!(analyze(text, &[])["skipped_by_cause"]["status"], 1, "{layout}");
    }
    let cut = log(FRONTS[3], WRAPPERS[0]).replacen("desk HTTP/1.1", "de", 1);
    assert_eq!(top(&analyze(cut, &[])), [("café", 2), ("oak desk", 1)]);
}

#[test]
fn a_wrapper_gives_its_time_and_joins_its_pieces() {
    let line = json!({"q": "rug", "padding": "x".repeat(20_000)}).to_string() + "\n";
    let piece =
        |text: &str| json!({"log": text, "time": "2024-02-01T00:00:07Z"}).to_string() + "\n";
    let (head, tail) = line.split_at(16 << 10);
    let report = analyze(piece(head) + &piece(tail) + &piece(head), &[]);
    assert_eq!(top(&report), [("rug", 1)]);
    assert_eq!(report["span"]["first"], "2024-02-01T00:00:07Z");
    assert_eq!(report["skipped_by_cause"], json!({"cut": 1}));
}

#[test]
fn wrapped_chatter_is_not_a_list_of_queries() {
    for wrap in [WRAPPERS[1], WRAPPERS[3], WRAPPERS[7]] {
        assert_eq!(run("analyze", wrap("worker started") + "\n", &[]).0, 1);
    }
}

#[test]
fn an_engines_paths_suggest_it() {
    let text = log(FRONTS[0], WRAPPERS[0]).replace("/find", "/indexes/a/search");
    assert!(run("analyze", &text, &[]).2.contains("--engine meilisearch"));
    assert!(!run("analyze", &text, &["--engine", "meilisearch"]).2.contains("--engine meili"));
}

#[test]
fn a_long_banner_does_not_hide_the_requests() {
    for layout in FRONTS {
        let text = "Thank you, and welcome\n".repeat(60) + &log(layout, WRAPPERS[0]);
        assert_eq!(top(&analyze(text, &[])), [("oak desk", 2), ("café", 2)], "{layout}");
    }
}
