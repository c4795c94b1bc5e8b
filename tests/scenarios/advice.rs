//! Advice from ordinary traffic.

use serde_json::{Value, json};

use crate::shadow::{advice, results};
use crate::support::{Reply, Site};

/// The settings of the only item.
async fn advised(site: &Site) -> Value {
    let advice = advice(site).await;
    assert_eq!(advice.len(), 1, "{advice:?}");
    advice[0]["settings"].clone()
}

fn word(number: u8) -> String {
    format!("te{}", char::from(b'a' + number % 26))
}

/// Forty visitors, each with its own `cookie`, make two searches each.
async fn visit(site: &Site, cookie: &str) {
    for number in 0..80 {
        let search = site.get(&format!("/search?q={}&page={}", word(number % 12), number % 2));
        search.header("cookie", &format!("{cookie}=secret{}; _ga={number}", number / 2)).await;
        site.settled().await;
    }
}

#[tokio::test]
async fn a_healthy_site_gets_none() {
    let site = Site::start().await;
    site.backend.answer(results);
    visit(&site, "_fbp").await;
    assert_eq!(site.admin("GET", "/advice").await.json(), json!({ "advice": [] }));
}

#[tokio::test]
async fn the_kind_of_backend_is_named() {
    for (method, target, media, engine) in [
        ("POST", "/i/_search", "application/json", "elasticsearch"),
        ("GET", "/solr/c/select?q=a", "application/json", "solr"),
        ("POST", "/indexes/i/search", "application/json", "meilisearch"),
        ("POST", "/multi_search", "application/json", "typesense"),
        ("GET", "/graphql?query=%7Ba%7D", "application/json", "graphql"),
        ("GET", "/about", "text/html", "website"),
    ] {
        let site = Site::start().await;
        site.backend.answer(move |_| Reply::text("{}").header("content-type", media));
        for _ in 0..5 {
            site.call(method, target).header("cache-control", "no-cache").await;
        }
        assert_eq!(advised(&site).await, json!({ "engine": engine }));
    }
}

#[tokio::test]
async fn a_cookie_that_only_splits_entries_is_to_be_ignored() {
    let site = Site::with("normalize.ignore_cookies = ['x']").await;
    site.backend.answer(results);
    visit(&site, "visitor").await;
    assert_eq!(advised(&site).await, json!({ "normalize.ignore_cookies": ["x", "visitor"] }));
    assert!(!advice(&site).await[0].to_string().contains("secret"));
}

#[tokio::test]
async fn so_is_a_parameter_or_a_header() {
    for (setting, name) in [("ignore_params", "visit"), ("ignore_headers", "x_visit")] {
        let site = Site::start().await;
        site.backend.answer(results);
        for number in 0..80 {
            let (target, visit) = (format!("/search?q={}", word(number % 12)), number / 2);
            match setting {
                "ignore_params" => site.get(&format!("{target}&{name}={visit}")).await,
                _ => site.get(&target).header(name, &visit.to_string()).await,
            };
            site.settled().await;
        }
        assert_eq!(advised(&site).await, json!({ format!("normalize.{setting}"): [name] }));
    }
}

#[tokio::test]
async fn searches_lost_to_a_cookie_that_the_backend_sets_get_a_route() {
    let site = Site::start().await;
    site.backend.say(&[("set-cookie", "seen=1")]);
    for _ in 0..10 {
        site.get("/find?q=a").await;
    }
    let routes = json!([{ "path": "/find", "cache_anonymous": true }]);
    assert_eq!(advised(&site).await, json!({ "routes": routes }));
}

