//! Writes that spare answers: `writes.action = "predict"`, and `writes.within`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use serde_json::json;

use crate::support::shop::{DOCUMENTS, Shop, search};
use crate::support::{Backend, Rafaga, Reply, Site, until};

pub const PREDICT: &str = "engine = 'typesense'\nwrites.action = 'predict'\n";
const SEARCHES: [&str; 5] = ["tea", "tea&sort_by=price", "tea&page=2", "coffee", "cocoa"];
const COCOA: &str = r#"{"id":"9","title":"cocoa"}"#;

async fn shop(settings: &str) -> (Site, Shop) {
    let site = Site::with(settings).await;
    let shop = Shop::open(&site.backend);
    for query in SEARCHES {
        site.get(&search(query)).await;
    }
    (site, shop)
}

/// For each of the searches, the rule that has outdated its answer, or `-` for a hit.
async fn outcomes(site: &Site) -> String {
    let mut outcomes = Vec::new();
    for target in SEARCHES.map(search) {
        let told = site
            .admin("POST", "/explain")
            .json(&json!({ "target": target }).to_string())
            .await
            .json();
        let rule = told["outdated_by"].as_str().unwrap_or("-").to_owned();
        assert_eq!(site.get(&target).await.header("x-cache") == "HIT", rule == "-", "{told}");
        outcomes.push(rule);
    }
    outcomes.join(" ")
}

