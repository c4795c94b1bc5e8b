//! The watch, which finds the writes that go around the proxy. Each leap of the clock has one look.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use serde_json::json;

use crate::support::shop::{DOCUMENTS, Shop, search};
use crate::support::{Rafaga, Reply, Site};

const WATCH: &str = "engine = 'typesense'\nwatch.enabled = true\n";

/// A shop whose search for tea has been stored for an hour.
async fn old_shop(settings: &str) -> (Site, Shop) {
    let site = Site::with(&format!("{WATCH}{settings}")).await;
    let shop = Shop::open(&site.backend);
    site.leap(1).await;
    site.get(&search("tea")).await;
    site.leap(3600).await;
    (site, shop)
}

fn searches(site: &Site) -> usize {
    site.backend.seen().iter().filter(|seen| seen.target.contains("search")).count()
}

#[tokio::test]
async fn an_answer_lives_until_the_counter_moves_or_its_longest_life_ends() {
    let (site, shop) = old_shop("watch.longest = '2h'").await;
    assert_eq!(site.get(&search("tea")).await.assert_hit().header("age"), "3600");
    shop.put("5", "white tea");
    site.pass(2).await;
    assert_eq!(site.get(&search("tea")).await.assert_miss().json()["found"], 4);

    site.leap(7199).await;
    site.get(&search("tea")).await.assert_hit();
    site.leap(1).await;
    site.get(&search("tea")).await.assert_miss();
    let watch = &site.stats().await["watch"];
    assert_eq!(
        [&watch["state"], &watch["changes"], &watch["extended_hits"]],
        [&json!("quiet"), &json!(1), &json!(2)]
    );
}

#[tokio::test]
async fn a_burst_needs_no_refresh_until_the_index_changes() {
    let (site, shop) = old_shop("").await;
    site.make_burst(|| site.get(&search("tea"))).await;
    for _ in 0..30 {
        site.pass(1).await;
        site.get(&search("tea")).await.assert_hit();
    }
    assert_eq!(searches(&site), 1);
    shop.put("5", "white tea");
    site.pass(3).await;
    assert_eq!(site.get(&search("tea")).await.assert_hit().json()["found"], 4);
}

#[tokio::test]
async fn a_watch_that_fails_or_is_late_proves_nothing() {
    let (site, shop) = old_shop("").await;
    site.get(&search("coffee")).await;
    shop.0.lock().refuses_reads = true;
    site.leap(1).await;
    site.get(&search("tea")).await.assert_miss();
    site.get(&search("coffee")).await.assert_hit();
    let watch = &site.stats().await["watch"];
    assert_eq!(watch["state"], "failing");
    assert_eq!(
        watch["error"],
        "GET /status was answered 401; set watch.headers to a key that allows status:list"
    );

    shop.0.lock().refuses_reads = false;
    site.leap(3600).await;
    site.get(&search("tea")).await.assert_hit();
    site.clock.advance(Duration::from_secs(2));
    site.get(&search("tea")).await.assert_miss();
}

#[tokio::test]
async fn an_answer_that_the_watch_kept_covers_an_outage() {
    let (site, _) = old_shop("").await;
    site.leap(3600).await;
    site.backend.stop().await;
    site.leap(5).await;
    site.get(&search("tea")).await.assert_stale();
}

#[tokio::test]
async fn an_index_that_never_rests_gets_the_tiers_lifetimes_until_it_does() {
    let (site, shop) =
        old_shop("dynamic.ttl = '20s'\nstale.while_revalidate = '0s'\nstatic.learn = false").await;
    let mut words = String::new();
    for second in 0..35 {
        shop.put("5", &second.to_string());
        site.leap(1).await;
        words += &site.get(&search("tea")).await.header("x-cache")[..1];
    }
    assert_eq!(words, "M".repeat(11) + &"H".repeat(19) + "MHHHH");
    assert_eq!(site.stats().await["watch"]["state"], "restless");

    site.pass(4).await;
    site.get(&search("tea")).await.assert_miss();
    site.leap(100).await;
    site.get(&search("tea")).await.assert_hit();
}

