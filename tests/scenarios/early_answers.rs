//! Answers that come before the client has sent all of its request.

use tokio::io::AsyncWriteExt;

use crate::forwarding::{accept, wired};
use crate::support::{PATIENCE, Site, Wire};

const SIZE: usize = 16 << 20;

/// Sends the whole request before it reads, as most client libraries do. Gives the status line.
async fn upload(site: &Site, head: &str) -> String {
    let mut client = Wire::connect(site.address()).await;
    client.send(&format!("{head}\r\nhost: a\r\ncontent-length: {SIZE}\r\n\r\n")).await;
    let sent = tokio::time::timeout(PATIENCE, client.0.write_all(&vec![b'x'; SIZE])).await;
    sent.expect("the proxy stopped reading").expect("the proxy reset the connection");
    client.read_until("\r\n").await
}

#[tokio::test]
async fn a_client_that_sends_everything_first_reads_the_backend_s_413() {
    for closing in ["", "connection: close\r\n"] {
        let (site, listener) = wired("").await;
        tokio::spawn(async move {
            let (mut backend, _) = accept(&listener).await;
            backend.send(&format!("HTTP/1.1 413 No\r\n{closing}content-length: 2\r\n\r\nno")).await;
            if !closing.is_empty() {
                backend.0.shutdown().await.unwrap();
            }
            tokio::io::copy(&mut backend.0, &mut tokio::io::sink()).await
        });
        assert!(upload(&site, "POST /upload HTTP/1.1").await.starts_with("HTTP/1.1 413"));
    }
}

#[tokio::test]
async fn and_the_proxy_s_own_refusals() {
    let site = Site::with("limits.target = '1KiB'").await;
    site.backend.stop().await;
    for (head, status) in [
        (format!("POST /{} HTTP/1.1", "a".repeat(2000)), "414"),
        (format!("POST / HTTP/1.1\r\nx: {}", "a".repeat(1 << 20)), "431"),
        ("POST /a b HTTP/1.1".to_owned(), "400"),
        ("POST / HTTP/1.1".to_owned(), "502"),
    ] {
        let line = upload(&site, &head).await;
        assert!(line.contains(status), "{line}");
    }
}

#[tokio::test]
async fn a_refused_client_that_never_stops_sending_is_cut_off() {
    let site = Site::with("limits.body_stall = '100ms'").await;
    let mut client = Wire::connect(site.address()).await;
    client
        .send("POST / HTTP/1.1\r\nhost: a\r\nhost: b\r\ncontent-length: 999999999999\r\n\r\n")
        .await;
    let pour = async { while client.0.write_all(&[0; 1 << 16]).await.is_ok() {} };
    assert!(tokio::time::timeout(PATIENCE, pour).await.is_ok());
}
