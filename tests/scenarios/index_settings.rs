//! What the proxy asks an engine about an index, and the safe side that it takes when refused.

use serde_json::{Value, json};

use crate::support::{Reply, Site, Wire, until};

const MEILISEARCH: &str = "engine = 'meilisearch'\nwrites.scope = 'index'\n";
const OPERATOR: &str = "watch.headers = ['Authorization: Bearer operator']";

/// Only the operator's key may read `settings`. A search takes as many milliseconds as its text says.
async fn meilisearch(more: &str, settings: Value) -> Site {
    let site = Site::with(&format!("{MEILISEARCH}{more}")).await;
    site.backend.tell(move |seen| match seen.header("authorization") {
        "Bearer operator" => Reply::json(&settings),
        _ => Reply::text("").status(403),
    });
    site.backend.answer(|seen| match seen.target.split_once("q=") {
        Some((_, time)) => {
            Reply::json(&json!({ "processingTimeMs": time.parse::<u64>().unwrap() }))
        }
        None => seen.echo(),
    });
    site
}

async fn is_stored(site: &Site, millis: u64) -> bool {
    site.get(&format!("/indexes/i/search?q={millis}"))
        .await
        .header("cache-status")
        .ends_with("stored")
}

#[tokio::test]
async fn an_answer_that_reaches_its_index_s_cutoff_is_not_stored() {
    let site = meilisearch(OPERATOR, json!({ "searchCutoffMs": 20 })).await;
    assert!(is_stored(&site, 19).await && !is_stored(&site, 20).await);

    site.backend.tell(|_| Reply::json(&json!({ "searchCutoffMs": 3 })));
    site.post("/indexes/i/documents", "[]").await;
    assert!(is_stored(&site, 18).await, "documents don't change the settings");
    site.call("PUT", "/indexes/i/settings/search-cutoff-ms").json("3").await;
    assert!(!is_stored(&site, 3).await);
}

#[tokio::test]
async fn with_the_cutoff_withheld_only_quick_answers_are_stored_unless_the_operator_states_it() {
    let site = meilisearch("", json!({})).await;
    assert!(is_stored(&site, 4).await);
    site.get("/indexes/i/search?q=5").await.assert_detail("unknown-cutoff");

    let site = meilisearch("meilisearch.cutoff = '50ms'", json!({})).await;
    assert!(is_stored(&site, 49).await && !is_stored(&site, 50).await);
}

#[tokio::test]
async fn a_write_reaches_an_index_that_has_or_may_have_foreign_keys() {
    let joined = json!({ "foreignKeys": [{ "foreignIndexUid": "other", "fieldName": "f" }] });
    for (key, settings, next) in
        [(OPERATOR, json!({}), "HIT"), (OPERATOR, joined, "MISS"), ("", json!({}), "MISS")]
    {
        let site = meilisearch(key, settings).await;
        assert!(is_stored(&site, 1).await);
        site.post("/indexes/other/documents", "[]").await;
        assert_eq!(site.get("/indexes/i/search?q=1").await.header("x-cache"), next);
    }
}

#[tokio::test]
async fn a_task_that_its_writer_may_not_read_is_followed_with_the_operator_s_key() {
    let site = meilisearch(OPERATOR, json!({})).await;
    site.backend.answer(|seen| match (&*seen.target, seen.header("authorization")) {
        ("/tasks/7", "Bearer operator") => Reply::json(&json!({ "status": "succeeded" })),
        ("/tasks/7", _) => Reply::text("").status(403),
        _ => Reply::json(&json!({ "taskUid": 7 })),
    });
    site.post("/indexes/i/documents", "[]").header("authorization", "Bearer writer").await;
    until(|| site.holds().is_empty()).await;
    assert!(is_stored(&site, 1).await);
}

