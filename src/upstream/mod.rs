//! The way to the backend: pooled connections behind a tower stack that bounds the load.
//!
//! ```text
//! shed (in flight + waiting) -> retry (within a budget) -> limit (in flight) -> pool
//! ```

mod body;
mod buffers;
mod error;
mod pool;
mod retry;
mod settings;
mod tls;

use std::sync::Arc;

use http::{Request, Response};
use tokio::sync::Semaphore;
use tokio::time::Instant;
use tower::util::BoxCloneSyncService;
use tower::{BoxError, ServiceBuilder, ServiceExt};

pub use body::{Body, BodyError, Held};
pub use buffers::{Buffers, Reservation, offload};
pub use error::{UpstreamError, root_cause};
pub use pool::Health;
pub use retry::Retried;
pub use settings::{Address, Settings};
pub use tls::{crypto, read_certificates};

use pool::{Attempt, Pool};

/// Requests that may wait for the backend, for each one that may be in flight.
const WAITING_PER_SLOT: usize = 4;

pub struct Upstream {
    pool: Arc<Pool>,
    stack: BoxCloneSyncService<Attempt, Response<hyper::body::Incoming>, BoxError>,
    /// An upload holds its slot for as long as its client takes, so uploads get half of them.
    uploads: Semaphore,
    settings: Settings,
}

impl Upstream {
    /// The error says what is wrong with `upstream.ca_file`.
    pub fn new(settings: &Settings) -> Result<Self, String> {
        let pool = Arc::new(Pool::new(settings)?);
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
            settings: settings.clone(),
        })
    }

    /// Sends a request whose target is a path. Only a `repeatable` one is ever sent twice.
    pub async fn send(
        &self,
        request: Request<Body>,
        repeatable: bool,
    ) -> Result<Response<hyper::body::Incoming>, UpstreamError> {
        let _upload = match request.body() {
            Body::Whole(_) => None,
            Body::Stream(_) => {
                let turn = tokio::time::timeout(self.settings.timeout, self.uploads.acquire());
                Some(turn.await.map_err(|_| UpstreamError::Overloaded)?)
            }
        };
        let attempt = Attempt { request, repeatable, queued: Instant::now() };
        // A task that has used up its turn finds every semaphore pending, which would look like
        // overload to the shedder.
        let answer = tokio::task::coop::unconstrained(self.stack.clone().oneshot(attempt)).await;
        answer.map_err(|error| error.downcast().map_or(UpstreamError::Overloaded, |error| *error))
    }

    /// Sends a request of our own to one server, past the queue: it must not wait behind clients.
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

    /// Whether a background fetch would leave room for clients.
    pub fn has_spare_room(&self) -> bool {
        self.pool.in_flight() < self.settings.max_in_flight.div_ceil(2)
    }

    pub async fn check_health(&self) {
        self.pool.check_health().await;
    }

    pub fn health(&self) -> Vec<Health> {
        self.pool.health()
    }
}
