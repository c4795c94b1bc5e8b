//! A write whose outcome is unknown, that outlives the process, or that the engine shows late.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::shop::{DOCUMENTS, Shop, search};
use crate::support::{Backend, Rafaga, Reply, Site, Wire, until};

const OPENSEARCH: &str = "engine = 'opensearch'\n";
const SAVING: &str = "state.dir = 'state'\nlimits.drain_time = '10ms'\n";

/// What every search answers as `price`, and what a task's report goes by.
fn price(backend: &Backend) -> Arc<AtomicU64> {
    let price = Arc::new(AtomicU64::new(1));
    let shown = price.clone();
    backend.answer(move |_| {
        let (price, status) = (shown.load(SeqCst), ["enqueued", "succeeded"]);
        Reply::json(&json!({ "responseHeader": {}, "price": price, "taskUid": 7, "status": status[usize::from(price > 1)] }))
    });
    price
}

/// The seconds until a search that is made each second has the second price.
async fn seconds_to_show(site: &Site, target: &str) -> u64 {
    for second in 0..400 {
        if site.get(target).await.json()["price"] == 2 {
            return second;
        }
        site.settled().await;
        site.leap(1).await;
    }
    panic!("it never showed");
}

async fn search_for(site: &Site, target: &str, seconds: u64) {
    for _ in 0..seconds {
        site.get(target).await;
        site.settled().await;
        site.leap(1).await;
    }
}

#[tokio::test]
async fn a_delete_that_the_engine_took_counts_after_a_kill_or_a_drain_that_ran_out() {
    for signal in ["KILL", "TERM"] {
        let (backend, folder) = (Backend::start().await, tempfile::tempdir().unwrap());
        let _shop = Shop::open(&backend);
        let args = [
            "--engine",
            "typesense",
            "--state-dir",
            folder.path().to_str().unwrap(),
            "--set",
            "limits.drain_time=10ms",
        ];
        let mut proxy = Rafaga::serve(&backend.url(), &args);
        let found = proxy.get(&search("tea")).await.json()["found"].as_u64().unwrap();
        proxy.admin("POST", "/save").await.assert_status(200);
        let (gate, target) = (backend.hold_next(), format!("{DOCUMENTS}/1"));
        let mut wire = Wire::connect(proxy.url()["http://".len()..].parse().unwrap()).await;
        wire.send(&format!("DELETE {target} HTTP/1.1\r\nhost: h\r\n\r\n")).await;
        gate.reached().await;
        proxy.signal(signal);
        proxy.exit_code().await;

        let proxy = Rafaga::serve(&backend.url(), &args);
        assert_eq!(proxy.get(&search("tea")).await.assert_miss().json()["found"], found - 1);
    }
}

#[tokio::test]
async fn a_site_s_unanswered_delete_counts_after_a_crash_and_a_refused_one_does_not() {
    let site = Site::with(SAVING).await;
    site.backend.answer(|seen| match (seen.method.as_str(), &*seen.target) {
        ("DELETE", "/kept") => seen.echo().status(403),
        _ => seen.echo().header("cache-control", "max-age=600"),
    });
    site.get("/kept").await;
    site.get("/gone").await;
    site.server.services.save().await;
    site.call("DELETE", "/kept").await;
    let gate = site.backend.hold_next();
    let unanswered = site.call("DELETE", "/gone").spawn();
    gate.reached().await;
    let site = site.interrupt(true, || unanswered.abort(), SAVING).await;
    site.get("/kept").await.assert_hit();
    site.get("/gone").await.assert_miss();
}

#[tokio::test]
async fn a_task_is_followed_after_a_restart_or_a_crash_before_the_first_save() {
    for is_crash in [false, true] {
        let settings = format!("engine = 'meilisearch'\n{SAVING}");
        let site = Site::with(&settings).await;
        let price = price(&site.backend);
        site.post("/indexes/i/documents", "[]").await;
        let site = site.interrupt(is_crash, || (), &settings).await;
        for _ in 0..3 {
            site.clock.advance(Duration::from_secs(22));
            let asked = site.backend.count();
            until(|| site.backend.count() > asked + 1).await;
        }
        site.get("/indexes/i/search").await.assert_detail("settling");
        price.store(2, SeqCst);
        until(|| site.holds().is_empty()).await;
        assert_eq!(site.get("/indexes/i/search").await.json()["price"], 2);
        site.get("/indexes/i/search").await.assert_hit();
    }
}

