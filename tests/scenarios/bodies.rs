//! Searches with a body, and answers that only the engine can judge.

use std::io::Write;

use serde_json::json;

use crate::support::{Reply, Site, Wire};

pub const ELASTICSEARCH: &str = "engine = 'elasticsearch'\n";

pub fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn padded(query: &str, size: usize) -> String {
    format!(r#"{{"pad":"{}","q":"{query}"}}"#, "x".repeat(size))
}

#[tokio::test]
async fn two_searches_that_differ_only_at_their_end_get_their_own_answers_at_any_size() {
    let site = Site::with(&format!("{ELASTICSEARCH}limits.search_body = '64KiB'")).await;
    for (size, second_time) in [(10, "HIT"), (20_000, "HIT"), (200_000, "BYPASS")] {
        for (query, again) in [("a", false), ("b", false), ("a", true), ("b", true)] {
            let body = padded(query, size);
            let answer = site.post("/_search", &body).await;
            assert_eq!(answer.json()["body"], body);
            assert!(!again || answer.header("x-cache") == second_time);
        }
    }
}

#[tokio::test]
async fn a_chunked_search_is_keyed_whole_or_streamed_whole() {
    let site = Site::with(&format!("{ELASTICSEARCH}limits.search_body = '1KiB'")).await;
    let chunked = async |body: &str| {
        let mut wire = Wire::connect(site.address()).await;
        let head = "GET /_search HTTP/1.1\r\nhost: a\r\ncontent-type: application/json\r\ntransfer-encoding: chunked";
        let chunks = body
            .as_bytes()
            .chunks(7)
            .map(|c| format!("{:x}\r\n{}\r\n", c.len(), str::from_utf8(c).unwrap()));
        wire.send(&format!("{head}\r\n\r\n{}0\r\n\r\n", chunks.collect::<String>())).await;
        wire.read_until("\r\n\r\n").await
    };
    assert!(chunked(&padded("a", 10)).await.contains("x-cache: MISS"));
    site.call("GET", "/_search").json(&padded("a", 10)).await.assert_hit();

    assert!(chunked(&padded("a", 5000)).await.contains("detail=body-too-large"));
    assert_eq!(site.backend.last().body, padded("a", 5000));
}

#[tokio::test]
async fn the_backend_sees_the_same_method_and_bytes_on_a_miss_and_on_a_refresh() {
    let site = Site::with(ELASTICSEARCH).await;
    let body = gzip(r#"{ "size": 1,  "from": 0 }"#);
    let search = || {
        site.post("/i/_search?b=1&a=2", "").header("content-encoding", "gzip").body(body.clone())
    };
    site.make_burst(search).await;
    site.pass(10).await;

    assert_eq!(site.backend.count(), 2);
    for seen in site.backend.seen() {
        assert_eq!(
            (seen.method.as_str(), &*seen.target, &*seen.body),
            ("POST", "/i/_search?b=1&a=2", &*body)
        );
        assert_eq!(seen.header("content-encoding"), "gzip");
    }
    site.post("/i/_search?a=2&b=1", r#"{"from":0,"size":1}"#).await.assert_hit();
}

#[tokio::test]
async fn reordered_members_hit_except_inside_a_sort() {
    let site = Site::with(ELASTICSEARCH).await;
    site.post("/_search", r#"{"size":1,"sort":{"a":"asc","b":"asc"}}"#).await.assert_miss();
    site.post("/_search", r#"{"sort":{"a":"asc","b":"asc"},"size":1}"#).await.assert_hit();
    site.post("/_search", r#"{"size":1,"sort":{"b":"asc","a":"asc"}}"#).await.assert_miss();
}

#[tokio::test]
async fn json_nested_past_the_limit_is_keyed_on_its_bytes() {
    let site = Site::with(ELASTICSEARCH).await;
    for (depth, respaced) in [(128, "HIT"), (129, "MISS"), (100_000, "MISS")] {
        let body = "[".repeat(depth) + &"]".repeat(depth);
        site.post("/_search", &body).await.assert_miss();
        site.post("/_search", &body).await.assert_hit();
        assert_eq!(site.post("/_search", &format!(" {body}")).await.header("x-cache"), respaced);
    }
}

#[tokio::test]
async fn a_partial_answer_is_passed_on_and_fetched_again_and_a_header_and_counter_say_why() {
    let site = Site::with(ELASTICSEARCH).await;
    site.backend.answer(|seen| Reply::json(&json!({ "timed_out": seen.number == 1 })));
    assert_eq!(
        site.post("/_search", "{}").await.assert_detail("partial").json()["timed_out"],
        true
    );
    assert_eq!(site.post("/_search", "{}").await.assert_miss().json()["timed_out"], false);
    site.post("/_search", "{}").await.assert_hit();

    site.post("/_search?scroll=1m", "{}").await.assert_bypass("scroll");
    assert_eq!(site.stats().await["not_cached"], json!({ "partial": 1, "scroll": 1 }));
}

#[tokio::test]
async fn a_hit_has_the_product_header_and_never_another_request_s_id() {
    let site = Site::with(ELASTICSEARCH).await;
    site.backend.answer(|seen| {
        seen.echo()
            .header("x-elastic-product", "Elasticsearch")
            .header("x-opaque-id", seen.header("x-opaque-id"))
    });
    let search = || site.post("/_search", "{}");
    assert_eq!(search().header("x-opaque-id", "first").await.header("x-opaque-id"), "first");
    assert_eq!(search().header("x-opaque-id", "second").await.header("x-opaque-id"), "second");
    let hit = search().await.assert_hit();
    assert_eq!([hit.header("x-elastic-product"), hit.header("x-opaque-id")], ["Elasticsearch", ""]);
}

#[tokio::test]
async fn after_a_folded_hit_each_engine_s_echo_has_the_client_s_spelling() {
    let solr = json!({ "responseHeader": { "params": { "q": "Red Tea" } } });
    for (engine, target, answer) in [
        (
            "typesense",
            "/collections/c/documents/search?q=",
            json!({ "request_params": { "q": "Red Tea" } }),
        ),
        ("meilisearch", "/indexes/i/search?q=", json!({ "query": "Red Tea" })),
        ("solr", "/solr/c/select?q=", solr),
    ] {
        let site = Site::with(&format!("engine = '{engine}'\nnormalize.text = 'unicode'")).await;
        let expected = answer.to_string().replace("Red Tea", "RED  tea");
        site.backend.answer(move |_| Reply::json(&answer));
        site.get(&format!("{target}Red+Tea")).await.assert_miss();
        assert_eq!(site.get(&format!("{target}RED++tea")).await.assert_hit().text(), expected);
    }
}
