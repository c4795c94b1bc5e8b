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
    site.backend.answer(|_| Reply::text(vec![b'x'; ANSWER]));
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
