//! A response with what the cache did to get it, and the responses that the proxy makes itself.

use std::fmt;

use http::header::{CONTENT_TYPE, RETRY_AFTER, VIA, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Response, StatusCode};

use crate::adapters::telemetry::CacheStatus;
use crate::adapters::upstream::{Body, UpstreamError};
use crate::support::reason::Reason;

pub struct Reply {
    pub response: Response<Body>,
    pub status: CacheStatus,
}

/// Marks a response that the proxy made itself.
#[derive(Clone)]
struct Own;

impl Reply {
    /// An answer of our own, in plain text.
    pub fn text(code: StatusCode, cause: &dyn fmt::Display, status: CacheStatus) -> Self {
        let mut response = Response::new(Body::Whole(format!("rafaga: {cause}\n").into()));
        *response.status_mut() = code;
        response.extensions_mut().insert(Own);
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
        headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        if code == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        }
        Self { response, status }
    }

    pub fn refusal(code: StatusCode, reason: Reason, cause: &str) -> Self {
        Self::text(code, &cause, CacheStatus::Bypass(reason))
    }

    pub fn failure(error: &UpstreamError, status: CacheStatus) -> Self {
        Self::text(error.status(), error, status)
    }

    pub fn is_own(&self) -> bool {
        self.response.extensions().get::<Own>().is_some()
    }

    pub fn into_response(self) -> Response<Body> {
        let Self { mut response, status } = self;
        let headers = response.headers_mut();
        status.append_to(headers);
        if !matches!(status, CacheStatus::Hit { .. }) {
            headers.append(VIA, HeaderValue::from_static("1.1 rafaga"));
        }
        response
    }
}