#[tokio::test]
async fn a_gateway_s_error_is_no_refusal() {
    for status in [502, 504] {
        let site = Site::with("engine = 'typesense'").await;
        site.backend.answer(move |_| Reply::text("").status(status));
        site.post(DOCUMENTS, "{}").await;
        let price = price(&site.backend);
        search_for(&site, &search("a"), 5).await;
        price.store(2, SeqCst);
        assert_eq!(seconds_to_show(&site, &search("a")).await, 0);
    }
}

#[tokio::test]
async fn with_no_evidence_a_late_write_costs_a_short_delay_and_a_few_fetches_also_across_a_restart()
{
    let settings = format!("{OPENSEARCH}{SAVING}");
    for (late, restarts) in [(1, false), (8, false), (8, true), (60, false)] {
        let mut site = Site::with(&settings).await;
        let price = price(&site.backend);
        site.post("/i/_doc", "{}").await;
        search_for(&site, "/i/_search", 2 + late / 2).await;
        if restarts {
            site = site.restart(0, &settings).await;
        }
        search_for(&site, "/i/_search", late - late / 2).await;
        price.store(2, SeqCst);
        assert!(seconds_to_show(&site, "/i/_search").await <= 2 * late + 2);
        assert!(site.backend.count() <= 9, "{} requests", site.backend.count());
    }
}

/// The stats of an index whose one shard has refreshed so often, each time in 5 ms.
fn stats(refreshes: u64) -> Value {
    let refresh =
        json!({ "external_total": refreshes, "external_total_time_in_millis": refreshes * 5 });
    let copy = json!({ "seq_no": { "max_seq_no": 1 }, "refresh": refresh });
    json!({ "_shards": { "failed": 0 }, "indices": { "i": { "shards": { "0": [copy] } } } })
}

/// Has the engine tell of as many refreshes as the price, and gives a wait for two more readings.
fn tell_refreshes(site: &Site, price: &Arc<AtomicU64>) -> impl AsyncFn(&Site) + use<> {
    let (price, readings) = (price.clone(), Arc::new(AtomicU64::new(0)));
    let count = readings.clone();
    site.backend.tell(move |seen| {
        count.fetch_add(seen.target.contains("_stats").into(), SeqCst);
        Reply::json(&stats(price.load(SeqCst)))
    });
    async move |site| {
        let enough = readings.load(SeqCst) + 2;
        until(|| {
            site.server.services.follower.hurry();
            readings.load(SeqCst) >= enough
        })
        .await;
    }
}

async fn until_shown(site: &Site) {
    let (ledger, now) = (&site.server.services.invalidator.ledger, site.clock.now());
    let is_shown = || site.holds().iter().all(|hold| hold.detail().unwrap().shown);
    until(|| is_shown() && ledger.state(now).overdue(now).is_empty()).await;
}

#[tokio::test]
async fn a_refresh_after_the_write_shows_it_however_late_and_answers_then_have_their_full_life() {
    for late in [1, 40] {
        let site = Site::with(OPENSEARCH).await;
        let price = price(&site.backend);
        let await_readings = tell_refreshes(&site, &price);
        site.post("/i/_doc", "{}").await;
        search_for(&site, "/i/_search", late).await;
        await_readings(&site).await;
        price.store(2, SeqCst);
        until_shown(&site).await;
        assert_eq!(seconds_to_show(&site, "/i/_search").await, u64::from(late == 1));
        site.clock.advance(Duration::from_secs(290));
        site.get("/i/_search").await.assert_hit();
    }
}

#[tokio::test]
async fn a_refresh_that_may_have_begun_before_the_write_is_no_evidence_but_a_second_one_is() {
    let site = Site::with(OPENSEARCH).await;
    let refreshes = Arc::new(AtomicU64::new(1));
    let await_readings = tell_refreshes(&site, &refreshes);
    site.post("/i/_doc", "{}").await;
    await_readings(&site).await;
    refreshes.store(2, SeqCst);
    await_readings(&site).await;
    assert!(!site.holds()[0].detail().unwrap().shown);
    refreshes.store(3, SeqCst);
    until_shown(&site).await;
}

