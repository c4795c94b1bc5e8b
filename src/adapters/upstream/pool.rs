//! The backend's servers: which of them are up, and which gets the next request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed};

use http::{HeaderMap, Request, Response, Uri};
use hyper::body::Incoming;
use serde::Serialize;
use tokio::net::{TcpStream, UnixStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::connections::{Connections, Reuse};
use super::tls::Tls;
use super::{Address, Body, Settings, UpstreamError, own_headers};

/// Broken answers in a row that take a server out. One refused connection or time-out does too.
const FAILURES_TO_GO_DOWN: u32 = 3;

pub struct Attempt {
    pub request: Request<Body>,
    pub repeatable: bool,
    pub reuse: Reuse,
    pub queued: Instant,
}

/// An extension by which a request that is still waiting for its turn is called off.
#[derive(Clone)]
pub struct Withdrawal(pub CancellationToken);

/// `None` for a request whose body streams, and so can be sent only once.
pub fn copy(request: &Request<Body>) -> Option<Request<Body>> {
    let Body::Whole(bytes) = request.body() else { return None };
    let mut copy = Request::new(Body::Whole(bytes.clone()));
    *copy.method_mut() = request.method().clone();
    *copy.uri_mut() = request.uri().clone();
    *copy.headers_mut() = request.headers().clone();
    *copy.extensions_mut() = request.extensions().clone();
    Some(copy)
}

#[derive(Clone, Debug, Serialize)]
pub struct Health {
    pub url: String,
    pub up: bool,
    pub in_flight: usize,
}

struct Server {
    address: Address,
    connections: Connections,
    down: AtomicBool,
    /// It has taken a request and failed it, so that taking a connection proves nothing.
    fails_requests: AtomicBool,
    /// The next request that can be repeated elsewhere is to find out if it still fails them.
    is_on_trial: AtomicBool,
    failures: AtomicU32,
    in_flight: AtomicUsize,
}

impl Server {
    fn succeeded(&self) {
        self.failures.store(0, Relaxed);
        self.fails_requests.store(false, Relaxed);
        self.is_on_trial.store(false, Relaxed);
        if self.down.swap(false, Relaxed) {
            tracing::info!(upstream = %self.address, "the backend is up again");
        }
    }

    /// With no health path, a connection is all that a check can try.
    fn took_connection(&self) {
        if self.fails_requests.load(Relaxed) {
            self.is_on_trial.store(self.in_flight.load(Relaxed) == 0, Relaxed);
        } else {
            self.succeeded();
        }
    }

    fn failed_request(&self, weight: u32, cause: &dyn std::fmt::Display) {
        self.fails_requests.store(true, Relaxed);
        self.failed(weight, cause);
    }

    fn failed(&self, weight: u32, cause: &dyn std::fmt::Display) {
        let failures = self.failures.fetch_add(weight, Relaxed).saturating_add(weight);
        if failures >= FAILURES_TO_GO_DOWN && !self.down.swap(true, Relaxed) {
            tracing::warn!(upstream = %self.address, "the backend is down: {cause}");
        }
    }
}

struct InFlight<'a>(&'a Server);

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Relaxed);
    }
}

pub struct Pool {
    headers: HeaderMap,
    servers: Vec<Server>,
    turn: AtomicUsize,
    settings: Settings,
}

impl Pool {
    pub fn new(settings: &Settings, tls: &Tls, headers: HeaderMap) -> Self {
        let servers = settings.urls.iter().map(|address| Server {
            address: address.clone(),
            connections: Connections::new(address, settings, tls),
            down: false.into(),
            fails_requests: false.into(),
            is_on_trial: false.into(),
            failures: 0.into(),
            in_flight: 0.into(),
        });
        Self { headers, servers: servers.collect(), turn: 0.into(), settings: settings.clone() }
    }

    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    /// A request that found no connection was never sent, so even a write tries the others, unless
    /// its body is streamed.
    pub async fn send(
        self: Arc<Self>,
        attempt: Attempt,
    ) -> Result<Response<Incoming>, UpstreamError> {
        if attempt.queued.elapsed() > self.settings.timeout {
            return Err(UpstreamError::Overloaded);
        }
        let mut request = attempt.request;
        let mut untried = self.in_order();
        let takes_trial = |server: &&Server| {
            server.is_on_trial.load(Relaxed) && server.is_on_trial.swap(false, Relaxed)
        };
        if attempt.repeatable
            && let Some(place) = untried.iter().position(takes_trial)
        {
            untried[place..].rotate_left(1);
        }
        while let Some(server) = untried.pop() {
            if request.extensions().get().is_some_and(|Withdrawal(token)| token.is_cancelled()) {
                return Err(UpstreamError::Overloaded);
            }
            let spare = if untried.is_empty() { None } else { copy(&request) };
            match (self.send_to(server, request, attempt.reuse).await, spare) {
                (Err(UpstreamError::Unreachable(_)), Some(spare)) => request = spare,
                (answer, _) => return answer,
            }
        }
        Err(UpstreamError::Unreachable("no upstream is set".into()))
    }

    /// The best comes last: up, with no recent failure and least in flight; ties go round.
    /// A server that is down is still tried when no other is left.
    fn in_order(&self) -> Vec<&Server> {
        let mut servers: Vec<_> = self.servers.iter().collect();
        servers.rotate_left(self.turn.fetch_add(1, Relaxed) % self.servers.len().max(1));
        servers.sort_by_cached_key(|server| {
            let failures = server.failures.load(Relaxed).min(FAILURES_TO_GO_DOWN);
            std::cmp::Reverse((failures, server.in_flight.load(Relaxed)))
        });
        servers
    }

