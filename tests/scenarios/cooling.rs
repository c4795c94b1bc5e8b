//! A full cache keeps its cold answers gzipped, and no client can tell.

use serde_json::json;

use crate::prediction::PREDICT;
use crate::support::shop::{DOCUMENTS, Shop, search};
use crate::support::{PLAIN, Reply, Seen, Site};

const SMALL: &str = "memory = '512KiB'\nengine = 'typesense'\n";
/// How many of [`results`] fit in that memory as they came, at the very most.
const PLAIN_CAPACITY: usize = 512 / 4;

/// An answer of more than 4 KiB that echoes the query, as Typesense does.
fn page(query: &str) -> String {
    let hit =
        |id| json!({ "document": { "id": id, "title": query.to_lowercase(), "in": "stock" } });
    let hits: Vec<_> = (0..100).map(hit).collect();
    json!({ "found": 100, "hits": hits, "request_params": { "q": query } }).to_string()
}

fn results(seen: &Seen) -> Reply {
    let reply = Reply::text(page(seen.target.rsplit('=').next().unwrap()));
    reply.header("content-type", "application/json").header("etag", "\"1\"")
}

async fn small_site(settings: &str) -> Site {
    let site = Site::with(&format!("{SMALL}{settings}")).await;
    site.backend.answer(results);
    site
}

/// `None` if it has no entry.
fn is_cold(site: &Site, query: &str) -> Option<bool> {
    let mut entries = site.server.services.reporter.cache.entries();
    let entry = entries.find(|entry| &*entry.value.subject.text == query)?;
    Some(entry.value.body.plain.is_none())
}

fn cold_entries(site: &Site) -> usize {
    let entries = site.server.services.reporter.cache.entries();
    entries.filter(|entry| entry.value.body.plain.is_none()).count()
}

/// A new query and a favourite one, and then the cooler's turn.
async fn crowd(site: &Site) {
    site.get(&search(&format!("other{}", site.backend.count()))).await;
    site.get(&search("favourite")).await;
    site.server.services.cooler.turn().await;
}

async fn crowd_until_cold(site: &Site, queries: &[&str]) {
    while !queries.iter().all(|query| is_cold(site, query).expect("evicted before it was cold")) {
        crowd(site).await;
    }
}

#[tokio::test]
async fn each_kind_of_request_gets_from_a_cold_entry_what_it_got_before() {
    let site = small_site(PLAIN).await;
    let kinds = [
        ("plain", "GET", "accept-encoding", "br", 200),
        ("gzip", "GET", "accept-encoding", "gzip", 200),
        ("Respelled", "GET", "accept-encoding", "gzip", 200),
        ("head", "HEAD", "accept-encoding", "identity", 200),
        ("range", "GET", "range", "bytes=4000-4099", 206),
        ("beyond", "GET", "range", "bytes=90000-", 416),
        ("same", "GET", "if-none-match", "\"1\"", 304),
        ("changed", "GET", "if-none-match", "\"0\"", 200),
    ];
    let queries = kinds.map(|(query, ..)| query.to_lowercase());
    for query in &queries {
        site.get(&search(query)).await.assert_miss();
    }
    let ask_each = async || {
        let mut answers = Vec::new();
        for (query, method, name, value, status) in kinds {
            let answer = site.call(method, &search(query)).header(name, value).await;
            let mut answer = answer.assert_hit().assert_status(status);
            // The system's clock gives this one.
            answer.headers.remove("date");
            answers.push((answer.headers, answer.body));
        }
        answers
    };
    let before = ask_each().await;
    crowd_until_cold(&site, &queries.each_ref().map(String::as_str)).await;
    assert_eq!(ask_each().await, before);
    assert_eq!(before[0].1, page("plain"));
    assert_eq!(before[2].1, page("Respelled"));
    assert_eq!(before[4].1, page("range")[4000..4100]);
}

#[tokio::test]
async fn a_full_cache_holds_twice_as_many_within_its_memory_and_keeps_the_favourite_ready() {
    let site = small_site("").await;
    while site.backend.count() <= 2 * PLAIN_CAPACITY {
        crowd(&site).await;
        assert_eq!(is_cold(&site, "favourite"), Some(false));
    }
    for query in site.backend.seen().iter().map(|seen| seen.target.rsplit('=').next().unwrap()) {
        assert_eq!(site.get(&search(query)).await.assert_hit().body, page(query));
    }
    assert!(site.stats().await["memory"]["used"].as_u64().unwrap() <= 512 << 10);
}

#[tokio::test]
async fn a_cold_entry_is_ready_to_send_again_after_its_third_hit() {
    let site = small_site("").await;
    site.get(&search("tea")).await;
    crowd_until_cold(&site, &["tea"]).await;
    for stays_cold in [true, true, false, false] {
        assert_eq!(site.get(&search("tea")).await.assert_hit().body, page("tea"));
        assert_eq!(is_cold(&site, "tea"), Some(stays_cold));
    }
    crowd_until_cold(&site, &["tea"]).await;
}

