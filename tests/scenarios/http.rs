//! RFC 9111 as it applies to searches. The public suite (tests/http_suite.rs) covers other pages.

use crate::support::{Reply, Site};

const TEA: &str = "/search?q=tea";

#[tokio::test]
async fn validators_work_in_both_directions() {
    let site = Site::start().await;
    site.backend.answer(|seen| match seen.header("if-none-match") {
        "\"v1\"" => Reply::text("").status(304).header("x-checked", "yes"),
        _ => seen.echo().header("etag", "\"v1\""),
    });
    site.get(TEA).header("if-none-match", "\"v1\"").await.assert_status(304).assert_miss();
    assert_eq!(site.get(TEA).await.assert_hit().number(), 1);

    site.leap(400).await;
    let answer = site.get(TEA).await.assert_status(200);
    assert_eq!(answer.header("cache-status"), "rafaga; fwd=stale; fwd-status=304; stored");
    assert_eq!((answer.number(), answer.header("x-checked")), (1, "yes"));
    assert_eq!(site.get(TEA).await.assert_hit().header("age"), "0");
}

#[tokio::test]
async fn head_and_ranges_are_cut_from_the_whole_answer_and_never_stored_for_it() {
    let site = Site::start().await;
    site.backend.answer(|_| Reply::text("0123456789"));
    site.call("HEAD", TEA).await.assert_detail("head");
    let part = site.get(TEA).header("range", "bytes=2-4").await.assert_status(206).assert_miss();
    assert_eq!((&*part.text(), part.header("content-range")), ("234", "bytes 2-4/10"));

    assert_eq!(site.get(TEA).await.assert_hit().text(), "0123456789");
    assert_eq!(site.call("HEAD", TEA).await.assert_hit().header("content-length"), "10");
    site.get(TEA).header("range", "bytes=10-").await.assert_status(416);
}

#[tokio::test]
async fn a_client_s_directives_count_unless_the_settings_say_not() {
    for (settings, words) in [
        ("", ["MISS", "MISS", "MISS", "BYPASS"]),
        ("http.clients_force_misses = false", ["HIT"; 4]),
    ] {
        let site = Site::with(settings).await;
        site.get(TEA).header("cache-control", "only-if-cached").await.assert_status(504);
        site.get(TEA).await;
        for (directive, word) in
            ["no-cache", "max-age=0", "min-fresh=999", "no-store"].into_iter().zip(words)
        {
            assert_eq!(
                site.get(TEA).header("cache-control", directive).await.header("x-cache"),
                word
            );
        }
        site.leap(900).await;
        site.get(TEA).header("cache-control", "max-stale=999").await.assert_stale();
    }
}

#[tokio::test]
async fn two_proxies_in_a_chain_add_up_their_ages_and_statuses() {
    let inner = Site::start().await;
    let outer = inner.beside(&format!("upstream.urls = ['http://{}']", inner.address())).await;
    inner.get(TEA).await;
    inner.leap(100).await;
    let first = outer.get(TEA).await;
    assert_eq!(first.header("age"), "100");
    assert_eq!(
        first.header("cache-status"),
        "rafaga; hit; ttl=200; detail=dynamic, rafaga; fwd=uri-miss; stored"
    );

    inner.leap(50).await;
    let second = outer.get(TEA).await.assert_hit();
    assert!(
        second.header("age") == "150"
            && second.header("cache-status").ends_with("ttl=150; detail=dynamic")
    );
}

#[tokio::test]
async fn a_proxy_pointed_at_itself_says_so() {
    let site = Site::with("upstream.urls = ['http://127.0.0.1:1']").await;
    site.reload(&format!("upstream.urls = ['http://{}']", site.address())).await;
    assert!(site.get(TEA).await.assert_status(508).text().contains("lead back"));
}