#[tokio::test]
async fn a_typesense_delete_reaches_the_collections_that_refer_to_its_own() {
    for (reference, next) in [("", "HIT"), ("authors.id", "MISS")] {
        let site = Site::with("engine = 'typesense'\nwrites.scope = 'index'").await;
        site.backend
            .tell(move |_| Reply::json(&json!([{ "fields": [{ "reference": reference }] }])));
        site.get("/collections/books/documents/search").await;
        site.call("DELETE", "/collections/authors/documents/1").await;
        assert_eq!(site.get("/collections/books/documents/search").await.header("x-cache"), next);
    }
}

/// The seconds, of the next forty, in which a search misses. With no evidence, the first answer
/// after a write is due lives for two seconds.
async fn misses(site: &Site, search: &str) -> Vec<u64> {
    let mut misses = Vec::new();
    site.get(search).await;
    for second in 1..40 {
        site.clock.advance(std::time::Duration::from_secs(1));
        misses.extend((site.get(search).await.header("x-cache") == "MISS").then_some(second));
        site.settled().await;
    }
    misses
}

#[tokio::test]
async fn a_write_invalidates_again_when_its_index_is_due_to_show_it() {
    let slow = json!({ "i": { "settings": { "index.refresh_interval": "30s" } } });
    let serverless = json!({ "version": { "build_flavor": "serverless" } });
    let solr = json!({ "config": { "updateHandler": {
        "autoSoftCommit": { "maxTime": -1 }, "autoCommit": { "maxTime": 20000, "openSearcher": true },
    } } });
    for (engine, told, status, expected) in [
        (
            "elasticsearch",
            json!({ "i": { "defaults": { "index.refresh_interval": "1s" } } }),
            200,
            &[2, 4][..],
        ),
        ("elasticsearch", slow, 200, &[2, 4, 31, 33]),
        ("elasticsearch", serverless, 200, &[2, 4, 6, 8]),
        ("elasticsearch", json!({}), 403, &[2, 4, 6, 8]),
        ("solr", solr, 200, &[5, 7, 21, 23]),
    ] {
        let site = Site::with(&format!("engine = '{engine}'")).await;
        site.backend.tell(move |_| Reply::json(&told).status(status));
        site.backend.answer(|_| Reply::json(&json!({ "responseHeader": {} })));
        let (write, search) =
            if engine == "solr" { ("/c/update", "/c/select") } else { ("/i/_doc", "/i/_search") };
        site.post(write, "{}").await;
        assert_eq!(misses(&site, search).await, expected);
    }
}

#[tokio::test]
async fn commit_within_is_read_from_a_chunked_update() {
    let site = Site::with("engine = 'solr'").await;
    site.backend.answer(|_| Reply::json(&json!({ "responseHeader": {} })));
    let mut wire = Wire::connect(site.address()).await;
    wire.send("POST /c/update HTTP/1.1\r\nhost: h\r\ntransfer-encoding: chunked\r\n\r\n").await;
    wire.send("9\r\n<add comm\r\n12\r\nitWithin=\"30000\"/>\r\n0\r\n\r\n").await;
    wire.read_until("{}}").await;
    assert_eq!(misses(&site, "/c/select").await, [5, 7, 31, 33]);
}

#[tokio::test]
async fn nothing_is_stored_while_a_solr_import_runs() {
    let site = Site::with("engine = 'solr'").await;
    let say = |status: &'static str| {
        site.backend
            .answer(move |_| Reply::json(&json!({ "responseHeader": {}, "status": status })));
    };
    say("busy");
    site.get("/solr/c/mine?command=full-import&commit=true").await.assert_bypass("write");
    until(|| site.backend.last().target == "/solr/c/mine?command=status&wt=json").await;
    site.leap(30).await;
    site.get("/solr/c/select").await.assert_detail("settling");

    say("idle");
    until(|| site.holds().iter().all(|hold| hold.detail().unwrap().timed)).await;
    site.get("/solr/c/select").await;
    site.get("/solr/c/select").await.assert_hit();
}
