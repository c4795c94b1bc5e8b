//! Targets as curl sends them, with nothing escaped.

use http_body_util::BodyExt;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::forwarding::{accept, wired};
use crate::protocols::{TLS, certificate, connect_tls_offering};
use crate::support::{Site, Wire};

/// A body or a tunnel's data that would be escaped if it were taken for a request.
const DECOY: &str = "\r\n\r\nGET /?q=\"<a>\" HTTP/1.1\r\n\r\n";
const LAST: &str = "GET /?s=\"last\" HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n";

#[tokio::test]
async fn a_search_with_raw_bytes_works_and_shares_its_entry_with_the_escaped_one() {
    let site = Site::start().await;
    let mut client = Wire::connect(site.address()).await;
    for (typed, forwarded) in [
        (&br#"/?s="red+shoes""#[..], "/?s=%22red+shoes%22"),
        (b"/?s=price<10+size>2", "/?s=price%3C10+size%3E2"),
        (br#"/?s={"a":1}"#, "/?s={%22a%22:1}"),
        (b"/<`a`>?s=`b`", "/%3C%60a%60%3E?s=`b`"),
        ("/?s=ráfaga".as_bytes(), "/?s=ráfaga"),
        (b"/?s=caf\xe9", "/?s=caf%E9"),
    ] {
        let request = [b"GET ", typed, b" HTTP/1.1\r\nhost: a\r\n\r\n"].concat();
        client.0.write_all(&request).await.unwrap();
        assert!(client.read_until("\"body\":\"\"}").await.starts_with("HTTP/1.1 200"));
        assert_eq!(site.backend.last().target, forwarded);
    }
    site.get("/?s=%22red+shoes%22").await.assert_hit();
}

fn pipeline() -> String {
    let (head, length) = ("POST /w?a=<1> HTTP/1.1\r\nhost: a\r\n", DECOY.len());
    format!(
        "{head}content-length: {length}\r\n\r\n{DECOY}\
         {head}transfer-encoding: chunked\r\n\r\n{length:x};a=\"b\"\r\n{DECOY}\r\n0\r\nx: <y>\r\n\r\n{LAST}"
    )
}

fn assert_pipeline_came_whole(site: &Site, answers: &str) {
    assert_eq!(answers.matches("HTTP/1.1 200").count(), 3, "{answers}");
    let seen = site.backend.seen();
    let seen: Vec<_> = seen.iter().map(|seen| (&*seen.target, &*seen.body)).collect();
    let write = ("/w?a=%3C1%3E", DECOY.as_bytes());
    assert_eq!(seen, [write, write, ("/?s=%22last%22", b"")]);
}

#[tokio::test]
async fn no_body_changes_in_a_pipeline_however_it_is_split() {
    for size in [1, 7, usize::MAX] {
        let site = Site::start().await;
        let mut client = Wire::connect(site.address()).await;
        client.0.set_nodelay(true).unwrap();
        for piece in pipeline().as_bytes().chunks(size) {
            client.0.write_all(piece).await.unwrap();
            tokio::task::yield_now().await;
        }
        assert_pipeline_came_whole(&site, &client.rest().await);
    }
}

#[tokio::test]
async fn nor_under_tls() {
    let (cert, key) = certificate();
    let site = Site::with_files(TLS, &[("cert.pem", &cert), ("key.pem", &key)]).await;
    let mut client = connect_tls_offering(&site, &cert, "http/1.1").await.unwrap();
    client.write_all(pipeline().as_bytes()).await.unwrap();
    let mut answers = String::new();
    client.read_to_string(&mut answers).await.unwrap();
    assert_pipeline_came_whole(&site, &answers);
}

#[tokio::test]
async fn nor_a_tunnel_s_data_even_if_it_comes_with_the_head() {
    let (site, listener) = wired("").await;
    let mut client = Wire::connect(site.address()).await;
    let upgrade = "connection: upgrade\r\nupgrade: websocket\r\n\r\n";
    client.send(&format!("GET /live?q=<a> HTTP/1.1\r\nhost: a\r\n{upgrade}{DECOY}")).await;
    let (mut backend, head) = accept(&listener).await;
    assert!(head.starts_with("GET /live?q=%3Ca%3E "), "{head}");
    backend.send(&format!("HTTP/1.1 101 Switching Protocols\r\n{upgrade}")).await;
    client.read_until("\r\n\r\n").await;
    client.send(DECOY).await;
    client.0.shutdown().await.unwrap();
    assert_eq!(backend.rest().await, DECOY.repeat(2));
}

#[tokio::test]
async fn nor_a_body_over_http_2() {
    let site = Site::start().await;
    let stream = TokioIo::new(Wire::connect(site.address()).await.0);
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), stream).await.unwrap();
    tokio::spawn(connection);
    for _ in 0..2 {
        let request = ::http::Request::post("http://a/w").body(DECOY.to_owned()).unwrap();
        sender.send_request(request).await.unwrap().collect().await.unwrap();
        assert_eq!(site.backend.last().body, DECOY);
    }
}

#[tokio::test]
async fn http_2_is_known_however_its_preface_is_split() {
    const SETTINGS_FRAME: u8 = 4;
    let site = Site::start().await;
    for size in [1, 14, 18] {
        let mut client = Wire::connect(site.address()).await;
        client.0.set_nodelay(true).unwrap();
        for piece in b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".chunks(size) {
            client.0.write_all(piece).await.unwrap();
            // A whole exchange on another connection gives the proxy time to read the piece alone.
            site.get("/s?q=a").await;
        }
        let mut frame = [0; 4];
        client.0.read_exact(&mut frame).await.unwrap();
        assert_eq!(frame[3], SETTINGS_FRAME, "{frame:?}");
    }
}