#[tokio::test]
async fn a_write_outdates_only_the_answers_that_its_document_may_change() {
    for (method, path, body, expected) in [
        ("POST", "", COCOA, "- - - - matches-words"),
        ("PATCH", "/4", r#"{"price":1}"#, "- - - holds-document -"),
        ("PATCH", "/3", r#"{"price":1}"#, "- changed-field - - -"),
        ("PATCH", "/3", r#"{"rank":-1}"#, "matches-words matches-words matches-words - -"),
        ("PATCH", "/4", r#"{"title":"cocoa"}"#, "- - - holds-document changed-field"),
        (
            "POST",
            "?action=upsert",
            r#"{"id":"3","title":"mint tea","price":1,"rank":0}"#,
            "- changed-field - - -",
        ),
        ("DELETE", "/1", "", "holds-document holds-document matches-words - -"),
        ("DELETE", "/1?unknown=1", "", "change change change change change"),
    ] {
        let (site, _) = shop(PREDICT).await;
        site.call(method, &format!("{DOCUMENTS}{path}")).json(body).await.assert_status(200);
        assert_eq!(outcomes(&site).await, expected, "{method} {path} {body}");
    }
}

#[tokio::test]
async fn documents_are_read_with_the_writer_s_key_and_what_it_may_not_read_is_touched() {
    let (site, shop) = shop(PREDICT).await;
    shop.0.lock().refuses_reads = true;
    let before = site.backend.count();
    site.call("DELETE", &format!("{DOCUMENTS}/4?x-typesense-api-key=one"))
        .header("x-typesense-api-key", "two")
        .await;
    let seen = site.backend.seen().split_off(before);
    assert_eq!(seen.len(), 3);
    assert!(
        seen.iter().all(
            |own| own.target.ends_with("key=one") && own.header("x-typesense-api-key") == "two"
        )
    );
    assert_eq!(outcomes(&site).await, "- - later-page holds-document -");

    site.call("PATCH", &format!("{DOCUMENTS}/3")).json(r#"{"price":1}"#).await;
    assert_eq!(outcomes(&site).await, ["unread-document"; 5].join(" "));
    let writes = json!({ "action": "predict", "total": 2, "predicted": 1, "spared_hits": 3 });
    assert_eq!(site.stats().await["writes"], writes);
}

#[tokio::test]
async fn a_write_during_a_fetch_keeps_out_only_an_answer_that_it_touches() {
    for (query, next) in [("coco", "MISS"), ("green", "HIT")] {
        let (site, _) = shop(PREDICT).await;
        let gate = site.backend.hold_next();
        let early = site.get(&search(query)).spawn();
        gate.reached().await;
        site.post(DOCUMENTS, COCOA).await;
        gate.release();
        early.await.unwrap();
        assert_eq!(site.get(&search(query)).await.header("x-cache"), next);
    }
}

#[tokio::test]
async fn a_document_that_changes_between_its_read_and_its_write_touches_everything() {
    let (site, _) = shop(PREDICT).await;
    site.post(DOCUMENTS, r#"{"id":"8","title":"rooibos"}"#).await;
    let (read, target) = (site.backend.hold_next(), format!("{DOCUMENTS}/4"));
    let price = site.call("PATCH", &target).json(r#"{"price":1}"#).spawn();
    read.reached().await;
    site.call("PATCH", &target).json(r#"{"title":"tea"}"#).await;
    let by_price = search("tea&sort_by=price");
    site.get(&by_price).await.assert_miss();
    read.release();
    price.await.unwrap();
    assert_eq!(site.get(&by_price).await.json()["hits"][0]["document"]["id"], "4");
}

#[tokio::test]
async fn with_too_little_memory_it_outdates_more_and_that_memory_is_in_the_budget() {
    let (site, _) = shop(&format!("{PREDICT}memory = '64KiB'")).await;
    let words: Vec<_> = (1000..3000).map(|number| format!("{number}x")).collect();
    site.post(DOCUMENTS, &json!({ "id": "9", "title": words.join(" ") }).to_string()).await;
    assert!(!outcomes(&site).await.split(' ').any(|rule| rule == "-"));

    let budget = async || site.stats().await["memory"]["budget"].as_u64().unwrap();
    let predicting = budget().await;
    site.reload("engine = 'typesense'\nmemory = '64KiB'").await.assert_status(200);
    assert_eq!(budget().await - predicting, 2048);
}

#[tokio::test]
async fn writes_within_bounds_a_spared_answer_and_no_other() {
    for action in ["predict", "ignore"] {
        let (site, _) = shop(&format!(
            "engine = 'typesense'\nwrites = {{ action = '{action}', within = '20s' }}"
        ))
        .await;
        site.leap(1).await;
        site.get(&search("green")).await;
        site.leap(100).await;
        site.get(&search("green")).await.assert_hit();
        site.post(DOCUMENTS, COCOA).await;
        site.leap(19).await;
        site.get(&search("green")).await.assert_hit();
        site.clock.advance(std::time::Duration::from_secs(1));
        site.get(&search("green")).await.assert_miss();
        site.leap(100).await;
        site.get(&search("green")).await.assert_hit();
    }
}

#[tokio::test]
async fn an_answer_that_was_spared_before_a_restart_keeps_its_bound() {
    let settings = format!("{PREDICT}writes.within = '20s'\nstate.dir = 'state'");
    let (site, _) = shop(&settings).await;
    site.post(DOCUMENTS, COCOA).await;
    let site = site.restart(10, &settings).await;
    site.get(&search("tea")).await.assert_hit();
    site.leap(10).await;
    site.get(&search("tea")).await.assert_miss();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_prediction_outlives_a_crash_and_leaves_no_text_on_the_disk() {
    let (backend, folder) = (Backend::start().await, tempfile::tempdir().unwrap());
    Shop::open(&backend);
    let args = [
        "--engine",
        "typesense",
        "--set",
        "writes.action=predict",
        "--state-dir",
        folder.path().to_str().unwrap(),
    ];
    let rafaga = Rafaga::serve(&backend.url(), &args);
    for query in ["tea", "coco"] {
        rafaga.get(&search(query)).await;
    }
    rafaga.admin("POST", "/save").await.assert_status(200);
    rafaga.call("POST", DOCUMENTS).json(COCOA).await;
    drop(rafaga);
    for file in std::fs::read_dir(folder.path()).unwrap() {
        assert!(
            !String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap())
                .contains("cocoa")
        );
    }

    let rafaga = Rafaga::serve(&backend.url(), &args);
    rafaga.get(&search("tea")).await.assert_hit();
    assert_eq!(rafaga.get(&search("coco")).await.assert_miss().json()["found"], 1);
}

#[tokio::test]
async fn a_predicted_write_is_applied_again_when_it_is_due_or_committed() {
    let site = Site::with("engine = 'solr'\nwrites.action = 'predict'").await;
    site.backend.answer(|seen| match seen.target.contains("uniquekey") {
        true => Reply::json(&json!({ "uniqueKey": "id" })),
        false => Reply::json(&json!({ "responseHeader": {}, "response": { "docs": [] } })),
    });
    let words = async || {
        let tea = site.get("/solr/c/select?q=tea").await.header("x-cache").to_owned();
        tea + " " + site.get("/solr/c/select?q=coffee").await.header("x-cache")
    };
    let add = |params: &str, title: &str| {
        site.post(
            &format!("/solr/c/update{params}"),
            &json!([{ "id": "1", "title": title }]).to_string(),
        )
    };
    words().await;
    add("", "tea").await;
    assert_eq!([words().await, words().await], ["MISS HIT", "HIT HIT"]);
    add("?commit=true", "cocoa").await;
    assert_eq!(words().await, "MISS HIT");

    add("", "tea").await;
    words().await;
    site.leap(5).await;
    assert_eq!(words().await, "MISS HIT");
    // Without automatic commits, this is when the write before it shows.
    add("?commit=true", "cocoa").await;
    assert_eq!(words().await, "MISS MISS");
}

#[tokio::test]
async fn a_task_keeps_out_only_the_answers_that_its_documents_touch() {
    let site = Site::with("engine = 'meilisearch'\nwrites.action = 'predict'").await;
    let done = Arc::new(AtomicBool::new(false));
    let task = done.clone();
    site.backend.answer(move |seen| match &*seen.target {
        "/indexes/i" => Reply::json(&json!({ "primaryKey": "sku" })),
        "/indexes/i/documents/1" => Reply::json(&json!({ "sku": 1, "title": "tea" })),
        "/indexes/i/documents" => Reply::json(&json!({ "taskUid": 7 })).status(202),
        "/tasks/7" => Reply::json(
            &json!({ "status": if task.load(SeqCst) { "succeeded" } else { "enqueued" } }),
        ),
        _ => Reply::json(&json!({ "hits": [] })),
    });
    let (tea, coffee) = ("/indexes/i/search?q=tea", "/indexes/i/search?q=coffee");
    site.get(coffee).await;
    site.call("PUT", "/indexes/i/documents").json(r#"[{"sku":1,"price":2}]"#).await;
    site.get(tea).await.assert_detail("settling");
    site.get(coffee).await.assert_hit();

    done.store(true, SeqCst);
    until(|| site.server.services.reporter.stats().writes_settling == 0).await;
    site.get(tea).await.assert_miss();
    site.get(tea).await.assert_hit();
    site.get(coffee).await.assert_hit();
}

#[tokio::test]
async fn a_task_that_is_pushed_out_of_a_long_queue_is_still_waited_for() {
    let site = Site::with("engine = 'meilisearch'\nwrites.action = 'predict'").await;
    site.backend.answer(|seen| match seen.method.as_str() {
        "POST" => Reply::json(&json!({ "taskUid": seen.number })).status(202),
        _ => Reply::json(&json!({ "hits": [], "status": "enqueued" })),
    });
    for id in 0..=128 {
        let is_stored =
            site.get("/indexes/i/search?q=zebra").await.header("cache-status").ends_with("stored");
        assert_eq!(is_stored, id == 0);
        site.post("/indexes/i/documents?primaryKey=id", &json!([{ "id": id }]).to_string()).await;
    }
    site.get("/indexes/i/search?q=zebra").await.assert_detail("settling");
}

#[tokio::test]
async fn a_write_whose_documents_cannot_be_read_goes_through_and_is_not_predicted() {
    let large = serde_json::json!({ "id": "1", "title": "x".repeat(3 << 20) }).to_string();
    for (status, found, predicted) in [
        (200, r#"{"id":"1"}"#.to_owned(), 1),
        (414, String::new(), 0),
        (503, String::new(), 0),
        (200, large, 0),
    ] {
        let site = Site::with("engine = 'typesense'\nwrites.action = 'predict'").await;
        site.backend.answer(move |seen| {
            match seen.is_probe() && seen.target.contains("/documents") {
                true => crate::support::Reply::text(found.clone()).status(status),
                false => seen.echo(),
            }
        });
        site.call("DELETE", &format!("{DOCUMENTS}/1")).await.assert_status(200);
        assert_eq!(site.stats().await["writes"]["predicted"], predicted, "{status}");
    }
}

#[tokio::test]
async fn every_write_touches_a_search_whose_scoped_key_may_hold_a_join() {
    use base64::Engine as _;
    for (filter, next) in [("owner:=ann", "HIT"), ("$access(user_id:=ann)", "MISS")] {
        let site = Site::with("engine = 'typesense'\nwrites.action = 'predict'").await;
        Shop::open(&site.backend);
        let key = "d".repeat(48) + &json!({ "filter_by": filter }).to_string();
        let key = base64::engine::general_purpose::STANDARD.encode(key);
        let ask = || site.get(&search("tea")).header("x-typesense-api-key", &key);
        ask().await;
        site.post(DOCUMENTS, r#"{"id":"9","title":"cocoa"}"#).await;
        assert_eq!(ask().await.header("x-cache"), next);
    }
}
