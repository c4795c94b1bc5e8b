//! TLS, HTTP/2, WebSockets and event streams.

use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpStream;

use crate::forwarding::{accept, wired};
use crate::support::{Reply, Site, Wire};

pub const TLS: &str = "tls.cert = 'cert.pem'\ntls.key = 'key.pem'";

pub fn certificate() -> (String, String) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    (made.cert.pem(), made.signing_key.serialize_pem())
}

/// The body of a GET over HTTP/2, with two cookies on lines of their own.
async fn get_h2(
    stream: impl tokio::io::AsyncRead + tokio::io::AsyncWrite + Send + Unpin + 'static,
) -> Bytes {
    let (mut sender, connection) =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(stream))
            .await
            .unwrap();
    tokio::spawn(connection);
    let request =
        ::http::Request::get("https://shop/s?q=a").header("cookie", "a=1").header("cookie", "b=2");
    let response = sender.send_request(request.body(Empty::<Bytes>::new()).unwrap()).await.unwrap();
    response.into_body().collect().await.unwrap().to_bytes()
}

async fn connect_tls(
    site: &Site,
    trusted: &str,
) -> std::io::Result<tokio_rustls::client::TlsStream<TcpStream>> {
    connect_tls_offering(site, trusted, "h2").await
}

pub async fn connect_tls_offering(
    site: &Site,
    trusted: &str,
    protocol: &str,
) -> std::io::Result<tokio_rustls::client::TlsStream<TcpStream>> {
    use rustls::pki_types::pem::PemObject;
    let mut roots = rustls::RootCertStore::empty();
    roots
        .add(rustls::pki_types::CertificateDer::from_pem_slice(trusted.as_bytes()).unwrap())
        .unwrap();
    let builder = rustls::ClientConfig::builder_with_provider(rafaga::unstable::crypto());
    let mut config = builder
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];
    let stream = TcpStream::connect(site.address()).await?;
    tokio_rustls::TlsConnector::from(Arc::new(config))
        .connect(site.address().ip().into(), stream)
        .await
}

#[tokio::test]
async fn http_2_shares_entries_with_http_1() {
    let site = Site::start().await;
    let body = get_h2(TcpStream::connect(site.address()).await.unwrap()).await;
    assert_eq!(site.backend.last().header("cookie"), "a=1; b=2");
    assert_eq!(site.get("/s?q=a").header("cookie", "a=1; b=2").await.assert_hit().body, body);
}

#[tokio::test]
async fn tls_offers_http_2_and_takes_a_new_certificate_on_reload() {
    let ((cert, key), (new_cert, new_key)) = (certificate(), certificate());
    let site = Site::with_files(TLS, &[("cert.pem", &cert), ("key.pem", &key)]).await;
    let stream = connect_tls(&site, &cert).await.unwrap();
    assert_eq!(stream.get_ref().1.alpn_protocol(), Some(&b"h2"[..]));

    std::fs::write(site.path("cert.pem"), &new_cert).unwrap();
    assert!(site.reload(TLS).await.assert_status(400).text().contains("tls.key"));
    std::fs::write(site.path("key.pem"), &new_key).unwrap();
    site.reload(TLS).await.assert_status(200);
    assert!(connect_tls(&site, &cert).await.is_err());
    assert_eq!(get_h2(connect_tls(&site, &new_cert).await.unwrap()).await, get_h2(stream).await);
}

#[tokio::test]
async fn a_backend_s_certificate_must_come_from_the_given_authority() {
    let ((cert, key), (other, _)) = (certificate(), certificate());
    let inner =
        Site::with_files(TLS, &[("cert.pem", &cert), ("key.pem", &key), ("other.pem", &other)])
            .await;
    for (authority, status) in [("cert.pem", 200), ("other.pem", 502)] {
        let settings = format!(
            "upstream.urls = ['https://{}']\nupstream.ca_file = '{authority}'",
            inner.address()
        );
        inner.beside(&settings).await.get("/s?q=a").await.assert_status(status);
    }
}

#[tokio::test]
async fn a_websocket_is_passed_through_in_both_directions() {
    let (site, listener) = wired("").await;
    let mut client = Wire::connect(site.address()).await;
    client.send("GET /live?q=a HTTP/1.1\r\nhost: a\r\nconnection: keep-alive, Upgrade\r\nupgrade: websocket\r\n\r\n").await;
    let (mut backend, head) = accept(&listener).await;
    assert!(head.contains("upgrade: websocket") && head.contains("connection: upgrade"));
    backend.send("HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: websocket\r\n\r\nhello").await;
    assert!(client.read_until("hello").await.starts_with("HTTP/1.1 101"));
    client.send("bye").await;
    backend.read_until("bye").await;
}

#[tokio::test]
async fn each_event_of_a_stream_comes_as_it_is_sent_even_for_a_search() {
    let (site, listener) = wired("").await;
    let mut client = Wire::connect(site.address()).await;
    client.send("GET /s?q=a HTTP/1.1\r\nhost: a\r\n\r\n").await;
    let (mut backend, _) = accept(&listener).await;
    backend.send("HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\n\r\ndata: 1\n\n").await;
    assert!(client.read_until("data: 1").await.contains("detail=stream"));
    backend.send("data: 2\n\n").await;
    client.read_until("data: 2").await;
}

#[tokio::test]
async fn an_offer_of_http_2_or_tls_is_declined_and_costs_no_hit() {
    let site = Site::start().await;
    for (protocol, word) in [("TLS/1.2", "MISS"), ("h2c", "HIT")] {
        let call = site.get("/s?q=a").header("connection", "Upgrade").header("upgrade", protocol);
        assert_eq!(call.await.header("x-cache"), word);
    }
    assert_eq!(site.backend.last().header("upgrade"), "");
}

#[tokio::test]
async fn a_connection_s_last_hit_comes_whole_whatever_follows_its_request() {
    let site = Site::start().await;
    // The answers take one write, a vectored one, and more than the kernel takes at once.
    for size in [10, 100_000, 4_000_000] {
        site.backend.answer(move |_| Reply::text("x".repeat(size)));
        site.get(&format!("/s?q={size}")).header("host", "a").await.assert_miss();
        for (version, wish, after) in [
            ("1.0", "", ""),
            ("1.1", "connection: Close\r\n", ""),
            ("1.1", "connection: close\r\n", "GET /never HTTP/1.1\r\nhost: a\r\n\r\n"),
        ] {
            let mut client = Wire::connect(site.address()).await;
            client
                .send(&format!("GET /s?q={size} HTTP/{version}\r\nhost: a\r\n{wish}\r\n{after}"))
                .await;
            assert!(client.read_until("\r\n\r\n").await.contains("x-cache: HIT"));
            assert_eq!(client.rest().await.len(), size, "{version} {wish} {after}");
        }
    }
}
