//! Being a faithful reverse proxy.

use tokio::net::TcpListener;

use crate::support::{Reply, Site, Wire};

/// A site whose backend is a bare socket.
pub async fn wired(settings: &str) -> (Site, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let upstream =
        format!("upstream.urls = ['http://{}']\n{settings}", listener.local_addr().unwrap());
    (Site::with(&upstream).await, listener)
}

/// Takes the next connection, and reads the head of its request.
pub async fn accept(listener: &TcpListener) -> (Wire, String) {
    let mut wire = Wire(listener.accept().await.unwrap().0);
    let head = wire.read_until("\r\n\r\n").await;
    (wire, head)
}

#[tokio::test]
async fn the_backend_gets_the_client_s_own_target_and_its_own_name() {
    let site = Site::start().await;
    let target = "/a/%2e%2e//b?s=z&q=Red%20%20Shoes&s=a&utm_source=x";
    site.get(target).header("x-forwarded-for", "10.0.0.1").header("via", "1.1 edge").await;

    let seen = site.backend.last();
    assert_eq!(seen.target, target);
    assert_eq!(seen.header("host"), site.backend.address.to_string());
    assert_eq!(seen.header("x-forwarded-for"), "10.0.0.1, 127.0.0.1");
    assert!(seen.header("via").starts_with("1.1 edge, 1.1 rafaga"));
    assert_eq!(seen.header("accept"), "");
}

#[tokio::test]
async fn hop_by_hop_headers_stop_here_in_both_directions() {
    let site = Site::start().await;
    site.backend.say(&[
        ("connection", "x-hop"),
        ("x-hop", "1"),
        ("keep-alive", "timeout=5"),
        ("x-end", "1"),
    ]);
    let answer = site
        .get("/page")
        .header("connection", "x-mine")
        .header("x-mine", "1")
        .header("te", "gzip")
        .await;

    assert_eq!(["x-hop", "keep-alive", "x-end"].map(|name| answer.header(name)), ["", "", "1"]);
    assert_eq!(
        ["x-mine", "te", "connection"].map(|name| site.backend.last().header(name).len()),
        [0; 3]
    );
}

#[tokio::test]
async fn an_upstream_s_base_path_goes_before_the_target() {
    let site = Site::start().await;
    let based = site.beside(&format!("upstream.urls = ['{}/base/']", site.backend.url())).await;
    assert_eq!(based.get("/s?q=a").await.json()["target"], "/base/s?q=a");
}

#[tokio::test]
async fn bodies_stream_both_ways_on_one_kept_connection() {
    let (site, listener) = wired("").await;
    let mut client = Wire::connect(site.address()).await;
    client
        .send("POST /upload HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n3\r\none\r\n")
        .await;
    let (mut backend, _) = accept(&listener).await;
    backend.read_until("one").await;
    client.send("0\r\n\r\n").await;
    backend.read_until("0\r\n\r\n").await;

    backend.send("HTTP/1.1 200 OK\r\ncontent-length: 6\r\n\r\nfir").await;
    client.read_until("fir").await;
    backend.send("st!").await;
    client.read_until("st!").await;

    client.send("GET /next HTTP/1.1\r\nhost: a\r\n\r\n").await;
    assert!(backend.read_until("\r\n\r\n").await.starts_with("GET /next"));
}

#[tokio::test]
async fn a_backend_that_fails_gives_502_or_504_with_the_reason() {
    let site = Site::with("upstream.timeout = '100ms'").await;
    site.backend.answer(|_| Reply::HANG_UP);
    assert!(site.get("/s?q=a").await.assert_status(502).text().contains("broke off"));

    let _never = site.backend.hold_next();
    assert!(site.get("/s?q=a").await.assert_status(504).text().contains("in time"));

    site.backend.stop().await;
    let refused = site.get("/s?q=a").await.assert_status(502).assert_miss().assert_detail("error");
    assert!(refused.text().contains("cannot connect"));
}

#[tokio::test]
async fn an_answer_cut_short_is_not_stored_and_the_client_can_tell() {
    let (site, listener) = wired("").await;
    let cut = async || {
        accept(&listener).await.0.send("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nhalf").await
    };
    for _ in 0..2 {
        let (search, ()) = tokio::join!(site.get("/s?q=a").into_future(), cut());
        search.assert_status(502);
    }
    let (streamed, ()) = tokio::join!(site.get("/page").try_send(), cut());
    assert!(streamed.is_err());
}

#[tokio::test]
async fn a_miss_and_a_hit_have_the_backend_s_body_and_say_what_they_are() {
    let site = Site::start().await;
    site.backend.answer(|_| Reply::text(&b"\xff\0binary"[..]).header("cache-status", "inner; hit"));
    let miss = site.get("/s?q=a").await.assert_miss();
    site.pass(7).await;
    let hit = site.get("/s?q=a").await.assert_hit();

    assert_eq!([&miss.body[..], &hit.body[..]], [b"\xff\0binary"; 2]);
    assert_eq!(miss.header("cache-status"), "inner; hit, rafaga; fwd=uri-miss; stored");
    assert_eq!(hit.header("cache-status"), "inner; hit, rafaga; hit; ttl=293; detail=dynamic");
    assert_eq!(hit.header("age"), "7");
}

#[tokio::test]
async fn other_pages_are_cached_only_if_the_backend_says_so() {
    let site = Site::start().await;
    site.get("/page").await.assert_miss().assert_detail("no-lifetime");
    site.call("POST", "/page").await.assert_bypass("method");

    site.backend.say(&[("cache-control", "max-age=600")]);
    site.get("/page").await.assert_miss();
    site.leap(599).await;
    site.get("/page").await.assert_hit();
    site.leap(1).await;
    site.get("/page").await.assert_miss();
}