#[tokio::test]
async fn the_settings_of_an_index_that_was_missing_are_asked_for_again() {
    let site = Site::with(OPENSEARCH).await;
    site.post("/new/_doc", "{}").await;
    site.backend.tell(|_| {
        Reply::json(&json!({ "new": { "settings": { "index.refresh_interval": "10s" } } }))
    });
    site.leap(2).await;
    site.post("/new/_doc", "{}").await;
    site.leap(10).await;
    assert_eq!(site.holds().len(), 1);
}

#[tokio::test]
async fn a_commit_is_no_promise_where_replicas_lag() {
    let pull = json!({ "cluster": { "collections": { "c": { "shards": { "s": { "replicas": { "r": { "type": "PULL" } } } } } } } });
    let segments = json!({ "i": { "settings": { "index.replication.type": "SEGMENT" } } });
    for (engine, told, write, target) in [
        ("solr", pull, "/solr/c/update?commit=true", "/solr/c/select"),
        ("opensearch", segments, "/i/_doc?refresh=true", "/i/_search"),
    ] {
        let site = Site::with(&format!("engine = '{engine}'")).await;
        site.backend.tell(move |_| Reply::json(&told));
        let price = price(&site.backend);
        site.post(write, "{}").await;
        search_for(&site, target, 7).await;
        price.store(2, SeqCst);
        assert!(seconds_to_show(&site, target).await <= 2);
    }
}

#[tokio::test]
async fn a_commit_to_one_core_does_not_stand_for_another_s() {
    let site = Site::with("engine = 'solr'\nwrites.action = 'predict'").await;
    site.backend.answer(|seen| match seen.target.contains("uniquekey") {
        true => Reply::json(&json!({ "uniqueKey": "id" })),
        false => Reply::json(&json!({ "responseHeader": {}, "response": { "docs": [] } })),
    });
    let add = |target, title: &str| {
        site.post(target, &json!([{ "id": title, "title": title }]).to_string())
    };
    add("/solr/b/update", "teapot").await;
    site.leap(3600).await;
    add("/solr/a/update?commit=true", "cocoa").await;
    site.get("/solr/b/select?q=teapot").await;
    add("/solr/a/update?commit=true", "lemon").await;
    site.get("/solr/b/select?q=teapot").await.assert_hit();
    add("/solr/b/update?commit=true", "whisky").await;
    site.get("/solr/b/select?q=teapot").await.assert_miss();
}