#[tokio::test]
async fn nothing_is_compressed_while_there_is_room_or_while_no_query_repeats() {
    for (queries, requests) in [(PLAIN_CAPACITY / 2, 2), (PLAIN_CAPACITY * 2, 1)] {
        let site = small_site("").await;
        for query in 0..queries {
            for _ in 0..requests {
                site.get(&search(&query.to_string())).await;
            }
            site.server.services.cooler.turn().await;
        }
        assert_eq!(cold_entries(&site), 0);
    }
}

#[tokio::test]
async fn a_miss_on_an_expired_cold_entry_compresses_nothing() {
    let site = small_site("").await;
    site.get(&search("tea")).await;
    crowd_until_cold(&site, &["tea"]).await;
    site.leap(1000).await;
    assert_eq!(site.get(&search("tea")).await.assert_miss().body, page("tea"));
    let mut entries = site.server.services.reporter.cache.entries();
    let entry = entries.find(|entry| &*entry.value.subject.text == "tea").unwrap();
    assert_eq!(entry.value.body.gzip, None);
}

#[tokio::test]
async fn a_cold_entry_is_revalidated_and_covers_an_error() {
    let site = small_site("").await;
    for query in ["tea", "coffee"] {
        site.get(&search(query)).await;
    }
    crowd_until_cold(&site, &["tea", "coffee"]).await;
    site.leap(400).await;
    site.backend.answer(|_| Reply::text("").status(304));
    assert_eq!(site.get(&search("tea")).await.assert_status(200).body, page("tea"));
    site.backend.answer(|_| Reply::text("").status(503));
    assert_eq!(site.get(&search("coffee")).await.assert_stale().body, page("coffee"));
}

#[tokio::test]
async fn an_answer_that_the_backend_withdraws_goes_even_if_it_turned_cold_meanwhile() {
    let site = small_site("").await;
    site.get(&search("tea")).await;
    site.leap(400).await;
    site.backend.answer(|seen| results(seen).header("cache-control", "no-store"));
    let gate = site.backend.hold_next();
    let asking = site.get(&search("tea")).spawn();
    gate.reached().await;
    site.backend.answer(results);
    crowd_until_cold(&site, &["tea"]).await;
    gate.release();
    asking.await.unwrap();
    site.settled().await;
    assert_eq!(is_cold(&site, "tea"), None);
}

#[tokio::test]
async fn an_answer_that_is_large_or_dense_or_may_not_be_transformed_stays_as_it_came() {
    let mut random = fastrand::Rng::with_seed(1);
    let dense: Vec<_> = (0..4000).map(|_| random.u8(..)).collect();
    for (body, directives) in [
        (vec![b'x'; (128 << 10) + 1], "public"),
        (dense, "public"),
        (page("tea").into(), "no-transform"),
    ] {
        let site = Site::with("memory = '512KiB'").await;
        let own = body.clone();
        site.backend.answer(move |_| Reply::text(own.clone()).header("cache-control", directives));
        site.get(&search("tea")).await;
        site.backend.answer(results);
        // The hand has then been round more than once.
        while cold_entries(&site) < PLAIN_CAPACITY {
            crowd(&site).await;
        }
        assert_eq!(is_cold(&site, "tea"), Some(false));
        assert_eq!(site.get(&search("tea")).await.assert_hit().body, body);
    }
}

#[tokio::test]
async fn a_cold_entry_outlives_a_restart_and_equals_the_backend_s_answer() {
    for checking in ["audit.share = 1", "shadow = true"] {
        let saving = "state.dir = 'state'\n";
        let site = small_site(saving).await;
        site.get(&search("tea")).await;
        crowd_until_cold(&site, &["tea"]).await;
        let site = site.restart(0, &format!("{SMALL}{saving}{checking}")).await;
        assert_eq!(is_cold(&site, "tea"), Some(true));

        site.leap(1).await;
        assert_eq!(site.get(&search("tea")).await.body, page("tea"));
        site.settled().await;
        let audit = &site.stats().await["audit"];
        assert_eq!((&audit["compared"], &audit["differed"]), (&json!(1), &json!(0)), "{checking}");
    }
}

#[tokio::test]
async fn writes_and_purges_tell_cold_entries_apart_as_before() {
    let site = Site::with(&format!("memory = '512KiB'\n{PREDICT}")).await;
    let shop = Shop::open(&site.backend);
    let queries = ["assam", "mocha", "cocoa"];
    for query in queries {
        shop.put(query, &format!("{query} ").repeat(200));
        site.get(&search(query)).await;
    }
    site.backend.answer(results);
    crowd_until_cold(&site, &queries).await;
    Shop::open(&site.backend);
    site.post(DOCUMENTS, r#"{"id":"9","title":"cocoa"}"#).await.assert_status(200);
    assert_eq!(site.purge(r#"{"term":"mocha"}"#).await, 1);
    site.get(&search("assam")).await.assert_hit();
    site.get(&search("mocha")).await.assert_miss();
    site.get(&search("cocoa")).await.assert_miss();
}
