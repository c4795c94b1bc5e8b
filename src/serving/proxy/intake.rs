//! Admitting a request: its limits, its hop-by-hop headers, and its body if that is worth holding.

use http::header::{CONNECTION, HOST};
use http::{HeaderValue, Method, Request, StatusCode, Version};
use hyper::body::{Body as _, Incoming};

use super::outline::Outline;
use super::reply::Reply;
use crate::adapters::forward::{Backend, Forwarder};
use crate::adapters::upstream::{Body, BodyError, Buffers, Held};
use crate::domain::engine::{Payload, Plan, Planner};
use crate::support::headers;
use crate::support::limits::Limits;
use crate::support::reason::Reason;

pub struct Admitted {
    pub request: Request<Body>,
    /// Why it can't be planned as a whole, if it can't.
    streaming: Option<Reason>,
    /// The node can't tell what its fleet has purged, so it must not use its cache.
    pub is_cut_off: bool,
}

impl Admitted {
    pub fn bodiless(request: Request<Incoming>, upgrades: bool) -> Self {
        Self {
            request: request.map(|_| Body::empty()),
            is_cut_off: false,
            streaming: upgrades.then_some(Reason::Upgrade),
        }
    }

    pub fn plan(&self, planner: &Planner) -> Plan {
        let head = (&self.request).into();
        match (self.streaming, self.request.body()) {
            (None, Body::Whole(bytes)) => planner.plan_again(head, bytes),
            // A backend may ignore the upgrade and apply the write.
            (Some(Reason::Upgrade), _) => match planner.plan(head, Payload::Whole(b"")) {
                write @ Plan::Write(_) => write,
                _ => Plan::Bypass(Reason::Upgrade),
            },
            (reason, _) => {
                planner.plan(head, Payload::Streaming(reason.unwrap_or(Reason::RequestBody)))
            }
        }
    }
}

fn refusal(status: StatusCode, cause: &str) -> Box<Reply> {
    Box::new(Reply::refusal(status, Reason::BadRequest, cause))
}

/// True if the request asks to upgrade its connection.
pub fn admit(
    request: &mut Request<Incoming>,
    outline: &Outline,
    limits: &Limits,
    forwarder: &Forwarder,
) -> Result<bool, Box<Reply>> {
    check(request, outline, limits)?;
    if outline.has_via && forwarder.has_passed(request.headers()) {
        let cause = "this request has been here before; does the upstream lead back to the proxy?";
        return Err(Box::new(Reply::refusal(StatusCode::LOOP_DETECTED, Reason::Loop, cause)));
    }
    if let Some(host) = request.uri().authority().map(|name| HeaderValue::from_str(name.as_str())) {
        request
            .headers_mut()
            .insert(HOST, host.map_err(|_| refusal(StatusCode::BAD_REQUEST, "bad host"))?);
    }
    if request.version() == Version::HTTP_2 {
        headers::join_cookies(request.headers_mut());
    }
    // Before the plan, so that `Connection` can't name a header that is in the key and so keep
    // it from the backend.
    if outline.has_other_hop_by_hop {
        return Ok(headers::strip_hop_by_hop(request.headers_mut()));
    }
    if outline.has_plain_connection {
        request.headers_mut().remove(CONNECTION);
    }
    Ok(false)
}

/// A short body is read before it takes a place at the backend, so a slow client can't hold one.
pub async fn take_body(
    mut request: Request<Incoming>,
    upgrades: bool,
    backend: &Backend,
    transit: &Buffers,
) -> Result<Admitted, Box<Reply>> {
    let Limits { search_body, body_stall, .. } = *backend.limits();
    if request.body().is_end_stream() {
        return Ok(Admitted::bodiless(request, upgrades));
    }
    request.headers_mut().remove(http::header::UPGRADE);
    let is_sized = request.body().size_hint().exact().is_some();
    if !is_sized && !backend.planner().needs_body((&request).into()) {
        let request = request.map(|body| Body::stream(body, body_stall));
        return Ok(Admitted { request, is_cut_off: false, streaming: Some(Reason::RequestBody) });
    }
    let (parts, body) = request.into_parts();
    let limit = (search_body, Reason::BodyTooLarge);
    let (body, streaming) = match Body::hold(body, limit, body_stall, transit).await {
        Ok(Held::Whole(bytes, reservation)) => (Body::Whole(reservation.attach(bytes)), None),
        Ok(Held::Streaming(body, reason)) => (body, Some(reason)),
        Err(BodyError::Stalled) => {
            return Err(refusal(StatusCode::REQUEST_TIMEOUT, "the request's body stalled"));
        }
        Err(BodyError::Broken(cause)) => {
            return Err(refusal(
                StatusCode::BAD_REQUEST,
                &format!("the request's body broke off: {cause}"),
            ));
        }
    };
    Ok(Admitted { request: Request::from_parts(parts, body), is_cut_off: false, streaming })
}

fn check<B>(request: &Request<B>, outline: &Outline, limits: &Limits) -> Result<(), Box<Reply>> {
    let target = request.uri().path_and_query().map_or("", |target| target.as_str());
    if target.len() > limits.target {
        Err(refusal(StatusCode::URI_TOO_LONG, "the target is over limits.target"))
    } else if outline.size > limits.headers {
        Err(refusal(
            StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            "the headers are over limits.headers",
        ))
    } else if outline.hosts > 1 {
        Err(refusal(StatusCode::BAD_REQUEST, "there is more than one Host header"))
    } else if outline.has_other_coding {
        Err(refusal(StatusCode::NOT_IMPLEMENTED, "the only transfer coding supported is chunked"))
    } else if request.method() == Method::CONNECT {
        Err(refusal(StatusCode::METHOD_NOT_ALLOWED, "this is a reverse proxy; it does not CONNECT"))
    } else if !request.uri().path().starts_with('/') && request.method() != Method::OPTIONS {
        Err(refusal(StatusCode::BAD_REQUEST, "the target is not a path"))
    } else {
        Ok(())
    }
}