#[tokio::test]
async fn a_write_whose_client_left_during_the_read_or_in_the_queue_is_never_sent() {
    for settings in ["writes.action = 'predict'", "upstream.max_in_flight = 1"] {
        let site = Site::with(&format!("engine = 'typesense'\n{settings}")).await;
        let (gate, is_queued) = (site.backend.hold_next(), settings.contains("upstream"));
        let blocker = is_queued.then(|| site.get(&search("a")).spawn());
        if is_queued {
            gate.reached().await;
        }
        let (mut wire, old) = (Wire::connect(site.address()).await, r#"{"id":"1","title":"old"}"#);
        wire.send(&format!(
            "POST {DOCUMENTS} HTTP/1.1\r\nhost: h\r\ncontent-length: 24\r\n\r\n{old}"
        ))
        .await;
        gate.reached().await;
        let services = &site.server.services;
        until(|| services.background.len() == 2 * usize::from(is_queued)).await;
        wire.0.shutdown().await.unwrap();
        assert_eq!(wire.0.read(&mut [0]).await.unwrap_or(0), 0, "it was answered");
        gate.release();
        site.post(DOCUMENTS, r#"{"id":"1","title":"new"}"#).await;
        site.settled().await;
        let sent: Vec<_> =
            site.backend.seen().into_iter().filter(|seen| seen.method == "POST").collect();
        assert!(sent.len() == 1 && sent[0].body.ends_with(b"new\"}"), "{sent:?}");
        drop(blocker);
    }
}

#[tokio::test]
async fn a_write_waits_for_a_read_that_stalls_only_until_the_deadline() {
    let site =
        Site::with("engine = 'typesense'\nwrites.action = 'predict'\nupstream.timeout = '1h'")
            .await;
    let _gate = site.backend.hold_next();
    site.post(DOCUMENTS, r#"{"id":"1","title":"new"}"#).await.assert_status(200);
}

#[tokio::test]
async fn after_a_reload_each_credential_goes_only_to_the_backend_that_it_was_given_for() {
    let settings = |key: &str, backend: &Backend| {
        format!(
            "engine = 'meilisearch'\nwatch.headers = ['Authorization: {key}']\nupstream.urls = ['{}']",
            backend.url()
        )
    };
    let (first, other) = (Site::start().await, Backend::start().await);
    let site = first.beside(&settings("first", &first.backend)).await;
    site.backend.answer(|seen| match seen.header("authorization") {
        "writer" => Reply::json(&json!({ "taskUid": 7 })),
        _ => Reply::text("").status(403),
    });
    site.post("/indexes/i/documents", "[]").header("authorization", "writer").await;
    site.reload(&settings("other", &other)).await.assert_status(200);
    let asked = site.backend.count();
    until(|| site.backend.count() > asked + 3).await;
    assert_eq!(other.count(), 0);
    assert!(site.backend.seen().iter().all(|seen| seen.header("authorization") != "other"));
}

#[tokio::test]
async fn constant_writes_add_no_lines_to_the_journal() {
    let site = Site::with(&format!("{OPENSEARCH}{SAVING}")).await;
    let mut sizes = Vec::new();
    for _ in 0..10 {
        site.post("/i/_doc", "{}").await;
        let files = std::fs::read_dir(site.path("state")).unwrap();
        sizes.push(files.map(|file| file.unwrap().metadata().unwrap().len()).sum::<u64>());
    }
    assert!(sizes[0] < sizes[1] && sizes[1] == sizes[9], "{sizes:?}");
}

#[tokio::test]
async fn date_math_in_any_index_name_reads_the_clock() {
    let site = Site::with(OPENSEARCH).await;
    site.get("/eu:%3Clogs-%7Bnow%2Fd%7D%3E/_search").await.assert_bypass("now");
    let lines = "{\"index\":[\"eu:<logs-{now/d}>\"]}\n{}\n";
    site.post("/_msearch", lines).await.assert_bypass("now");
}

#[tokio::test]
async fn a_commit_is_doubted_where_the_engine_will_not_say_whether_replicas_lag() {
    let site = Site::with("engine = 'solr'").await;
    site.backend.tell(|_| Reply::text("").status(403));
    let price = price(&site.backend);
    site.post("/solr/c/update?commit=true", "{}").await;
    search_for(&site, "/solr/c/select", 7).await;
    price.store(2, SeqCst);
    assert!(seconds_to_show(&site, "/solr/c/select").await <= 16);
}

#[tokio::test]
async fn a_write_whose_answer_was_not_read_to_its_end_is_overdue() {
    let site = Site::with("engine = 'typesense'\nlimits.answer = '1KiB'").await;
    site.backend.answer(|_| Reply::text("x".repeat(1 << 20)));
    site.post(&format!("{DOCUMENTS}/import"), "{}").await;
    site.settled().await;
    let price = price(&site.backend);
    site.get(&search("a")).await;
    price.store(2, SeqCst);
    assert_eq!(seconds_to_show(&site, &search("a")).await, 2);
}

#[tokio::test]
async fn forms_that_a_gateway_fails_take_only_their_own_pages_out_of_the_cache() {
    let site = Site::start().await;
    site.get("/s?q=tea").await;
    site.backend.answer(|_| Reply::text("").status(502));
    for page in 0..600 {
        site.post(&format!("/form/{page}"), "").await;
    }
    site.leap(61).await;
    site.get("/s?q=tea").await.assert_hit();
}

#[tokio::test]
async fn a_commit_does_not_release_a_later_write_that_an_older_node_gave_an_earlier_one_s_id() {
    let site = Site::with(OPENSEARCH).await;
    let hold = r#"{"hold":{"id":5,"reach":"everything","at_most":{"secs":2,"nanos":0},"detail":{"timed":true}}}"#;
    let write_elsewhere =
        || site.server.services.invalidator.record(&serde_json::from_str(hold).unwrap());
    write_elsewhere();
    site.leap(3).await;
    let gate = site.backend.hold_next();
    let commit = site.post("/_refresh", "").spawn();
    gate.reached().await;
    write_elsewhere();
    gate.release();
    commit.await.unwrap();
    assert_eq!(site.holds().len(), 1);
}