#[tokio::test]
async fn a_predicted_write_is_no_outside_change_and_hides_none() {
    let (site, shop) = old_shop("writes.action = 'predict'").await;
    site.post(DOCUMENTS, r#"{"id":"8","title":"cocoa"}"#).await;
    site.pass(2).await;
    site.get(&search("tea")).await.assert_hit();

    site.post(DOCUMENTS, r#"{"id":"9","title":"rooibos"}"#).await;
    shop.put("5", "white tea");
    site.pass(1).await;
    site.get(&search("tea")).await.assert_miss();
}

#[tokio::test]
async fn a_lifetime_from_the_backend_or_a_route_is_kept_and_credentials_are_still_checked() {
    let site = Site::with("watch = { enabled = true, target = '/feed' }\n[[routes]]\npath = '/short'\ndynamic_ttl = '1m'").await;
    site.backend.answer(|seen| match &*seen.target {
        "/feed" => Reply::text("news"),
        "/capped?q=a" => seen.echo().header("cache-control", "max-age=60"),
        _ => seen.echo(),
    });
    site.pass(3).await;
    let calls = || {
        [
            site.get("/s?q=a"),
            site.get("/capped?q=a"),
            site.get("/short?q=a"),
            site.get("/s?q=a&key=k"),
        ]
    };
    for call in calls() {
        call.await;
    }
    site.leap(3600).await;
    for (call, word) in calls().into_iter().zip(["HIT", "MISS", "MISS", "MISS"]) {
        assert_eq!(call.await.header("x-cache"), word);
    }
}

#[tokio::test]
async fn a_page_is_watched_by_its_validator_or_its_body_with_the_given_headers() {
    for has_validator in [true, false] {
        let site =
            Site::with("watch = { enabled = true, target = '/feed', headers = ['X-Key: hush'] }")
                .await;
        let version = Arc::new(AtomicU64::new(0));
        let feed = version.clone();
        site.backend.answer(move |seen| {
            match (seen.header("x-key"), feed.load(SeqCst).to_string()) {
                ("hush", version) if has_validator => seen.echo().header("etag", &version),
                ("hush", version) => Reply::text(version),
                _ => seen.echo(),
            }
        });
        site.pass(3).await;
        site.get("/s?q=a").await;
        site.leap(3600).await;
        site.get("/s?q=a").await.assert_hit();
        version.store(1, SeqCst);
        site.leap(1).await;
        site.get("/s?q=a").await.assert_miss();
    }
}

#[tokio::test]
async fn independent_indexes_are_watched_apart_below_any_base_path() {
    let site = Site::start().await;
    let url = site.backend.url();
    let version = Arc::new(AtomicU64::new(0));
    let busy = version.clone();
    site.backend.answer(move |seen| {
        let core = |version| json!({ "index": { "version": version } });
        match seen.target.starts_with("/solr/admin/cores") {
            true => Reply::json(
                &json!({ "status": { "logs": core(busy.load(SeqCst)), "shop": core(1) } }),
            ),
            false => Reply::json(&json!({ "responseHeader": {} })),
        }
    });
    let site = site.beside(&format!("engine = 'solr'\nwatch.enabled = true\nwrites.scope = 'index'\nupstream.urls = ['{url}/solr']")).await;
    site.get("/shop/select?q=a").await;
    for _ in 0..12 {
        version.fetch_add(1, SeqCst);
        site.leap(1).await;
    }
    site.get("/logs/select?q=a").await;
    site.leap(3600).await;
    site.get("/shop/select?q=a").await.assert_hit();
    site.get("/logs/select?q=a").await.assert_miss();
}

#[test]
fn check_hides_the_watch_s_headers_and_names_what_a_backend_lacks() {
    let shown = Rafaga::run(&[
        "check",
        "--engine",
        "typesense",
        "--watch",
        "--set",
        "watch.headers=X-Key: hush",
    ])
    .success();
    assert!(shown.contains("X-Key: (hidden)") && !shown.contains("hush"));
    for (args, mend) in [
        (&["--watch"][..], "watch.target"),
        (&["--set", "writes.action=predict"], "--engine"),
        (&["--set", "watch.headers=hush"], "Name: value"),
    ] {
        let run = Rafaga::run(&[&["check"], args].concat());
        assert!(
            run.code == 2 && run.stderr.contains(mend) && !run.stderr.contains("hush"),
            "{run:?}"
        );
    }
}
