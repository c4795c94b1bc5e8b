//! What happens past each limit.

use hyper::client::conn::http2::handshake;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::AsyncWriteExt;

use crate::forwarding::{accept, wired};
use crate::support::{Reply, Site, Wire};

#[tokio::test]
async fn a_long_target_or_large_headers_are_refused() {
    let site = Site::start().await;
    let target = |length: usize| format!("/s?q={}", "a".repeat(length - 5));
    site.get(&target(32 << 10)).header("x-pad", &"b".repeat(63 << 10)).await.assert_status(200);
    site.get(&target((32 << 10) + 1)).await.assert_status(414);
    site.get("/").header("x-pad", &"b".repeat(64 << 10)).await.assert_status(431);
    assert_eq!(site.backend.count(), 1);
}

#[tokio::test]
async fn a_client_that_stalls_in_its_head_or_its_body_is_cut_off() {
    let site = Site::with("limits.header_time = '50ms'\nlimits.body_stall = '50ms'").await;
    let whole = "GET /s?q=a HTTP/1.1\r\nhost: a\r\n\r\n";
    for start in [
        "",
        "GET / HTTP/1.1\r\nhost:",
        "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\nhalf",
    ] {
        let mut client = Wire::connect(site.address()).await;
        if !start.is_empty() {
            client.send(whole).await;
            client.read_until("}").await;
        }
        client.send(start).await;
        assert!(!client.rest().await.contains("200 OK"));
    }
    assert_eq!(site.backend.count(), 1);
}

#[tokio::test]
async fn a_client_that_stops_reading_loses_its_connection_and_frees_the_backend_s() {
    let (site, listener) = wired("limits.body_stall = '100ms'").await;
    let mut client = Wire::connect(site.address()).await;
    client.send("GET /file HTTP/1.1\r\nhost: a\r\n\r\n").await;
    let (mut backend, _) = accept(&listener).await;
    backend.send("HTTP/1.1 200 OK\r\ncontent-length: 9999999999\r\n\r\n").await;
    let pour = async { while backend.0.write_all(&[0; 1 << 16]).await.is_ok() {} };
    assert!(tokio::time::timeout(crate::support::PATIENCE, pour).await.is_ok());
}

#[tokio::test]
async fn so_does_an_http_2_client_that_withholds_its_window() {
    let (site, listener) = wired("limits.body_stall = '100ms'").await;
    let stream = TokioIo::new(Wire::connect(site.address()).await.0);
    let (mut sender, connection) = handshake(TokioExecutor::new(), stream).await.unwrap();
    tokio::spawn(connection);
    let request = ::http::Request::get("http://a/file").body(String::new()).unwrap();
    let _unread = sender.send_request(request);
    let (mut backend, _) = accept(&listener).await;
    backend.send("HTTP/1.1 200 OK\r\ncontent-length: 9999999999\r\n\r\n").await;
    let pour = async { while backend.0.write_all(&[0; 1 << 16]).await.is_ok() {} };
    assert!(tokio::time::timeout(crate::support::PATIENCE, pour).await.is_ok());
}

#[tokio::test]
async fn an_idle_connection_outlives_the_time_for_headers_but_not_its_own() {
    let site = Site::with("limits.header_time = '40ms'\nlimits.idle_time = '400ms'").await;
    let (mut idle, mut silent) =
        (Wire::connect(site.address()).await, Wire::connect(site.address()).await);
    for wait_for_the_other in [true, false] {
        idle.send("GET /s?q=a HTTP/1.1\r\nhost: a\r\n\r\n").await;
        idle.read_until("}").await;
        if wait_for_the_other {
            silent.rest().await;
        }
    }
    assert_eq!(idle.rest().await, "");
}

#[tokio::test]
async fn an_answer_over_the_limit_is_streamed_whole_and_not_stored() {
    let site = Site::with("limits.answer = '64KiB'").await;
    for (size, second) in [(64 << 10, "HIT"), ((64 << 10) + 1, "MISS")] {
        site.backend.answer(move |_| Reply::text(vec![7; size]));
        let target = format!("/s?q={size}");
        assert_eq!(site.get(&target).await.body.len(), size);
        assert_eq!(site.get(&target).await.header("x-cache"), second);
    }
}

#[tokio::test]
async fn large_bodies_past_their_share_of_memory_are_streamed_and_not_held() {
    let (site, listener) =
        wired("memory = '1MiB'\nlimits.answer = '100KiB'\nlimits.search_body = '1KiB'").await;
    let (head, most) = ("HTTP/1.1 200 OK\r\ncontent-length: 102400\r\n\r\n", "x".repeat(102_399));
    let mut pairs = Vec::new();
    for number in 0..3 {
        let call = site.get(&format!("/s?q={number}")).spawn();
        let (mut backend, _) = accept(&listener).await;
        backend.send(&format!("{head}{most}")).await;
        pairs.push((call, backend));
    }
    crate::support::until(|| site.server.services.reporter.stats().not_cached.contains_key("busy"))
        .await;
    for (call, mut backend) in pairs {
        backend.send("x").await;
        assert_eq!(call.await.unwrap().body.len(), 102_400);
    }
}

#[tokio::test]
async fn requests_that_could_be_read_two_ways_never_reach_the_backend() {
    let site = Site::start().await;
    for head in [
        "GET / HTTP/1.1\r\nhost: a\r\nhost: b",
        "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\ncontent-length: 2",
        "POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: gzip, chunked",
        "CONNECT a:443 HTTP/1.1\r\nhost: a:443",
    ] {
        let mut client = Wire::connect(site.address()).await;
        client.send(&format!("{head}\r\n\r\n")).await;
        assert!(!client.read_until("\r\n").await.contains("200"), "{head}");
    }
    assert_eq!(site.backend.count(), 0);
}