#[tokio::test]
async fn no_cookie_is_to_be_ignored_that_may_be_a_login_or_once_mattered_or_on_thin_evidence() {
    let site = Site::start().await;
    site.backend.answer(results);
    visit(&site, "PHPSESSID").await;
    assert_eq!(advice(&site).await, [] as [Value; 0]);

    let site = Site::start().await;
    site.backend.answer(|seen| match seen.header("cookie").contains("secret30") {
        true => Reply::text("hello"),
        false => results(seen),
    });
    visit(&site, "visitor").await;
    assert_eq!(advice(&site).await, [] as [Value; 0]);

    let site = Site::start().await;
    site.backend.answer(|_| Reply::text("no results"));
    visit(&site, "visitor").await;
    assert_eq!(advice(&site).await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_parameter_with_query_text_is_named_and_others_are_not() {
    let site = Site::with("normalize.text_params = ['q']").await;
    for number in 0..25 {
        site.get(&format!("/find?P=green+{0}&title={0}&n={number}&xDB=all", word(number))).await;
    }
    assert_eq!(advised(&site).await, json!({ "normalize.text_params": ["q", "P"] }));
}

#[tokio::test]
async fn searches_that_are_called_private_get_a_route_that_shows_no_path_if_queries_are_hidden() {
    for (settings, routes) in [
        ("", json!([{ "path": "/find", "cache_anonymous": true }])),
        ("log.hide_queries = true", json!([{ "path": "*", "cache_anonymous": true }])),
        (
            "routes = [{ path = '/f*', allow = true }]",
            json!([{ "path": "/f*", "allow": true, "cache_anonymous": true }]),
        ),
    ] {
        let site = Site::with(settings).await;
        site.backend.say(&[("cache-control", "private")]);
        for _ in 0..10 {
            site.get("/find?q=a").await;
        }
        assert_eq!(advised(&site).await, json!({ "routes": routes }));
    }
}

#[tokio::test]
async fn searches_lost_to_the_clock_or_to_writes_are_won_by_a_setting_and_a_reload_starts_anew() {
    let site = Site::with("engine = 'elasticsearch'").await;
    for _ in 0..10 {
        site.get("/i/_search?q=t:[now-1d+TO+*]").await;
    }
    assert_eq!(advised(&site).await, json!({ "clock.lifetime": "1m" }));

    site.reload("engine = 'elasticsearch'\nclock.lifetime = '1m'").await;
    for _ in 0..12 {
        site.get("/i/_search").await;
        site.post("/i/_doc?refresh", "{}").await;
    }
    assert_eq!(advised(&site).await, json!({ "writes.action": "predict" }));
}

#[tokio::test]
async fn answers_that_expire_unchanged_call_for_the_watch_or_a_longer_life() {
    for (engine, pause, settings) in [
        ("generic", 310, json!({ "dynamic.ttl": "20m" })),
        ("typesense", 400, json!({ "watch.enabled": true })),
    ] {
        let site = Site::with(&format!("engine = '{engine}'\nstatic.learn = false")).await;
        site.backend.answer(results);
        for _ in 0..21 {
            site.get(if engine == "generic" {
                "/?q=a"
            } else {
                "/collections/c/documents/search?q=a"
            })
            .await;
            site.settled().await;
            site.leap(pause).await;
        }
        assert_eq!(advised(&site).await, settings);
    }
}

#[tokio::test]
async fn a_cache_that_evicts_fresh_answers_or_lies_empty_gets_a_size() {
    let site = Site::with("memory = '64KiB'").await;
    site.backend.answer(|seen| Reply::text(seen.target.repeat(500)));
    for number in 0..120 {
        site.get(&format!("/?q={}", 10 + number % 40)).await;
    }
    assert_eq!(advised(&site).await, json!({ "memory": "256KiB" }));

    let site = Site::with("memory = '8GiB'\ndynamic.ttl = '1h'").await;
    for _ in 0..500 {
        site.get("/?q=a").await;
    }
    assert_eq!(advice(&site).await, [] as [Value; 0]);
    site.clock.advance(std::time::Duration::from_secs(7200));
    assert_eq!(advised(&site).await, json!({ "memory": "256MiB" }));
}

#[tokio::test]
async fn the_hit_ratio_of_searches_leaves_out_pictures() {
    let site = Site::start().await;
    for target in ["/?q=a", "/?q=a", "/a.png", "/b.png"] {
        site.get(target).await;
    }
    assert_eq!(site.stats().await["searches"], json!({ "hits": 1, "misses": 1, "hit_ratio": 0.5 }));
}

#[tokio::test]
async fn explain_finds_what_browsers_stored_and_says_why_nothing_was() {
    let site = Site::start().await;
    let explain = async |target| {
        site.admin("POST", "/explain").json(&json!({ "target": target }).to_string()).await.json()
    };
    site.get("/?q=a").header("accept", "text/html").header("cookie", "cart=secret; _ga=1").await;
    site.get("/?q=a").header("accept", "text/html").header("cookie", "cart=other").await;
    let found = explain("/?q=a").await;
    assert_eq!(found["variants"].as_array().unwrap().len(), 1);
    assert_eq!(found["variants"][0]["differs_by"], json!(["header accept", "cookie cart"]));
    assert!(!found.to_string().contains("secret"));

    site.backend.say(&[("cache-control", "private")]);
    site.get("/?q=b").header("accept", "text/html").await;
    assert_eq!(explain("/?q=b").await["not_stored"], "private");
}

#[tokio::test]
async fn top_queries_with_one_text_can_be_told_apart() {
    let site = Site::start().await;
    for (target, cookie) in [
        ("/?q=tea", "cart=1"),
        ("/?q=tea", "cart=2"),
        ("/?q=tea&page=2", "cart=2"),
        ("/?q=mint", ""),
    ] {
        site.get(target).header("cookie", cookie).await;
    }
    let top = site.admin("GET", "/top").await.json();
    let mut variants: Vec<_> =
        top["top"].as_array().unwrap().iter().map(|row| row["variant"].as_str().unwrap()).collect();
    variants.sort_unstable();
    variants.dedup();
    assert_eq!((variants.len(), variants[0]), (4, ""));
    assert!(variants[1].starts_with("/?page=2&q=tea, cookie cart #"), "{variants:?}");
}
