//! The watch vouches only for what it counts, and invalidates only what a change can touch.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::support::shop::{DOCUMENTS, Shop, search};
use crate::support::{Reply, Site};

/// For each index: its `aliases`, and the `writes` to it unless the watch's key may not see those.
type Cluster = Arc<Mutex<Value>>;

async fn opensearch(indexes: Value) -> (Site, Cluster) {
    let (site, cluster) = (
        Site::with("engine = 'opensearch'\nwatch.enabled = true\nstatic.learn = false").await,
        Arc::new(Mutex::new(indexes)),
    );
    let indexes = cluster.clone();
    site.backend.answer(move |seen| {
        let indexes = indexes.lock();
        let each = || indexes.as_object().unwrap().iter();
        let copy = |writes: &Value| json!({ "routing": { "primary": true }, "seq_no": { "max_seq_no": writes }, "refresh": { "external_total": writes } });
        let stats = each().filter_map(|(name, index)| Some((name, json!({ "shards": { "0": [copy(index.get("writes")?)] } }))));
        let layout = Value::from_iter(each().map(|(name, index)| (name, json!({ "aliases": index["aliases"] }))));
        Reply::json(&match seen.target.split('?').next().unwrap() {
            "/_stats/refresh" => json!({ "_shards": { "failed": 0 }, "indices": Value::from_iter(stats) }),
            "/_cluster/state/version" => json!({ "version": layout.to_string() }),
            _ => json!({ "metadata": { "indices": layout } }),
        })
    });
    site.pass(10).await;
    (site, cluster)
}

/// Which of the searches are still hits an hour later, as H or M.
async fn after_an_hour(site: &Site, searches: &[(&str, &str)], meanwhile: impl FnOnce()) -> String {
    for (target, body) in searches {
        site.post(target, body).await;
    }
    meanwhile();
    site.leap(1).await;
    site.leap(3600).await;
    let mut words = String::new();
    for (target, body) in searches {
        words += &site.post(target, body).await.header("x-cache")[..1];
    }
    words
}

#[tokio::test]
async fn a_change_touches_only_the_searches_of_its_index_its_aliases_or_a_pattern() {
    let (site, cluster) =
        opensearch(json!({ "a": { "writes": 0, "aliases": ["shop"] }, "b": { "writes": 0 } }))
            .await;
    let searches = [
        ("/a/_search", "{}"),
        ("/shop/_search", "{}"),
        ("/b/_search", "{}"),
        ("/_msearch", "{\"index\":\"b\"}\n{}\n"),
        ("/_search", "{}"),
    ];
    for (index, state, expected) in [
        ("top_queries-1", json!({ "writes": 1 }), "HHHHM"),
        ("top_queries-1", json!({ "writes": 2 }), "HHHHM"),
        ("a", json!({ "writes": 1, "aliases": ["shop"] }), "MMHHM"),
        ("a", json!({ "writes": 1 }), "MMHHM"),
        ("b", json!({ "writes": 0, "aliases": ["shop"] }), "HMMMM"),
    ] {
        assert_eq!(
            after_an_hour(&site, &searches, || cluster.lock()[index] = state).await,
            expected
        );
    }
}

#[tokio::test]
async fn a_change_of_roles_touches_every_search_and_roles_that_are_not_counted_let_none_live_on() {
    let (site, cluster) =
        opensearch(json!({ "a": { "writes": 0 }, ".opendistro_security": { "writes": 0 } })).await;
    for (security, expected) in [
        (json!({ "writes": 0 }), "H"),
        (json!({ "writes": 1 }), "M"),
        (json!({}), "M"),
        (json!({}), "M"),
    ] {
        let change = || cluster.lock()[".opendistro_security"] = security;
        assert_eq!(after_an_hour(&site, &[("/a/_search", "{}")], change).await, expected);
    }
    assert_eq!(site.stats().await["watch"]["state"], "failing");
}