    async fn send_to(
        &self,
        server: &Server,
        mut request: Request<Body>,
        reuse: Reuse,
    ) -> Result<Response<Incoming>, UpstreamError> {
        let uri = server.address.join(request.uri());
        *request.uri_mut() = uri.map_err(|error| UpstreamError::Unsendable(error.to_string()))?;
        server.in_flight.fetch_add(1, Relaxed);
        let _in_flight = InFlight(server);

        // The backend's time runs from the last of an upload, however long that took.
        let upload = request.body_mut().watch();
        let mut answer = server.connections.send(request, reuse);
        let mut since = Instant::now();
        let answer = loop {
            if let Ok(answer) = timeout_at(since + self.settings.timeout, &mut answer).await {
                break answer.map_err(UpstreamError::from);
            }
            match upload.as_ref().map(|moved| *moved.lock()).filter(|moved| *moved > since) {
                Some(moved) => since = moved,
                None => break Err(UpstreamError::Timeout),
            }
        };
        match &answer {
            Ok(answer) if is_unavailable(answer) => server.failed_request(1, &answer.status()),
            Ok(_) => server.succeeded(),
            Err(error @ UpstreamError::Broken(_)) => {
                server.connections.distrust();
                server.failed_request(1, error);
            }
            // It speaks of one page, and the server is there to send it.
            Err(UpstreamError::Malformed(_)) => {}
            // An upload that times out may be the client's fault.
            Err(UpstreamError::Timeout) if upload.is_some() => {}
            Err(UpstreamError::Unsendable(_)) => {}
            Err(error @ UpstreamError::Timeout) => {
                server.failed_request(FAILURES_TO_GO_DOWN, error)
            }
            Err(error) => server.failed(FAILURES_TO_GO_DOWN, error),
        }
        answer
    }

    /// Says nothing of the server's health, and has no time limit of its own.
    pub async fn send_aside(
        &self,
        server: usize,
        mut request: Request<Body>,
    ) -> Result<Response<Incoming>, UpstreamError> {
        let unsendable =
            |cause: &dyn std::fmt::Display| UpstreamError::Unsendable(cause.to_string());
        let server = self.servers.get(server).ok_or_else(|| unsendable(&"no such server"))?;
        *request.uri_mut() =
            server.address.locate(request.uri()).map_err(|error| unsendable(&error))?;
        own_headers::supply(&self.headers, request.headers_mut());
        Ok(server.connections.send(request, Reuse::Allowed).await?)
    }

    /// Asks each server for the health path. With none set, it only tries to connect to those
    /// that have failed, so a backend sees no request that a client did not make.
    pub async fn check_health(self: &Arc<Self>, of_all: bool) {
        let mut checks = JoinSet::new();
        for (place, server) in self.servers.iter().enumerate() {
            if of_all || self.settings.health_path.is_some() || server.failures.load(Relaxed) > 0 {
                let pool = self.clone();
                checks.spawn(async move {
                    let server = &pool.servers[place];
                    match timeout(pool.settings.connect_timeout, pool.probe(server)).await {
                        Ok(Ok(())) if pool.settings.health_path.is_some() => server.succeeded(),
                        Ok(Ok(())) => server.took_connection(),
                        Ok(Err(cause)) => {
                            // Whatever takes a connection after a refusal has been started anew.
                            server.fails_requests.store(false, Relaxed);
                            server.failed(FAILURES_TO_GO_DOWN, &cause);
                        }
                        Err(_) => server.failed(FAILURES_TO_GO_DOWN, &"the health check timed out"),
                    }
                });
            }
        }
        while checks.join_next().await.is_some() {}
    }

    async fn probe(&self, server: &Server) -> Result<(), tower::BoxError> {
        let Some(path) = &self.settings.health_path else {
            match server.address.socket() {
                Some(path) => drop(UnixStream::connect(path).await?),
                None => drop(TcpStream::connect(server.address.host_and_port()).await?),
            }
            return Ok(());
        };
        let mut request =
            Request::get(server.address.join(&path.parse::<Uri>()?)?).body(Body::empty())?;
        *request.headers_mut() = self.headers.clone();
        // A kept connection that has died says nothing of the server.
        let answer = server.connections.send(request, Reuse::Never).await;
        let status = answer.map_err(UpstreamError::from)?.status();
        // We may have no credential to show, so a refusal is a sign of life.
        if status.is_server_error() {
            Err(format!("the health check gave {status}").into())
        } else {
            Ok(())
        }
    }

    pub fn in_flight(&self) -> usize {
        self.servers.iter().map(|server| server.in_flight.load(Relaxed)).sum()
    }

    pub fn health(&self) -> Vec<Health> {
        let health = |server: &Server| Health {
            url: server.address.to_string(),
            up: !server.down.load(Relaxed),
            in_flight: server.in_flight.load(Relaxed),
        };
        self.servers.iter().map(health).collect()
    }
}

/// Whether the status speaks of the server rather than of the request.
pub fn is_unavailable<B>(answer: &Response<B>) -> bool {
    matches!(answer.status().as_u16(), 502..=504)
}
