//! hyper with no cache around it: a map from the query to 4 KiB. It shows what hyper itself costs.

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;

use crate::origin::{LARGE, json};

/// The flag with which this program starts itself as that server.
pub const FLAG: &str = "--bare";

#[tokio::main(flavor = "current_thread")]
pub async fn serve(address: &str) {
    let listener = tokio::net::TcpListener::bind(address).await.unwrap();
    let answers = Arc::new(Mutex::new(HashMap::<String, Bytes>::default()));
    while let Ok((stream, _)) = listener.accept().await {
        stream.set_nodelay(true).unwrap();
        let answers = answers.clone();
        let service = hyper::service::service_fn(move |request: http::Request<Incoming>| {
            let (query, mut answers) = (request.uri().query().unwrap(), answers.lock());
            let known = answers.get(query).cloned();
            let answer =
                known.unwrap_or_else(|| answers.entry(query.into()).or_insert(json(LARGE)).clone());
            std::future::ready(Ok::<_, Infallible>(http::Response::new(Full::new(answer))))
        });
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}
