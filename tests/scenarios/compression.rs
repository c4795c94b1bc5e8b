//! One answer, in the encoding that each client asks for.

use crate::bodies::gzip;
use crate::support::{Reply, Site};

fn page() -> String {
    "a line of results\n".repeat(500)
}

async fn stored_bytes(site: &Site) -> u64 {
    site.stats().await["memory"]["used"].as_u64().unwrap()
}

#[tokio::test]
async fn either_client_may_come_first_and_both_can_read_the_one_answer() {
    for (order, backend_gzips) in
        [(["gzip", "br"], false), (["br", "gzip"], false), (["gzip", "br"], true)]
    {
        let site = Site::start().await;
        site.backend.answer(move |_| match backend_gzips {
            true => Reply::text(gzip(&page())).header("content-encoding", "gzip"),
            false => Reply::text(page()),
        });
        for accepted in order.repeat(2) {
            let answer = site.get("/s?q=a").header("accept-encoding", accepted).await;
            assert_eq!(
                answer.header("content-encoding"),
                if accepted == "gzip" { "gzip" } else { "" }
            );
            assert_eq!((answer.text(), answer.header("vary")), (page(), "accept-encoding"));
        }
        assert_eq!(site.backend.count(), 1);
    }
}

#[tokio::test]
async fn each_form_is_made_once_and_only_the_forms_in_use_take_memory() {
    let site = Site::start().await;
    site.backend.answer(|_| Reply::text(page()).header("etag", "\"1\""));
    let compressed = site.get("/s?q=a").header("accept-encoding", "gzip").await;
    let gzip_only = stored_bytes(&site).await;
    assert!(gzip_only < page().len() as u64 / 4);

    let plain = site.get("/s?q=a").await.assert_hit();
    assert!(stored_bytes(&site).await >= gzip_only + page().len() as u64);
    assert_eq!([compressed.header("etag"), plain.header("etag")], ["W/\"1\"", "\"1\""]);
}

#[tokio::test]
async fn no_transform_keeps_an_answer_plain() {
    let site = Site::start().await;
    site.backend.answer(|_| Reply::text(page()).header("cache-control", "no-transform"));
    site.get("/s?q=a").await;
    let hit = site.get("/s?q=a").header("accept-encoding", "gzip").await.assert_hit();
    assert_eq!(hit.body, page());
}

#[tokio::test]
async fn an_encoded_page_is_kept_for_its_own_kind_of_client_even_without_vary() {
    let site = Site::start().await;
    site.backend.answer(|seen| {
        let reply = match seen.header("accept-encoding") {
            "gzip" => Reply::text(gzip(&page())).header("content-encoding", "gzip"),
            _ => Reply::text(page()),
        };
        reply.header("cache-control", "max-age=60")
    });
    site.get("/page").header("accept-encoding", "gzip").await;
    assert_eq!(site.get("/page").await.assert_miss().body, page());
}

#[tokio::test]
async fn a_backend_that_compresses_unless_told_not_to_is_told() {
    let site = Site::start().await;
    site.backend.answer(|seen| match seen.header("accept-encoding") {
        "identity" => Reply::text(page()).header("cache-control", "no-store"),
        _ => Reply::text(gzip(&page()))
            .header("content-encoding", "gzip")
            .header("cache-control", "no-store"),
    });
    assert_eq!(site.get("/s?q=a").header("accept-encoding", "identity").await.body, page());
}

#[tokio::test]
async fn a_digest_goes_only_with_the_bytes_that_it_is_of() {
    let site = Site::start().await;
    site.backend.answer(|_| Reply::text(page()).header("content-digest", "sha-256=:a:"));
    for (name, value, digest) in [
        ("accept-encoding", "gzip", ""),
        ("accept-encoding", "identity", "sha-256=:a:"),
        ("range", "bytes=0-9", ""),
    ] {
        assert_eq!(site.get("/s?q=a").header(name, value).await.header("content-digest"), digest);
    }
}
