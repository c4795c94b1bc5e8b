//! Requests that pass the cache by, and the tunnels that some of them open.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::header::CONNECTION;
use http::{HeaderValue, Request, StatusCode};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::reply::Reply;
use crate::adapters::forward::{self, Backend, Forwarder};
use crate::adapters::telemetry::CacheStatus;
use crate::adapters::upstream::{Body, UpstreamError};

use crate::support::reason::Reason;

const LONGEST_TUNNEL: Duration = Duration::from_secs(24 * 3600);

pub struct Bypass {
    forwarder: Arc<Forwarder>,

    /// Upgraded connections have left the server's count, and are bounded here.
    tunnels: Arc<Semaphore>,
    stopping: CancellationToken,
}

impl Bypass {
    pub fn new(forwarder: Arc<Forwarder>, stopping: CancellationToken) -> Self {
        let tunnels = Arc::new(Semaphore::new(forwarder.backend().limits().connections));
        Self { forwarder, tunnels, stopping }
    }

    pub async fn forward(
        &self,
        mut request: Request<Body>,
        reason: Reason,
        backend: &Backend,
        client: IpAddr,
    ) -> Reply {
        let status = CacheStatus::Bypass(reason);
        let upgrade =
            request.extensions_mut().remove::<OnUpgrade>().filter(|_| reason == Reason::Upgrade);
        // A cursor moves each time that it is read, and a route may hide a write behind a GET.
        let has_effect =
            matches!(reason, Reason::Scroll | Reason::Async | Reason::Write | Reason::Route);
        let repeatable = request.method().is_idempotent() && !has_effect;
        let mut response =
            match self.forwarder.send(backend, request, Some(client), repeatable).await {
                Ok(response) => response,
                Err(error) => return Reply::failure(&error, status),
            };

        if let Some(upgrade) =
            upgrade.filter(|_| response.status() == StatusCode::SWITCHING_PROTOCOLS)
        {
            let Ok(place) = self.tunnels.clone().try_acquire_owned() else {
                return Reply::failure(&UpstreamError::Overloaded, status);
            };
            let tunnel = tunnel(upgrade, hyper::upgrade::on(&mut response));
            let tunnel = self.stopping.clone().run_until_cancelled_owned(tunnel);
            tokio::spawn(async move {
                let _ = tokio::time::timeout(LONGEST_TUNNEL, tunnel).await;
                drop(place);
            });
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("upgrade"));
        }
        let mut response = forward::stream(response, backend);
        if reason == Reason::Stream {
            response.body_mut().allow_silence(forward::EVENT_STREAM_SILENCE);
        }
        Reply { response, status }
    }
}

async fn tunnel(client: OnUpgrade, backend: OnUpgrade) {
    if let Ok((client, backend)) = tokio::try_join!(client, backend) {
        let (mut client, mut backend) = (TokioIo::new(client), TokioIo::new(backend));
        if let Err(error) = tokio::io::copy_bidirectional(&mut client, &mut backend).await {
            tracing::debug!("a tunnel broke: {error}");
        }
    }
}
