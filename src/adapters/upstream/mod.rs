//! The way to the backend: pooled connections behind a tower stack that bounds the load.
//!
//! ```text
//! shed (in flight + waiting) -> retry (within a budget) -> limit (in flight) -> pool
//! ```

mod address;
mod body;
mod buffers;
mod connections;
mod error;
mod header_lines;
mod own_headers;
mod pool;
mod retry;
mod settings;
mod short_reads;
mod tls;
mod trust;

use std::sync::Arc;

use http::{HeaderMap, Method, Request, Response};
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tower::util::BoxCloneSyncService;
use tower::{BoxError, ServiceBuilder, ServiceExt};

pub use address::Address;
pub use body::{Body, BodyError, Held};
pub use buffers::{Buffers, LARGE, Reservation, offload};
pub use error::{UpstreamError, root_cause};
pub use header_lines::HeaderLines;
pub use pool::{Health, Withdrawal};
pub use retry::Retried;
pub use settings::Settings;
pub use short_reads::{LONGEST_READ, poll_short_read};
pub use tls::{crypto, read_certificates};

use crate::domain::query::Key;
use crate::support::units::Invalid;
use connections::Reuse;
use pool::{Attempt, Pool};
use tls::Tls;

/// Requests that may wait for the backend, for each one that may be in flight.
const WAITING_PER_SLOT: usize = 4;

pub struct Upstream {
    pool: Arc<Pool>,
    stack: BoxCloneSyncService<Attempt, Response<hyper::body::Incoming>, BoxError>,
    /// An upload holds its slot for as long as its client takes, so uploads get half of them.
    uploads: Semaphore,
    identity: Option<Key>,
    settings: Settings,
}

impl Upstream {
    /// Reads the files that the settings name, and opens no socket.
    pub fn new(settings: &Settings) -> Result<Self, Invalid> {
        let (tls, headers) = (Tls::new(settings)?, own_headers::parse(&settings.headers)?);
        let identity = identity(settings, &headers, &tls);
        let pool = Arc::new(Pool::new(settings, &tls, headers));
        let send = tower::service_fn({
            let pool = pool.clone();
            move |attempt| pool.clone().send(attempt)
        });
        let waiting = settings.max_waiting.unwrap_or(WAITING_PER_SLOT * settings.max_in_flight);
        let limited = ServiceBuilder::new().concurrency_limit(settings.max_in_flight).service(send);
        let stack = ServiceBuilder::new()
            .load_shed()
            .concurrency_limit(settings.max_in_flight + waiting)
            .retry(retry::Policy::new(settings))
            // The wait for a slot is inside the call; as unreadiness, it would be shed.
            .service_fn(move |attempt| limited.clone().oneshot(attempt));
        Ok(Self {
            pool,
            stack: BoxCloneSyncService::new(stack),
            uploads: Semaphore::new(settings.max_in_flight.div_ceil(2)),
            identity,
            settings: settings.clone(),
        })
    }

    /// Sends a request whose target is a path. Only a `repeatable` one is ever sent twice.
    pub async fn send(
        &self,
        mut request: Request<Body>,
        repeatable: bool,
    ) -> Result<Response<hyper::body::Incoming>, UpstreamError> {
        if request.method() == Method::TRACE && !self.headers().is_empty() {
            return Err(UpstreamError::Unsendable("TRACE would show upstream.headers".into()));
        }
        own_headers::impose(self.headers(), request.headers_mut());
        let _upload = match request.body() {
            Body::Whole(_) => None,
            Body::Stream(_) => {
                let turn = tokio::time::timeout(self.settings.timeout, self.uploads.acquire());
                Some(turn.await.map_err(|_| UpstreamError::Overloaded)?)
            }
        };
        let attempt =
            Attempt { request, repeatable, reuse: Reuse::Allowed, queued: Instant::now() };
        // A task that has used up its turn finds every semaphore pending, which would look like
        // overload to the shedder.
        let answer = tokio::task::coop::unconstrained(self.stack.clone().oneshot(attempt)).await;
        answer.map_err(|error| error.downcast().map_or(UpstreamError::Overloaded, |error| *error))
    }

    /// Sends a request of our own to one server, past the queue: it must not wait behind clients.
    /// Its headers win over `upstream.headers`, since the watch may need a stronger key.
    pub async fn send_to(
        &self,
        server: usize,
        request: Request<Body>,
    ) -> Result<Response<hyper::body::Incoming>, UpstreamError> {
        self.pool.send_aside(server, request).await
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Those of `upstream.headers`.
    pub fn headers(&self) -> &HeaderMap {
        self.pool.headers()
    }

    /// A hash of how the proxy presents itself, which may decide what the backend answers.
    /// `None` if it has no headers, certificate or server name of its own.
    pub fn identity(&self) -> Option<Key> {
        self.identity
    }

    /// Whether a background fetch would leave room for clients.
    pub fn has_spare_room(&self) -> bool {
        self.pool.in_flight() < self.settings.max_in_flight.div_ceil(2)
    }

    pub async fn check_health(&self, of_all: bool) {
        self.pool.check_health(of_all).await;
    }

    pub fn health(&self) -> Vec<Health> {
        self.pool.health()
    }
}

fn identity(settings: &Settings, headers: &HeaderMap, tls: &Tls) -> Option<Key> {
    let mut lines: Vec<_> = headers.iter().collect();
    lines.sort_by_key(|(name, _)| name.as_str());
    let name = settings.server_name.as_deref().unwrap_or_default();
    let mut parts = vec![name.as_bytes(), tls.client_certificate()];
    parts.extend(lines.iter().flat_map(|(name, value)| [name.as_ref(), value.as_bytes()]));
    parts.iter().any(|part| !part.is_empty()).then(|| Key::of(&parts))
}
