//! Forwarding: the backend in force, and the one way by which requests reach it.
//!
//! Every request that leaves names this process in `Via` and is counted, and no hop-by-hop header
//! comes back, nor a redirect to the backend itself. Bodies that are read whole share one bound on
//! memory.

mod asked;
mod backend;
mod host_hint;
mod redirects;
mod secrets;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, Guard};
use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, HOST, TRANSFER_ENCODING, UPGRADE, VIA};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode, Version};
use hyper::body::{Body as _, Incoming};
use tokio::time::Instant;

pub use backend::Backend;

use crate::adapters::telemetry::Telemetry;
use crate::adapters::upstream::{Body, BodyError, Buffers, Held, UpstreamError};
use crate::support::headers::{self, append, is_event_stream};
use crate::support::reason::Reason;
use asked::Asked;
use host_hint::HostHint;

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
/// An event stream is quiet for as long as nothing happens.
pub const EVENT_STREAM_SILENCE: Duration = Duration::from_secs(3600);

pub struct Forwarder {
    backend: ArcSwap<Backend>,
    /// Tells this process from any other in `Via`.
    id: String,
    /// For large bodies while they are read, and until their first client has them.
    transit: Buffers,
    telemetry: Arc<Telemetry>,
    host_hint: HostHint,
}

impl Forwarder {
    pub fn new(backend: Backend, transit: Buffers, telemetry: Arc<Telemetry>) -> Self {
        let id = format!("{:08x}", fastrand::u32(..));
        Self {
            backend: ArcSwap::from_pointee(backend),
            id,
            transit,
            telemetry,
            host_hint: HostHint::default(),
        }
    }

    pub fn backend(&self) -> Arc<Backend> {
        self.backend.load_full()
    }

    /// Cheaper than [`Self::backend`], but not to be kept across a wait.
    pub fn borrow_backend(&self) -> Guard<Arc<Backend>> {
        self.backend.load()
    }

    /// Puts another in force. False if the old one's answers are not right for it.
    pub fn replace_backend(&self, backend: Backend) -> bool {
        let backend = Arc::new(backend);
        backend.continues(&self.backend.swap(backend.clone()))
    }

    /// Whether answers from `backend` are still right.
    pub fn is_in_force(&self, backend: &Backend) -> bool {
        self.backend.load().continues(backend)
    }

    /// Whether the backend has shown that it needs the client's `Host`, which it is not sent.
    pub fn needs_host(&self) -> bool {
        self.host_hint.is_given()
    }

    pub fn transit(&self) -> &Buffers {
        &self.transit
    }

    /// Whether `Via` says that the request has been through this process.
    pub fn has_passed(&self, headers: &HeaderMap) -> bool {
        let id = self.id.as_bytes();
        let names_us = |via: &HeaderValue| via.as_bytes().windows(id.len()).any(|part| part == id);
        headers.get_all(VIA).iter().any(names_us)
    }

    /// A request of our own has no `client`. Only a `repeatable` one is ever sent twice.
    pub async fn send(
        &self,
        backend: &Backend,
        mut request: Request<Body>,
        client: Option<IpAddr>,
        repeatable: bool,
    ) -> Result<Response<Incoming>, UpstreamError> {
        if backend.is_behind_tls {
            // Only a proxy that listens in the clear takes a client's word for it.
            request.headers_mut().insert(FORWARDED_PROTO, HeaderValue::from_static("https"));
        }
        let asked = Asked::of(&request, backend.upstream().headers());
        let preserve_host = backend.upstream().settings().preserve_host;
        address(&mut request, client, &self.id, preserve_host);
        let began = Instant::now();
        let answer = backend.upstream().send(request, repeatable).await;
        self.telemetry.counters().count_backend(answer.as_ref().err(), began.elapsed());
        let mut response = answer.inspect_err(|error| tracing::debug!("no answer: {error}"))?;
        // The version belongs to the connection; an HTTP/1.0 backend must not close the client's.
        *response.version_mut() = Version::HTTP_11;
        if response.status() != StatusCode::SWITCHING_PROTOCOLS {
            headers::strip_hop_by_hop(response.headers_mut());
            response.headers_mut().remove(UPGRADE);
        }
        backend.secrets.remove_from(response.headers_mut());
        if !preserve_host {
            self.host_hint.consider(&asked, &response, &backend.upstream().settings().urls);
        }
        redirects::rewrite(&mut response, &asked, backend.upstream());
        Ok(response)
    }

    /// Reads an answer's body whole, unless it is over `limit` or memory is short. One that quotes
    /// the proxy's own credential is not held either, so that it is never stored.
    pub async fn read(
        &self,
        backend: &Backend,
        body: Incoming,
        limit: usize,
    ) -> Result<Held, BodyError> {
        self.read_for(Duration::MAX, backend, body, limit).await
    }

    /// As [`Self::read`], but a body that is still coming after `patience` streams.
    pub async fn read_for(
        &self,
        patience: Duration,
        backend: &Backend,
        body: Incoming,
        limit: usize,
    ) -> Result<Held, BodyError> {
        let (limit, stall) = ((limit, Reason::AnswerTooLarge), backend.limits().body_stall);
        Ok(match Body::hold_for(patience, body, limit, stall, &self.transit).await? {
            Held::Whole(bytes, reservation) if backend.secrets.are_in(&bytes) => {
                Held::Streaming(Body::Whole(reservation.attach(bytes)), Reason::Private)
            }
            held => held,
        })
    }

    /// Checks the health of the backend's servers for as long as it is polled.
    pub async fn run(&self) {
        // The first check is of all, so that the log says at once if one is down.
        for is_first in std::iter::once(true).chain(std::iter::repeat(false)) {
            self.backend().upstream().check_health(is_first).await;
            tokio::time::sleep(self.backend().upstream().settings().health_interval).await;
        }
    }
}

/// An answer that goes to its client as it comes.
pub fn stream(response: Response<Incoming>, backend: &Backend) -> Response<Body> {
    let is_events = is_event_stream(response.headers());
    let stall = if is_events { EVENT_STREAM_SILENCE } else { backend.limits().body_stall };
    response.map(|body| Body::stream(body, stall))
}

/// Makes a client's request ours to send.
fn address(request: &mut Request<Body>, client: Option<IpAddr>, id: &str, preserve_host: bool) {
    let version = match std::mem::replace(request.version_mut(), Version::HTTP_11) {
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        _ => "1.1",
    };
    let length = request.body().size_hint().exact();
    let expects_body = matches!(*request.method(), Method::POST | Method::PUT | Method::PATCH);
    let headers = request.headers_mut();
    append(headers, VIA, &[version, " rafaga (", id, ")"]);
    if let Some(client) = client {
        append(headers, FORWARDED_FOR, &[&client.to_string()]);
    }
    if !preserve_host {
        headers.remove(HOST);
    }
    headers.remove(EXPECT);
    // Said outright, since hyper would take a GET of unknown length for one with no body.
    let declared = headers.remove(CONTENT_LENGTH).is_some();
    match length {
        Some(0) if !declared && !expects_body => None,
        Some(length) => headers.insert(CONTENT_LENGTH, length.into()),
        None => headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
    };
    if headers.contains_key(UPGRADE) {
        headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    }
}
