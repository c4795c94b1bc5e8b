//! TLS to the backend, and what the backend hears of the client's.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::support::{Rafaga, Reply, Site};

const AUTHORITY: IsCa = IsCa::Ca(BasicConstraints::Unconstrained);

/// A certificate signed by itself, and its key. `openssl req -x509` makes an `AUTHORITY`.
fn certificate(is_ca: IsCa, common: &str, others: &[&str], last_year: i32) -> (String, String) {
    let others: Vec<_> = others.iter().map(ToString::to_string).collect();
    let (mut params, key) = (CertificateParams::new(others).unwrap(), KeyPair::generate().unwrap());
    params.distinguished_name.push(DnType::CommonName, common);
    (params.is_ca, params.not_after) = (is_ca, rcgen::date_time_ymd(last_year, 1, 1));
    (params.self_signed(&key).unwrap().pem(), key.serialize_pem())
}

/// A site that listens by TLS, and one before it that trusts `trusted`.
async fn pair((cert, key): &(String, String), trusted: &str, settings: &str) -> (Site, Site) {
    let files = [("cert.pem", &**cert), ("key.pem", key), ("ca.pem", trusted)];
    let inner = Site::with_files("tls = { cert = 'cert.pem', key = 'key.pem' }", &files).await;
    let url = format!("https://{}", inner.address());
    let outer = format!("[upstream]\nurls = ['{url}']\nca_file = 'ca.pem'\n{settings}");
    let outer = inner.beside(&outer).await;
    (inner, outer)
}

#[tokio::test]
async fn the_backend_s_own_certificate_is_trusted_while_its_name_and_dates_hold() {
    for (common, others, last_year, outcome) in [
        ("any", &["127.0.0.1"][..], 3000, "number"),
        ("127.0.0.1", &[], 3000, "number"),
        ("127.0.0.10", &[], 3000, "not valid for name"),
        ("127.0.0.1", &["other"], 3000, "not valid for name"),
        ("any", &["127.0.0.1"], 2000, "expired"),
    ] {
        for is_ca in [AUTHORITY, IsCa::NoCa] {
            let own = certificate(is_ca, common, others, last_year);
            let (_inner, outer) = pair(&own, &own.0, "").await;
            let text = outer.get("/s?q=a").await.text();
            assert!(text.contains(outcome), "{common} {others:?}: {text}");
        }
    }
}

#[tokio::test]
async fn another_certificate_with_the_same_name_is_refused() {
    let [own, other] = [(); 2].map(|()| certificate(AUTHORITY, "a", &["127.0.0.1"], 3000));
    let (_inner, outer) = pair(&own, &other.0, "").await;
    assert!(outer.get("/s?q=a").await.assert_status(502).text().contains("upstream.ca_file"));
}

#[tokio::test]
async fn the_backend_is_told_of_tls_whatever_the_client_says() {
    let own = certificate(AUTHORITY, "127.0.0.1", &[], 3000);
    let (inner, outer) = pair(&own, &own.0, "").await;
    inner.backend.answer(|seen| {
        let url = format!("{}://{}/new", seen.header("x-forwarded-proto"), seen.header("host"));
        Reply::text(url.clone()).header("location", &url)
    });
    for call in [outer.get("/s?q=a"), outer.get("/s?q=b").header("x-forwarded-proto", "http")] {
        let answer = call.await;
        assert!(answer.text().starts_with("https://"));
        assert_eq!(answer.header("location"), "/new");
    }
    let plain = inner.beside("").await;
    assert!(plain.get("/s?q=a").await.text().starts_with("://"));
    assert!(
        plain.get("/s?q=a").header("x-forwarded-proto", "https").await.text().starts_with("https")
    );
}

/// A backend that admits only `client`, and answers with the name that it was called by.
async fn demanding((cert, key): &(String, String), client: &str) -> String {
    let read = |pem: &str| CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();
    let (mut roots, crypto) = (rustls::RootCertStore::empty(), rafaga::unstable::crypto());
    roots.add(read(client)).unwrap();
    let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), crypto.clone());
    let config = rustls::ServerConfig::builder_with_provider(crypto)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(clients.build().unwrap())
        .with_single_cert(vec![read(cert)], PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap());
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config.unwrap()));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let Ok(mut stream) = acceptor.accept(stream).await else { continue };
            let name = stream.get_ref().1.server_name().unwrap_or_default().to_owned();
            stream.read_buf(&mut Vec::with_capacity(4096)).await.unwrap();
            stream.write_all(format!("HTTP/1.0 200 OK\r\n\r\n{name}").as_bytes()).await.unwrap();
            stream.shutdown().await.unwrap();
        }
    });
    url
}

#[tokio::test]
async fn the_backend_is_called_by_its_server_name_and_shown_our_certificate() {
    let [theirs, ours] =
        ["search.internal", "proxy"].map(|name| certificate(IsCa::NoCa, name, &[name], 3000));
    let url = demanding(&theirs, &ours.0).await;
    let bare = format!(
        "[upstream]\nurls = ['{url}']\nca_file = 'ca.pem'\nserver_name = 'search.internal'\n"
    );
    let with_key = |key| format!("{bare}client_cert = 'our.pem'\nclient_key = '{key}'");
    let files = [
        ("ca.pem", &*theirs.0),
        ("their.key", &theirs.1),
        ("our.pem", &ours.0),
        ("our.key", &ours.1),
    ];
    let site = Site::with_files(&with_key("our.key"), &files).await;
    assert_eq!(site.get("/s?q=a").await.text(), "search.internal");

    let error = site.reload(&with_key("their.key")).await.assert_status(400).text();
    assert!(error.contains("upstream.client_key") && error.contains("is not the key"), "{error}");
    site.get("/s?q=a").await.assert_hit();
    site.reload(&bare).await.assert_status(200);
    site.get("/s?q=a").await.assert_status(502);
}

#[test]
fn a_tls_setting_that_cannot_work_is_refused() {
    for (url, setting, cause) in [
        ("https://127.0.0.1", "upstream.client_cert=a.pem", "go together"),
        ("https://127.0.0.1", "upstream.server_name=a:443", "with no port"),
        ("http://127.0.0.1", "upstream.server_name=a", "starts with https://"),
    ] {
        let run = Rafaga::run(&["check", "--upstream", url, "--set", setting]);
        assert!(run.code != 0 && run.stderr.contains(cause), "{run:?}");
    }
}
