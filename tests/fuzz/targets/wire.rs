//! The escaping of targets, against hyper alone. An input is a size of read, then a client's bytes.

#![no_main]

use std::sync::{Arc, Mutex};

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use rafaga::unstable::parsers::{Escaping, Scanner};
use tokio::io::{AsyncRead, AsyncWriteExt};

type Shared = Arc<parking_lot::Mutex<Scanner>>;

/// The target and the body of each whole request that hyper finds.
async fn parsed(stream: impl AsyncRead + Unpin, scanner: Shared) -> Vec<(String, Vec<u8>)> {
    let seen = Mutex::new(Vec::new());
    let service = hyper::service::service_fn(|request: http::Request<Incoming>| {
        scanner.lock().note_head(&request);
        // Nothing is escaped after these, so the connection ends with them.
        let is_last = request.headers().contains_key("upgrade") || request.method() == "CONNECT";
        let seen = &seen;
        async move {
            let target = request.uri().to_string();
            let body = request.into_body().collect().await?.to_bytes();
            seen.lock().unwrap().push((target, body.to_vec()));
            let connection = if is_last { "close" } else { "keep-alive" };
            let response = http::Response::builder().header("connection", connection);
            Ok::<_, hyper::Error>(response.body(String::new()).unwrap())
        }
    });
    let stream = TokioIo::new(tokio::io::join(stream, tokio::io::sink()));
    let mut builder = hyper::server::conn::http1::Builder::new();
    let _ = builder.half_close(true).serve_connection(stream, service).await;
    seen.lock().unwrap().clone()
}

async fn parsed_with_escaping(wire: &[u8], read_size: usize) -> Vec<(String, Vec<u8>)> {
    let ((mut client, server), scanner) = (tokio::io::duplex(read_size), Shared::default());
    let sending = async move { client.write_all(wire).await };
    tokio::join!(parsed(Escaping::new(server, scanner.clone()), scanner), sending).0
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&size, wire)) = data.split_first() else { return };
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(async {
        let escaped = parsed_with_escaping(wire, usize::from(size) + 1).await;
        // What hyper takes by itself comes through untouched, and the size of reads changes nothing.
        assert!(escaped.starts_with(&parsed(wire, Shared::default()).await));
        assert_eq!(escaped, parsed_with_escaping(wire, wire.len() + 1).await);
        let is_sent = |body: &[u8]| {
            let mut rest = wire.iter();
            body.iter().all(|byte| rest.any(|sent| sent == byte))
        };
        assert!(escaped.iter().all(|(_, body)| is_sent(body)));
    });
});
