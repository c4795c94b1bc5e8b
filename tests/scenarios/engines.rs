//! What the engines' own integrations need: the clock, Solr's header, and Typesense's own cache.

use serde_json::json;

use crate::support::{Reply, Seen, Site, Wire};

const DECAY: &str = r#"{"query":{"function_score":{"exp":{"post_date":{"scale":"14d"}}}}}"#;

#[tokio::test]
async fn a_search_by_the_clock_is_reused_for_the_stated_time_and_never_stale() {
    let site = Site::with("engine = 'elasticsearch'").await;
    site.post("/i/_search", DECAY).await.assert_bypass("now");

    let routes = "[[routes]]\npath = '/live/*'\nclock_lifetime = '0s'";
    site.reload(&format!("engine = 'elasticsearch'\nclock.lifetime = '20s'\n{routes}")).await;
    site.post("/live/_search", DECAY).await.assert_bypass("now");
    site.post("/i/_search", DECAY).await.assert_miss();
    site.leap(19).await;
    site.post("/i/_search", DECAY).await.assert_hit();
    site.leap(1).await;
    site.backend.answer(|seen| seen.echo().status(503));
    site.post("/i/_search", DECAY).await.assert_status(503);
}

#[tokio::test]
async fn a_shorter_clock_lifetime_applies_at_once() {
    let site = Site::with("engine = 'solr'\nclock.lifetime = '1h'").await;
    site.backend.answer(solr(false));
    site.get("/solr/c/select?fq=t:NOW/DAY").await;
    site.leap(10).await;
    site.reload("engine = 'solr'\nclock.lifetime = '5s'").await;
    site.get("/solr/c/select?fq=t:NOW/DAY").await.assert_miss();
}

/// Reads the first `omitHeader`, as Solr does. A search for `slow` is partial, and one for `bad` fails.
fn solr(omits_by_default: bool) -> impl FnMut(&Seen) -> Reply {
    move |seen| {
        let params = format!("{}&{}", seen.target, String::from_utf8_lossy(&seen.body));
        let said = params.split_once("omitHeader=").map(|(_, rest)| rest.starts_with("true"));
        let header = json!({ "status": 0, "partialResults": params.contains("slow") });
        let answer = match said.unwrap_or(omits_by_default) {
            true => json!({ "response": {} }),
            false => json!({ "responseHeader": header, "response": {} }),
        };
        Reply::json(&answer).status(if params.contains("bad") { 400 } else { 200 })
    }
}

#[tokio::test]
async fn a_solr_client_that_wants_no_header_gets_hits_and_no_header() {
    for (by_default, param, requests) in [(false, "&omitHeader=true", 4), (true, "", 5)] {
        let site = Site::with("engine = 'solr'").await;
        site.backend.answer(solr(by_default));
        let search = |text| site.get(&format!("/solr/c/select?q={text}{param}"));
        let answers = [
            search("a").await.assert_miss(),
            search("a").await.assert_hit(),
            search("slow").await.assert_detail("partial"),
            search("slow").await.assert_miss(),
            search("bad").await.assert_status(400),
        ];
        answers.iter().for_each(|answer| assert_eq!(answer.text(), r#"{"response":{}}"#));
        assert_eq!(site.backend.count(), requests);
        assert!(site.get("/solr/c/select?q=a&omitHeader=false").await.text().contains("Header"));
    }
}

#[tokio::test]
async fn a_solr_answer_too_large_to_lose_its_header_is_fetched_as_it_was_asked_for() {
    let site = Site::with("engine = 'solr'\nlimits.answer = '32B'").await;
    site.backend.answer(solr(false));
    let form = site
        .call("POST", "/solr/c/select")
        .header("content-type", "application/x-www-form-urlencoded");
    let answer = form.body("q=a&omitHeader=true").await.assert_detail("hidden-flags");
    assert_eq!(answer.text(), r#"{"response":{}}"#);
}

#[tokio::test]
async fn typesense_is_never_let_answer_from_its_own_cache() {
    let site = Site::with("engine = 'typesense'").await;
    site.post("/multi_search?a=1&&b&use%5Fcache=true&q=x", "{}").await;
    assert_eq!(site.backend.last().target, "/multi_search?a=1&&b&q=x");
}

#[tokio::test]
async fn ending_a_key_has_the_others_checked_again_and_keeps_the_answers() {
    let site = Site::with("engine = 'meilisearch'").await;
    let search =
        |text| site.get(&format!("/indexes/i/search?q={text}")).header("authorization", "Bearer k");
    search("a").await;
    search("b").await;
    site.post("/keys", "{}").await;
    search("a").await.assert_hit();

    site.call("DELETE", "/keys/other").await;
    search("a").await.assert_miss();
    search("b").await.assert_hit();
}

#[tokio::test]
async fn a_write_that_is_answered_while_it_is_sent_streams_both_ways() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let urls = format!("upstream.urls = ['http://{}']", listener.local_addr().unwrap());
    let site = Site::with(&format!("engine = 'opensearch'\nwrites.settle = '1s'\n{urls}")).await;
    for target in ["/_bulk/stream", "/_unheard/stream"] {
        let mut client = Wire::connect(site.address()).await;
        client.send(&format!("POST {target} HTTP/1.1\r\nhost: h\r\ntransfer-encoding: chunked\r\n\r\n3\r\none\r\n")).await;
        let mut engine = Wire(listener.accept().await.unwrap().0);
        engine.read_until("one").await;
        engine.send("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n4\r\ndone\r\n").await;
        client.read_until("done").await;
    }
}
