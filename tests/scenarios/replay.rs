//! `rafaga replay`, against the proxy that it stands for.

use std::fmt::Write;

use serde_json::Value;

use crate::support::{Rafaga, Reply, Site};

const ANSWER: usize = 2000;

/// Twenty requests a second: favourites, a long tail, repeats within a visit, and one burst.
fn traffic(requests: usize) -> Vec<(usize, String)> {
    let mut random = fastrand::Rng::with_seed(5);
    let query = |number: usize| match random.u8(..10) {
        0..4 if (2000..2600).contains(&number) => "%3Cb%3Enews".to_owned(),
        0..7 => format!("q{}", (random.f64() * 8.0).exp() as u32),
        7 => format!("visit{}", number / 40),
        _ => format!("once{number}"),
    };
    (0..requests).map(query).enumerate().map(|(number, query)| (number / 20, query)).collect()
}

fn write_log(site: &Site, traffic: &[(usize, String)]) -> String {
    let mut log = String::new();
    for (second, query) in traffic {
        writeln!(log, "{}\t/search?q={query}\t{ANSWER}", 1_700_000_000 + second).unwrap();
    }
    std::fs::write(site.path("log.tsv"), log).unwrap();
    site.path("log.tsv").to_str().unwrap().to_owned()
}

fn results(args: &[&str]) -> Vec<Value> {
    let report: Value =
        serde_json::from_str(&Rafaga::run(&[&["replay", "--json"], args].concat()).success())
            .unwrap();
    report["results"].as_array().unwrap().clone()
}

#[tokio::test]
async fn a_replay_predicts_the_live_hit_ratio_and_backend_load() {
    let site = Site::with("memory = '400KiB'\ndynamic.ttl = '20s'\nstatic.refresh = '60s'").await;
    // A log does not tell how well an answer compresses, so a replay keeps each at its full size.
    site.backend
        .answer(|_| Reply::text(vec![b'x'; ANSWER]).header("cache-control", "no-transform"));
    let traffic = traffic(5000);
    for second in traffic.chunk_by(|left, right| left.0 == right.0) {
        for (_, query) in second {
            site.get(&format!("/search?q={query}")).await;
        }
        site.pass(1).await;
    }
    let live = site.stats().await;
    let settings = site.path("rafaga.toml");
    let replayed = &results(&[
        &write_log(&site, &traffic),
        "--memory",
        "400KiB",
        "--config",
        settings.to_str().unwrap(),
    ])[0];

    let gap = |name: &str| (live[name].as_f64().unwrap() - replayed[name].as_f64().unwrap()).abs();
    assert!(gap("hit_ratio") < 0.01 && gap("backend_requests") < 50.0, "{live} against {replayed}");
    for tier in ["static", "burst", "dynamic"] {
        assert!(replayed["tiers"][tier]["hits"].as_u64().unwrap() > 100, "{replayed}");
    }
}

#[tokio::test]
async fn warm_up_lifetimes_and_preloads_are_counted_as_the_manual_says() {
    let site = Site::start().await;
    let log = write_log(&site, &[0, 1, 5, 20, 400].map(|second| (second, "tea".to_owned())));
    let counts = |args: &[&str]| {
        let rows = results(&[&[&*log, "--entries", "9"], args].concat());
        let counts = |row: &Value| {
            ["requests", "hits", "backend_requests"].map(|name| row[name].as_u64().unwrap())
        };
        rows.iter().map(counts).collect::<Vec<_>>()
    };
    assert_eq!(counts(&["--policy", "lru,lru@10s"]), [[5, 3, 2], [5, 2, 3]]);
    assert_eq!(counts(&["--no-expiry", "--warmup", "40%"]), [[3, 3, 0]; 2]);

    std::fs::write(site.path("list"), "/search?q=Tea\n/search?q=milk\n").unwrap();
    let preload = format!("static.preload={}", site.path("list").display());
    assert_eq!(counts(&["--policy", "rafaga", "--set", &preload]), [[5, 5, 2]]);
    assert_eq!(Rafaga::run(&["replay", &log, "--warmup", "5"]).code, 2);
}

#[tokio::test]
async fn the_page_recommends_a_size_and_shows_a_burst_as_text() {
    let site = Site::start().await;
    let (log, page) = (write_log(&site, &traffic(5000)), site.path("report.html"));
    Rafaga::run(&["replay", &log, "--html", page.to_str().unwrap()]).success();
    let page = std::fs::read_to_string(page).unwrap();
    assert!(page.contains("Recommended size: 4MiB") && page.contains("&lt;b&gt;news"), "{page}");
    assert!(!page.contains("<b>news") && !page.contains("http"));
}

