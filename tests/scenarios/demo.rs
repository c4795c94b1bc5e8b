//! The demo, whose index changes while it runs.

use std::time::{Duration, Instant};

use crate::support::{PATIENCE, Rafaga};

const PAUSE: Duration = Duration::from_millis(100);

fn start(args: &[&str]) -> Rafaga {
    Rafaga::start(&[&["demo", "--listen", "0", "--admin", "0"], args].concat())
}

#[tokio::test]
async fn a_document_written_through_the_proxy_shows_at_once_beside_the_users_routes() {
    let folder = tempfile::tempdir().unwrap();
    let [corpus, config] = ["corpus.txt", "rafaga.toml"].map(|name| folder.path().join(name));
    std::fs::write(&corpus, "Green tea from Uji\n").unwrap();
    std::fs::write(&config, "[[routes]]\npath = '/'\nbypass = true\n").unwrap();
    let demo = start(&["--corpus", corpus.to_str().unwrap(), "--config", config.to_str().unwrap()]);
    demo.get("/").await.assert_bypass("route");
    demo.get("/search?q=teapot").await.assert_miss();
    assert_eq!(demo.get("/search?q=teapot").await.assert_hit().json()["total"], 0);

    let write = demo.call("POST", "/documents").json(r#"{"title": "Flying teapot"}"#);
    write.await.assert_bypass("write").assert_status(201);
    assert_eq!(demo.get("/search?q=teapot").await.json()["hits"][0]["title"], "Flying teapot");
}

#[tokio::test]
#[ignore = "takes up to a minute of real time; .ci/run runs it"]
async fn a_burst_is_held_fresh_under_writes_and_every_tier_gets_hits() {
    let demo = start(&[]);
    let began = Instant::now();
    let query = loop {
        if let Some(query) =
            demo.admin("GET", "/bursts").await.json()["bursts"][0]["query"].as_str()
        {
            break query.to_owned();
        }
        assert!(began.elapsed() < PATIENCE, "no burst began");
        tokio::time::sleep(PAUSE).await;
    };

    let target = format!("/search?q={}", query.replace(' ', "+"));
    let mut first_titles = Vec::new();
    loop {
        let answer = demo.get(&target).header("accept", "*/*").await;
        let title = answer.json()["hits"][0]["title"].as_str().unwrap().to_owned();
        let is_burst_hit = answer.header("cache-status").ends_with("detail=burst");
        if is_burst_hit && title.starts_with("Arrival") && !first_titles.contains(&title) {
            first_titles.push(title);
        }
        let tiers = demo.admin("GET", "/stats").await.json()["tiers"].take();
        let has_hits = |tier| tiers[tier]["hits"].as_u64() > Some(0);
        if first_titles.len() >= 3 && ["static", "burst", "dynamic"].into_iter().all(has_hits) {
            return;
        }
        assert!(began.elapsed() < Duration::from_secs(60), "{first_titles:?} {tiers}");
        tokio::time::sleep(PAUSE).await;
    }
}
