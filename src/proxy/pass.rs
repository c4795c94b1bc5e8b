//! Forwarding: every request to the backend goes through here, and a bypass through nothing else.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::header::{CONNECTION, CONTENT_TYPE, UPGRADE};
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::time::Instant;

use super::status::{CacheStatus, Reply};
use super::{Proxy, Setup, headers};
use crate::reason::Reason;
use crate::upstream::{Body, UpstreamError};

/// An event stream is quiet for as long as nothing happens.
const EVENT_STREAM_SILENCE: Duration = Duration::from_secs(3600);
const LONGEST_TUNNEL: Duration = Duration::from_secs(24 * 3600);

pub fn is_event_stream(headers: &HeaderMap) -> bool {
    headers
        .get(CONTENT_TYPE)
        .is_some_and(|media| media.as_bytes().starts_with(b"text/event-stream"))
}

impl Proxy {
    pub(super) async fn forward(
        &self,
        mut request: Request<Body>,
        setup: &Setup,
        client: Option<IpAddr>,
        repeatable: bool,
    ) -> Result<Response<Incoming>, UpstreamError> {
        headers::address(&mut request, client, &self.id, setup.settings.upstream.preserve_host);
        let began = Instant::now();
        let answer = setup.upstream.send(request, repeatable).await;
        self.stats.count_backend(answer.as_ref().err(), began.elapsed());
        let mut response = answer.inspect_err(|error| tracing::debug!("no answer: {error}"))?;
        // The version belongs to the connection; an HTTP/1.0 backend must not close the client's.
        *response.version_mut() = Version::HTTP_11;
        if response.status() != StatusCode::SWITCHING_PROTOCOLS {
            headers::strip_hop_by_hop(response.headers_mut());
            response.headers_mut().remove(UPGRADE);
        }
        Ok(response)
    }

    pub(super) fn stream(&self, response: Response<Incoming>, setup: &Setup) -> Response<Body> {
        let is_events = is_event_stream(response.headers());
        let stall = if is_events { EVENT_STREAM_SILENCE } else { setup.settings.limits.body_stall };
        response.map(|body| Body::stream(body, stall))
    }

    pub(super) async fn bypass(
        &self,
        mut request: Request<Body>,
        reason: Reason,
        setup: Arc<Setup>,
        client: IpAddr,
    ) -> Reply {
        let status = CacheStatus::Bypass(reason);
        let upgrade =
            request.extensions_mut().remove::<OnUpgrade>().filter(|_| reason == Reason::Upgrade);
        // A cursor moves each time that it is read, and a route may hide a write behind a GET.
        let has_effect =
            matches!(reason, Reason::Scroll | Reason::Async | Reason::Write | Reason::Route);
        let repeatable = request.method().is_idempotent() && !has_effect;
        let mut response = match self.forward(request, &setup, Some(client), repeatable).await {
            Ok(response) => response,
            Err(error) => return Reply::failure(&error, status),
        };
        if reason == Reason::Task {
            // The client may now know that its write is done, before our own poll does.
            self.ledger.fence();
        }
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
        Reply { response: self.stream(response, &setup), status }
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
