//! Metrics and the access log.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::{PLAIN, Rafaga, Site};

async fn busy_site(settings: &str) -> Site {
    let site = Site::with(&format!("{PLAIN}{settings}")).await;
    for target in
        ["/s?q=Tea", "/s?q=tea", "/s?q=TEA", "/s?q=%0Aline&api_key=hush", "/page?token=hush"]
    {
        site.get(target).await;
    }
    site.call("POST", "/page").await;
    site
}

#[tokio::test]
async fn the_metrics_agree_with_what_was_served() {
    let metrics = busy_site("").await.admin("GET", "/metrics").await.text();
    let value = |series: &str| {
        metrics.lines().find_map(|line| line.strip_prefix(series)?.trim().parse::<f64>().ok())
    };
    for (series, expected) in [
        (r#"rafaga_requests_total{outcome="miss"}"#, 3.0),
        (r#"rafaga_hits_total{tier="dynamic"}"#, 2.0),
        (r#"rafaga_not_cached_total{reason="method"}"#, 1.0),
        (r#"rafaga_entries{tier="dynamic"}"#, 2.0),
        (r#"rafaga_request_duration_seconds_bucket{le="+Inf",outcome="hit"}"#, 2.0),
        ("rafaga_backend_duration_seconds_count", 4.0),
    ] {
        assert_eq!(value(series), Some(expected), "{series} in {metrics}");
    }
}

#[tokio::test]
async fn the_shipped_alerts_and_panels_name_only_metrics_that_exist() {
    let site = Site::with("fleet.url = 'redis://127.0.0.1:1'").await;
    let metrics = site.admin("GET", "/metrics").await.text();
    for file in [
        include_str!("../../config/prometheus/alerts.yml"),
        include_str!("../../config/grafana/dashboards/rafaga.json"),
    ] {
        let words = file.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let names: Vec<_> = words.filter(|word| word.starts_with("rafaga_")).collect();
        assert!(names.len() > 5);
        for name in names {
            let is_its = |line: &str| line.split(['{', ' ']).next() == Some(name);
            assert!(metrics.lines().any(is_its), "{name} is not in {metrics}");
        }
    }
}

#[tokio::test]
#[ignore = "needs promtool; .ci/run installs it"]
async fn promtool_accepts_the_metrics() {
    let site = busy_site("fleet.url = 'redis://127.0.0.1:1'").await;
    let metrics = site.admin("GET", "/metrics").await.body;
    let mut promtool =
        Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()).spawn().unwrap();
    promtool.stdin.take().unwrap().write_all(&metrics).unwrap();
    assert!(promtool.wait().unwrap().success());
}

#[tokio::test]
async fn the_access_log_has_a_line_a_request_and_no_credential_and_replay_reads_it() {
    for hidden in [false, true] {
        let site =
            busy_site(&format!("log.access = 'access.log'\nlog.hide_queries = {hidden}")).await;
        assert_eq!(site.admin("GET", "/top").await.text().contains("tea"), !hidden);
        let site = site.restart(0, "").await;
        let path = site.path("access.log");
        let log = std::fs::read_to_string(&path).unwrap();
        let lines: Vec<Value> =
            log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let words: Vec<_> = lines.iter().map(|line| line["cache"].as_str().unwrap()).collect();
        assert_eq!(words, ["MISS", "HIT", "HIT", "MISS", "MISS", "BYPASS"]);
        assert!(!log.contains("hush") && log.contains("tea") != hidden, "{log}");

        let replay =
            Rafaga::run(&["replay", path.to_str().unwrap(), "--entries", "9", "--json"]).success();
        let result = &serde_json::from_str::<Value>(&replay).unwrap()["results"][0];
        assert_eq!([&result["requests"], &result["hits"]], [4, 2]);
        if !hidden {
            assert!(
                Rafaga::run(&["learn", path.to_str().unwrap()]).success().contains("\n/s?q=tea\n")
            );
        }
    }
}

#[tokio::test]
async fn a_reload_opens_a_rotated_access_log_anew() {
    let site = Site::with("log.access = 'access.log'").await;
    std::fs::rename(site.path("access.log"), site.path("access.log.1")).unwrap();
    site.reload("log.access = 'access.log'").await.assert_status(200);
    site.get("/s?q=after").await;
    crate::support::until(|| {
        std::fs::read_to_string(site.path("access.log")).unwrap().contains("after")
    })
    .await;
}
