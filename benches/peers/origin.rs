//! The one origin: any request gets JSON of 4 KiB, or of 256 bytes under `/small`.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use http::Uri;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;

pub const LARGE: usize = 4096;
pub const SMALL: usize = 256;

/// Words from a small vocabulary, so that gzip takes about two thirds off, as with real answers.
pub fn json(size: usize) -> Bytes {
    let mut random = fastrand::Rng::with_seed(1);
    let mut word = || (0..random.usize(3..10)).map(|_| random.lowercase()).collect::<String>();
    let words: Vec<_> = (0..120).map(|_| word() + " ").collect();
    let letters = std::iter::repeat_with(|| words[random.usize(..words.len())].chars()).flatten();
    format!(r#"{{"hits":"{}"}}"#, letters.take(size - 11).collect::<String>()).into()
}

pub struct Origin {
    pub address: SocketAddr,
    requests: Arc<AtomicU64>,
}

impl Origin {
    pub fn start() -> Self {
        let answers = [json(LARGE), json(SMALL)];
        Self::with(Duration::ZERO, move |uri| answers[usize::from(uri.path() == "/small")].clone())
    }

    /// Another origin, which takes `delay` to give JSON of the caller's choice.
    pub fn with(delay: Duration, answer: impl Fn(&Uri) -> Bytes + Send + Sync + 'static) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let origin = Self { address: listener.local_addr().unwrap(), requests: Arc::default() };
        let requests = origin.requests.clone();
        std::thread::spawn(move || runtime.block_on(serve(listener, requests, delay, answer)));
        origin
    }

    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }
}

async fn serve(
    listener: tokio::net::TcpListener,
    requests: Arc<AtomicU64>,
    delay: Duration,
    answer: impl Fn(&Uri) -> Bytes + Send + Sync + 'static,
) {
    let answer = Arc::new(answer);
    while let Ok((stream, _)) = listener.accept().await {
        stream.set_nodelay(true).unwrap();
        let (requests, answer) = (requests.clone(), answer.clone());
        let service = hyper::service::service_fn(move |request: http::Request<Incoming>| {
            requests.fetch_add(1, Relaxed);
            let answer = answer(request.uri());
            async move {
                let _ = request.into_body().collect().await;
                if !delay.is_zero() {
                    tokio::time::sleep(delay).await;
                }
                let response = http::Response::builder().header("content-type", "application/json");
                Ok::<_, Infallible>(response.body(Full::new(answer)).unwrap())
            }
        });
        tokio::spawn(
            hyper::server::conn::http1::Builder::new()
                .serve_connection(TokioIo::new(stream), service),
        );
    }
}
