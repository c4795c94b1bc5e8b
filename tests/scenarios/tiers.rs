//! The three tiers and their lifetimes, in virtual time.

use crate::support::{Reply, Site};

const TEA: &str = "/search?q=tea";
const TYPESENSE: &str = "engine = 'typesense'\n";
const SEARCH: &str = "/collections/c/documents/search?q=tea";

/// Asks for a target often enough to make it static, all within two minutes.
async fn make_static(site: &Site, target: &str) {
    for _ in 0..6 {
        site.get(target).await;
        site.pass(20).await;
    }
    site.get(target).await.assert_hit().assert_detail("static");
}

/// Writes once a second, and says how many searches the backend got meanwhile.
async fn searches_during_writes(site: &Site, writes: usize) -> usize {
    let before = site.backend.count();
    for _ in 0..writes {
        site.pass(1).await;
        site.post("/collections/c/documents", "{}").await.assert_bypass("write");
        // The clock stands until the sweep is over, since the proxy's own may come first.
        site.leap(0).await;
    }
    site.backend.count() - before - writes
}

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
    site.get("/search?q=green+tea")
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

#[tokio::test]
async fn a_static_answer_is_refreshed_ahead_only_if_it_is_likely_to_be_asked_for() {
    let site = Site::start().await;
    make_static(&site, TEA).await;
    make_static(&site, "/search?q=passing").await;
    for _ in 0..12 {
        site.leap(200).await;
        site.get(TEA).await.assert_hit();
    }
    assert_eq!((site.backend.count(), &site.stats().await["refreshes"]), (3, &1.into()));
    site.get("/search?q=passing").await.assert_miss();
}

#[tokio::test]
async fn an_outdated_static_answer_is_fetched_again_without_a_hit_since_its_last_fetch() {
    let site = Site::with(TYPESENSE).await;
    make_static(&site, SEARCH).await;
    site.get("/collections/c/documents/search?q=dynamic").await;
    for _ in 0..3 {
        assert_eq!(searches_during_writes(&site, 2).await, 2);
        assert_eq!(site.get(SEARCH).await.assert_hit().header("age"), "0");
    }
}

#[tokio::test]
async fn constant_writes_stop_refetching_a_key_until_it_gets_a_hit_again() {
    let site = Site::with(TYPESENSE).await;
    make_static(&site, SEARCH).await;
    assert_eq!(searches_during_writes(&site, 30).await, 2);
    site.get(SEARCH).await.assert_miss();
    assert_eq!(searches_during_writes(&site, 10).await, 0);
    site.get(SEARCH).await.assert_miss();
    site.get(SEARCH).await.assert_hit();
    assert_eq!(searches_during_writes(&site, 1).await, 1);
    site.get(SEARCH).await.assert_hit();
}

#[tokio::test]
async fn a_burst_stays_a_hit_under_writes_for_as_long_as_it_is_asked_for() {
    let site = Site::with(TYPESENSE).await;
    site.make_burst(|| site.get(SEARCH)).await;
    for _ in 0..30 {
        assert_eq!(searches_during_writes(&site, 1).await, 1);
        site.get(SEARCH).await.assert_hit().assert_detail("burst");
    }
    assert_eq!(searches_during_writes(&site, 30).await, 5);
}

#[tokio::test]
async fn a_failing_backend_gets_a_refetch_once_a_second_and_then_no_more() {
    let site = Site::with(TYPESENSE).await;
    site.make_burst(|| site.get(SEARCH)).await;
    site.backend.answer(|seen| seen.echo().status(if seen.method == "GET" { 500 } else { 200 }));
    assert_eq!(searches_during_writes(&site, 1).await, 1);
    for _ in 0..10 {
        site.leap(0).await;
    }
    assert_eq!(site.stats().await["refreshes"], 1);
    assert_eq!(searches_during_writes(&site, 30).await, 4);
}

#[tokio::test]
async fn refetches_keep_to_the_rate_and_reach_every_outdated_entry() {
    let list: String = (0..6).map(|number| format!("{SEARCH}{number}\n")).collect();
    let settings = format!("{TYPESENSE}static.preload = 'list'\nrefresh.rate = 1");
    let site = Site::with_files(&settings, &[("list", &list)]).await;
    assert_eq!(searches_during_writes(&site, 1).await, 1);
    site.pass(9).await;
    assert_eq!(site.stats().await["refreshes"], 6);
    for target in list.lines() {
        site.get(target).await.assert_hit();
    }
}

#[tokio::test]
async fn writes_give_the_backend_no_more_searches_than_the_clients_make_and_a_burst_stays_fresh() {
    let site = Site::with("engine = 'typesense'").await;
    let search = |number: u64| site.get(&format!("/collections/c/documents/search?q=q{number}"));
    for _ in 0..6 {
        for number in 0..100 {
            search(number).await;
        }
        site.leap(20).await;
    }
    assert_eq!(site.stats().await["tiers"]["static"]["entries"], 100);
    site.make_burst(|| search(500)).await;

    let (before, mut searches) = (site.backend.count(), 0);
    for second in 0..10 {
        site.post("/collections/c/documents", "{}").await;
        site.leap(1).await;
        search(second).await;
        for _ in 0..3 {
            search(500).await.assert_hit();
        }
        searches += 4;
    }
    let fetches = site.backend.count() - before - 10;
    assert!(fetches <= searches + 20, "{fetches} fetches for {searches} searches");
}