/// For each mode: hits, backend requests, answers from before a change, and outdated answers.
fn modes(log: &str, args: &[&str]) -> Vec<[u64; 4]> {
    let output = Rafaga::run(&[&["replay", "--json", log], args].concat()).success();
    let report: Value = serde_json::from_str(&output).unwrap();
    let rows = report["modes"].as_array().unwrap();
    let names: Vec<_> = rows.iter().map(|row| row["mode"].as_str().unwrap()).collect();
    assert_eq!(names, ["invalidate", "predict", "ignore", "watch"]);
    let counts = |row: &Value| {
        let number = |name: &str| row[name].as_f64().unwrap();
        let answers = |ratio| (number(ratio) * number("requests")).round();
        let (before, outdated) = (answers("before_change_ratio"), answers("outdated_ratio"));
        [number("hits"), number("backend_requests"), before, outdated].map(|count| count as u64)
    };
    rows.iter().map(counts).collect()
}

#[tokio::test]
async fn each_mode_meets_the_writes_as_the_manual_says() {
    let site = Site::start().await;
    let log = write_log(&site, &[0, 10, 40, 50].map(|second| (second, "tea".to_owned())));
    // The one write comes after 30 s.
    let (dropped, spared) = ([2, 2, 0, 0], [3, 1, 2, 0]);
    let touching = |share| modes(&log, &["--writes", "1/min", "--touched", share]);
    assert_eq!(touching("0%"), [dropped, spared, spared, dropped]);
    assert_eq!(touching("100%"), [dropped, dropped, [3, 1, 2, 2], dropped]);
    assert_eq!(modes(&log, &["--writes", "1/min", "--warmup", "3"])[0], [1, 0, 0, 0]);
}

#[tokio::test]
async fn a_watch_keeps_answers_until_the_rebuild_and_refreshes_none_before_it() {
    let site = Site::start().await;
    // The log begins at 22:13 UTC.
    let log = write_log(&site, &[0, 2, 4, 6, 27].map(|hour| (hour * 3600, "tea".to_owned())));
    let expired = [0, 5, 0, 0];
    assert_eq!(modes(&log, &["--rebuild", "03:00"]), [expired, expired, expired, [3, 2, 0, 0]]);

    std::fs::write(site.path("list"), "/search?q=tea\n").unwrap();
    let preload = format!("static.preload={}", site.path("list").display());
    assert_eq!(modes(&log, &["--rebuild", "03:00", "--set", &preload])[3], [5, 2, 0, 0]);
}

#[tokio::test]
async fn a_replay_predicts_the_live_hits_and_backend_load_under_writes() {
    let site = Site::with("engine = 'typesense'").await;
    // Writes at 5 s, 15 s and so on, in seconds that have no search.
    let traffic: Vec<_> = traffic(2000).into_iter().map(|(at, query)| (at * 2, query)).collect();
    for (step, searches) in traffic.chunk_by(|left, right| left.0 == right.0).enumerate() {
        for (_, query) in searches {
            site.get(&format!("/collections/c/documents/search?q={query}")).await;
        }
        site.pass(1).await;
        if step % 5 == 2 {
            site.post("/collections/c/documents", "{}").await;
            site.leap(0).await;
        }
        site.pass(1).await;
    }
    let live = site.stats().await;
    let [hits, backend, ..] = modes(&write_log(&site, &traffic), &["--writes", "1/10s"])[0];
    let searches = site.backend.seen().iter().filter(|seen| seen.method == "GET").count();
    assert!(live["refreshes"].as_u64().unwrap() > 100, "{live}");
    assert!(hits.abs_diff(live["hits"].as_u64().unwrap()) < 20, "{live} against {hits}");
    assert!(backend.abs_diff(searches as u64) < 40, "{searches} against {backend}");
}

#[tokio::test]
async fn the_comparison_states_its_assumptions_and_leaves_the_other_results_alone() {
    let site = Site::start().await;
    let log = write_log(&site, &traffic(500));
    let still = Rafaga::run(&["replay", &log]).success();
    let busy = Rafaga::run(&["replay", &log, "--writes", "5/s", "--touched", "7%"]).success();
    let added = busy.strip_prefix(&still).unwrap();
    assert!(added.contains("assumed to touch 7% of") && added.contains("never rests"), "{added}");
}

#[tokio::test]
async fn a_wrong_rate_or_time_of_rebuild_is_refused_with_its_cause() {
    for (flags, cause) in [
        ("--writes 2", "as in 2/min"),
        ("--writes 0/s", "more than zero"),
        ("--writes NaN/s", "more than zero"),
        ("--writes 2/fortnight", "not a duration"),
        ("--writes 5000/s", "at most 1000/s"),
        ("--writes 1/s --touched 120%", "0% to 100%"),
        ("--touched 5%", "--writes"),
        ("--rebuild 24:00", "00:00 to 23:59"),
        ("--rebuild 03:00 --no-expiry", "--no-expiry"),
    ] {
        let args: Vec<_> = ["replay", "log.tsv"].into_iter().chain(flags.split(' ')).collect();
        let run = Rafaga::run(&args);
        assert!(run.code == 2 && run.stderr.contains(cause), "{flags}: {}", run.stderr);
    }
}
