//! The connections to one server: how they are made, what they accept, and how long they are kept.
//!
//! Kept connections are given up all together, by dropping the client that holds them. A request
//! that is under way keeps its own to the end.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::{Request, Uri};
use hyper_util::client::legacy::connect::{Connect, HttpConnector};
use hyper_util::client::legacy::{Client, ResponseFuture};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::UnixStream;
use tokio::time::{Instant, timeout};
use tower::ServiceExt;

use super::short_reads::ShortReads;
use super::tls::Tls;
use super::{Address, Body, Settings};

/// Shorter than the keep-alive of most servers, so that few requests meet a closing connection.
const IDLE_TIME: Duration = Duration::from_secs(4);
/// Only a new connection looks the server's name up, so none is used for longer than this.
const LONGEST_USE: Duration = Duration::from_secs(30);
/// A server that breaks many answers must not also have every connection opened anew for each.
const DISTRUST_PAUSE: Duration = Duration::from_secs(1);
/// Bounds an answer's head, and how much of an upload may wait for the backend.
const READ_BUFFER: usize = 96 * 1024;
/// As many as fit the 4 KiB that nginx allows an answer's head.
const MOST_HEADERS: usize = 1024;

/// Whether a request may take a kept connection.
#[derive(Clone, Copy)]
pub enum Reuse {
    Allowed,
    Never,
}

/// A client, whatever its kind of socket.
type Sender = Box<dyn Fn(Request<Body>) -> ResponseFuture + Send + Sync>;
/// Makes a client that keeps this many idle connections at most.
type Maker = Box<dyn Fn(usize) -> Sender + Send + Sync>;

struct Kept {
    send: Sender,
    since: Instant,
    follows_break: bool,
}

pub struct Connections {
    kept: ArcSwap<Kept>,
    send_on_new: Sender,
    make: Maker,
    most_idle: usize,
}

impl Connections {
    pub fn new(address: &Address, settings: &Settings, tls: &Tls) -> Self {
        let patience = settings.connect_timeout;
        let make = match address.socket().map(Arc::<std::path::Path>::from) {
            Some(path) => maker(tower::service_fn(move |_: Uri| {
                let connecting = timeout(patience, UnixStream::connect(path.clone()));
                Box::pin(async move { connecting.await?.map(ShortReads).map(TokioIo::new) })
            })),
            None => {
                let mut tcp = HttpConnector::new();
                tcp.enforce_http(false);
                tcp.set_nodelay(true);
                tcp.set_connect_timeout(Some(patience));
                let connector = tls.connector(tcp);
                maker(connector.map_response(|io| TokioIo::new(ShortReads(TokioIo::new(io)))))
            }
        };
        let most_idle = settings.max_in_flight;
        let kept = Kept { send: make(most_idle), since: Instant::now(), follows_break: false };
        Self { kept: ArcSwap::from_pointee(kept), send_on_new: make(0), make, most_idle }
    }

    pub fn send(&self, request: Request<Body>, reuse: Reuse) -> ResponseFuture {
        if let Reuse::Never = reuse {
            return (self.send_on_new)(request);
        }
        let mut kept = self.kept.load();
        if kept.since.elapsed() >= LONGEST_USE {
            self.replace(&kept, false);
            kept = self.kept.load();
        }
        (kept.send)(request)
    }

    /// One connection has broken. The idle ones may be dead too, and a write gets no second try.
    pub fn distrust(&self) {
        let kept = self.kept.load();
        if !kept.follows_break || kept.since.elapsed() >= DISTRUST_PAUSE {
            self.replace(&kept, true);
        }
    }

    /// Does nothing if another request has replaced `old` already.
    fn replace(&self, old: &Arc<Kept>, follows_break: bool) {
        let new = Kept { send: (self.make)(self.most_idle), since: Instant::now(), follows_break };
        self.kept.compare_and_swap(old, Arc::new(new));
    }
}

fn maker(connector: impl Connect + Clone + Send + Sync + 'static) -> Maker {
    Box::new(move |most_idle| {
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIME)
            .pool_max_idle_per_host(most_idle)
            .http1_max_buf_size(READ_BUFFER)
            .http1_max_headers(MOST_HEADERS)
            // Each head is written anew, so none of these faults reaches a client.
            .http1_allow_spaces_after_header_name_in_responses(true)
            .http1_allow_obsolete_multiline_headers_in_responses(true)
            .http1_ignore_invalid_headers_in_responses(true)
            .build(connector.clone());
        Box::new(move |request| client.request(request))
    })
}