#[tokio::test]
async fn a_search_of_what_is_not_counted_keeps_its_tier_s_lifetime() {
    let indexes = json!({ "a": { "writes": 0 }, ".inner": { "writes": 0, "aliases": ["outer"] }, "unseen": {} });
    let (site, _) = opensearch(indexes).await;
    let look_up = r#"{"query":{"terms":{"id":{"index":"far:a","id":"1","path":"p"}}}}"#;
    let searches = [
        ("/a/_search", "{}"),
        ("/outer/_search", "{}"),
        ("/unseen/_search", "{}"),
        ("/far:a/_search", "{}"),
        ("/a/_search", look_up),
        ("/o*/_search", "{}"),
    ];
    assert_eq!(after_an_hour(&site, &searches, || ()).await, "HMMMMM");
}

#[tokio::test]
async fn solr_vouches_neither_for_another_server_s_shards_nor_for_a_core_that_is_not_loaded() {
    let site = Site::with("engine = 'solr'\nwatch.enabled = true").await;
    let cores = json!({ "a": { "index": { "version": 1 } }, "lazy": { "isLoaded": "false" } });
    site.backend.answer(move |_| Reply::json(&json!({ "responseHeader": {}, "status": cores })));
    site.pass(2).await;
    let searches = [
        ("/solr/a/select", ""),
        ("/solr/a/select?shards=far/solr/a", ""),
        ("/solr/a/select", r#"{"params":{"shards":"far"}}"#),
        ("/solr/lazy/select", ""),
    ];
    assert_eq!(after_an_hour(&site, &searches, || ()).await, "HMMM");
    assert_eq!(site.stats().await["watch"]["state"], "quiet");
}

#[tokio::test]
async fn what_typesense_logs_without_changing_an_answer_is_no_outside_change() {
    let site = Site::with("engine = 'typesense'\nwatch.enabled = true").await;
    let mut logged = 0;
    site.backend.answer(move |seen| {
        let status = seen.header("x-status").parse().unwrap_or(200);
        logged += u64::from(seen.method != "GET" && status != 401 && seen.target != "/nowhere");
        Reply::json(&json!({ "committed_index": logged, "queued_writes": 0 })).status(status)
    });
    site.pass(2).await;
    site.get(&search("tea")).await;
    for (target, status) in [
        ("/keys", "201"),
        ("/keys", "401"),
        (DOCUMENTS, "400"),
        (DOCUMENTS, "401"),
        ("/nowhere", "404"),
    ] {
        site.post(target, "{}").header("x-status", status).await;
        site.leap(600).await;
        site.get(&search("tea")).await.assert_hit();
    }
}

#[tokio::test]
async fn a_change_just_before_a_stop_or_while_the_proxy_is_down_is_seen_at_its_start() {
    let settings = "engine = 'typesense'\nwatch.enabled = true\nstate.dir = 'state'";
    for (is_crash, changes) in [(false, false), (false, true), (true, false), (true, true)] {
        let site = Site::with(settings).await;
        let shop = Shop::open(&site.backend);
        site.pass(2).await;
        site.get(&search("tea")).await;
        site.server.services.save().await;
        let site = site
            .interrupt(is_crash, || _ = changes.then(|| shop.put("5", "white tea")), settings)
            .await;
        assert_eq!(
            site.get(&search("tea")).await.header("x-cache"),
            if changes { "MISS" } else { "HIT" }
        );
    }
}

#[tokio::test]
async fn a_change_just_before_a_reload_of_the_watch_is_seen() {
    let site = Site::with("engine = 'typesense'\nwatch.enabled = true").await;
    let shop = Shop::open(&site.backend);
    site.pass(2).await;
    site.get(&search("tea")).await;
    shop.put("5", "white tea");
    site.reload("engine = 'typesense'\nwatch = { enabled = true, interval = '2s' }")
        .await
        .assert_status(200);
    site.leap(1).await;
    site.get(&search("tea")).await.assert_miss();
}

#[tokio::test]
async fn a_poll_fails_while_the_aliases_cannot_be_read() {
    let site = Site::with("engine = 'opensearch'\nwatch.enabled = true").await;
    for (status, state) in [(503, "failing"), (200, "quiet")] {
        site.backend.answer(move |seen| {
            let status = if seen.target.contains("metadata") { status } else { 200 };
            Reply::json(&json!({ "_shards": { "failed": 0 }, "version": 1 })).status(status)
        });
        site.leap(1).await;
        assert_eq!(site.stats().await["watch"]["state"], state);
    }
}
