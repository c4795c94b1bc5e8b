//! The three tiers and their lifetimes, in virtual time.

use crate::support::{Reply, Site};

const TEA: &str = "/search?q=tea";

#[tokio::test]
async fn a_query_asked_without_pause_misses_once_through_every_tier() {
    let site = Site::with("static.refresh = '40s'\ndynamic.ttl = '8s'\nburst.refresh = '3s'").await;
    let mut tiers = Vec::new();
    site.get(TEA).await.assert_miss();
    for second in 0..260 {
        for _ in 0..if (100..110).contains(&second) { 12 } else { 1 } {
            let answer = site.get(TEA).await;
            assert_ne!(answer.header("x-cache"), "MISS", "at {second} s");
            tiers.push(answer.header("cache-status").rsplit('=').next().unwrap().to_owned());
        }
        site.pass(1).await;
    }
    tiers.dedup();
    assert_eq!(tiers, ["dynamic", "static", "burst", "dynamic", "static"]);
}

#[tokio::test]
async fn a_burst_is_refreshed_ahead_and_listed_and_then_demoted() {
    let site = Site::start().await;
    site.make_burst(|| site.get(TEA)).await;
    for _ in 0..30 {
        site.pass(1).await;
        for _ in 0..3 {
            assert!(site.get(TEA).await.assert_hit().header("age").parse::<u64>().unwrap() < 10);
        }
    }
    assert_eq!(site.backend.count(), 4);
    let burst = &site.admin("GET", "/bursts").await.json()["bursts"][0];
    assert_eq!((&burst["query"], &burst["active"]), (&"tea".into(), &true.into()));

    site.pass(75).await;
    site.get(TEA).await.assert_hit().assert_detail("dynamic");
    assert_eq!(site.admin("GET", "/bursts").await.json()["bursts"][0]["active"], false);
}

#[tokio::test]
async fn a_preloaded_list_is_static_from_the_start_and_outlives_a_flood() {
    let list = "\u{feff}# favourites\r\n/search?q=green tea\r\n\r\n{\"target\":\"/api\",\"body\":{\"q\":\"x\"}}\r\n";
    let settings =
        "memory = '64KiB'\nstatic.preload = 'list'\n[[routes]]\npath = '/api'\nmethods = ['POST']";
    let site = Site::with_files(settings, &[("list", list)]).await;
    for number in 0..200 {
        site.get(&format!("/search?q={number}")).await;
    }
    site.get("/search?q=Green+Tea")
        .header("accept", "*/*")
        .await
        .assert_hit()
        .assert_detail("static");
    site.post("/api", r#"{"q": "x"}"#).await.assert_hit().assert_detail("static");
    site.get("/search?q=0").await.assert_miss();
    assert!(site.stats().await["memory"]["used"].as_u64().unwrap() <= 64 * 1024);
}

#[tokio::test]
async fn a_dynamic_answer_is_fresh_then_stale_while_it_is_refreshed_then_gone() {
    let site = Site::start().await;
    site.get(TEA).await;
    site.leap(310).await;
    assert_eq!(site.get(TEA).await.assert_stale().number(), 1);
    site.settled().await;
    assert_eq!(site.get(TEA).await.assert_hit().number(), 2);
    site.leap(330).await;
    assert_eq!(
        site.get(TEA).await.assert_miss().header("cache-status"),
        "rafaga; fwd=stale; stored"
    );
}

#[tokio::test]
async fn the_backend_s_lifetime_caps_the_tier_s_and_never_extends_it() {
    let site = Site::start().await;
    for (query, header, ttl) in [("a", "max-age=20", "ttl=20;"), ("b", "max-age=9999", "ttl=300;")]
    {
        site.backend.answer(move |seen| seen.echo().header("cache-control", header));
        site.get(&format!("/s?q={query}")).await;
        assert!(site.get(&format!("/s?q={query}")).await.header("cache-status").contains(ttl));
    }
}

#[tokio::test]
async fn a_failed_refresh_keeps_the_old_answer() {
    let site = Site::start().await;
    site.make_burst(|| site.get(TEA)).await;
    site.backend.answer(|_| Reply::text("").status(503));
    site.pass(50).await;
    assert_eq!(site.get(TEA).await.assert_stale().number(), 1);
}

#[tokio::test]
async fn refreshes_keep_to_their_rate() {
    let list: String = (0..10).map(|number| format!("/s?q={number}\n")).collect();
    let site =
        Site::with_files("static.preload = 'list'\nrefresh.rate = 1", &[("list", &list)]).await;
    for target in list.lines() {
        site.get(target).await.assert_hit();
    }
    site.leap(1790).await;
    site.pass(3).await;
    assert_eq!(site.stats().await["refreshes"], 4);
}

#[tokio::test]
async fn second_sight_says_why_the_first_answer_was_not_stored() {
    let site = Site::with("dynamic.admission = 'second-sight'").await;
    site.get(TEA).await.assert_detail("admission");
    site.get(TEA).await.assert_miss();
    site.get(TEA).await.assert_hit();
}
