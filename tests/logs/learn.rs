//! `rafaga learn`.

use serde_json::json;

use crate::support::{Rafaga, Site};
use crate::{Folder, learn, run, timed};

fn day() -> String {
    let every = |step, rest| (0..86_400).step_by(step).map(move |second| (second, rest));
    let burst = (40_000..40_500).map(|second| (second, "quake\t1024"));
    let steady = every(600, "large\t101376").chain(every(1200, "tea\t1024"));
    timed(steady.chain(every(7200, "milk\t1024")).chain(burst).chain([(5, "once\t1")]))
}

#[test]
fn queries_rank_by_frequency_per_byte_without_bursts_and_one_offs() {
    let (list, notes) = learn(&day(), &[]);
    assert_eq!(list, ["/search?q=tea", "/search?q=milk", "/search?q=large"]);
    assert!(notes.contains("1 query asked only once") && notes.contains("1 query asked only in a"));
    assert_eq!(learn(&day(), &["--keep-bursts", "--entries", "1"]).0, ["/search?q=quake"]);
    assert_eq!(learn(&day(), &["--memory", "4KiB"]).0, ["/search?q=tea", "/search?q=milk"]);
    assert_eq!(learn(&day(), &["--memory", "4095B"]).0, ["/search?q=tea"]);
}

#[test]
fn one_wrong_time_does_not_make_the_whole_log_a_burst() {
    assert_eq!(learn(&format!("0\tstray\n{}", day()), &[]).0.len(), 3);
}

#[test]
fn no_credential_reaches_the_list() {
    let access = |user: &str, target: &str| {
        format!("::1 - {user} [01/Feb/2024:00:00:01 +0000] \"GET {target} HTTP/1.1\" 200 9\n")
    };
    let log = [
        access("-", "/search?q=a&api_key=hunter2"),
        access("-", "/search;jsessionid=hunter2?q=b"),
        access("ann", "/search?q=c"),
        access("-", "/search?q=d&token=hunter2"),
    ];
    let flags = ["--set", "normalize.ignore_params=[\"token\"]"];
    let (list, notes) = learn(&log.concat().repeat(2), &flags);
    assert_eq!(list, ["/search?q=d"]);
    assert!(notes.contains("left out 3 queries with credentials"), "{notes}");

    let key = "a".repeat(32);
    let log = [
        json!({"target": "/search?q=a", "headers": {"Cookie": "id=hunter2"}}),
        json!({"target": "/search?q=b", "cache": "HIT", "key": key, "credentials": true}),
        json!({"target": "/search?q=c", "headers": {"referer": "/?token=hunter2"}}),
    ];
    let log = log.map(|line| format!("{line}\n")).concat().repeat(2);
    assert_eq!(learn(&log, &[]).0, ["/search?q=c"]);
}

#[test]
fn our_own_log_gives_bodies_unless_it_hides_them() {
    let line = |key: &str, body: Option<&str>| {
        let (key, target) = (key.repeat(32), "/i/_msearch");
        let line =
            json!({"method": "POST", "target": target, "cache": "HIT", "key": key, "body": body});
        format!("{line}\n").repeat(2)
    };
    let log = line("a", Some("{}\n{\"size\":1}\n")) + &line("b", None);
    let (list, notes) = learn(&log, &["--engine", "elasticsearch"]);
    let expected = json!({
        "method": "POST",
        "target": "/i/_msearch",
        "headers": {"content-type": "application/x-ndjson"},
        "body": "{}\n{\"size\":1}\n",
    });
    assert_eq!(list, [expected.to_string()]);
    assert!(notes.contains("left out 1 query that the log hides"), "{notes}");
}

#[test]
fn the_output_is_replaced_only_by_a_whole_list() {
    let folder = Folder::new();
    let (list, log) = (folder.file("list", "old"), folder.file("log", "tea\ntea\n"));
    let read = |path| std::fs::read_to_string(path).unwrap();
    assert_eq!(Rafaga::run(&["learn", &folder.file("empty", ""), "--output", &list]).code, 1);
    assert_eq!(Rafaga::run(&["learn", &log, "--output", &log]).code, 2);
    assert_eq!(Rafaga::run(&["learn", &folder.file("once", "tea"), "--output", &list]).code, 1);
    assert_eq!(Rafaga::run(&["replay", &log, "--html", &log]).code, 2);
    assert_eq!((read(&list), read(&log)), ("old".into(), "tea\ntea\n".into()));
    assert_eq!(Rafaga::run(&["learn", &log, "--output", &list]).success(), "");
    assert_eq!(read(&list), "# rafaga preload 1\n/search?q=tea\n");
}

#[tokio::test]
async fn the_logs_own_requests_hit_in_the_static_tier() {
    let targets = ["/find?q=Green%20Tea&page=2&utm_source=x", "/find?q=caf%c3%a9", "/?s=a;b=%"];
    let (_, list, _) = run("learn", format!("{}\n", targets.join("\n")).repeat(2), &[]);
    let site =
        Site::with_files("static.preload = 'list'\nnormalize.text = 'plain'", &[("list", &list)])
            .await;
    for target in targets {
        site.get(target).await.assert_hit().assert_detail("static");
    }
    assert_eq!(site.backend.count(), 3);
}

#[tokio::test]
async fn templates_turn_bare_queries_into_the_sites_requests() {
    let settings = "static.preload = 'list'\n[[routes]]\npath = '/api'\nmethods = ['POST']";
    let folder = Folder::new();
    let config = folder.file("rafaga.toml", settings);
    let learnt = |flags: &[&str]| {
        run("learn", "a&b \"c\"*\n".repeat(2), &[&["--config", &config], flags].concat()).1
    };
    let list = learnt(&["--target-template", "/find?n=5&q={query}"])
        + &learnt(&["--target-template", "/api", "--body-template", r#"{"q":"{query}","n":5}"#]);
    let site = Site::with_files(settings, &[("list", &list)]).await;
    site.get("/find?q=a%26b+%22c%22*&n=5").await.assert_hit().assert_detail("static");
    site.post("/api", r#"{"n": 5, "q": "a&b \"c\"*"}"#).await.assert_hit().assert_detail("static");
}
