//! Letting a page on another origin read the proxy's own errors, if the backend lets it read answers.
//!
//! The proxy has no policy of its own. It only repeats what the backend has told that very origin.

use std::time::Duration;

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, HOST, ORIGIN, VARY,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode, Uri};

use super::reply::Reply;
use crate::adapters::telemetry::CacheStatus;
use crate::adapters::upstream::Body;
use crate::domain::cache::PackedHeaders;
use crate::domain::query::Key;
use crate::support::recent::{Recent, recent};
use crate::support::time::{Clock, Time};

const REMEMBERED: u64 = 1024;
const LARGEST_PERMISSION: usize = 2048;
/// The longest that any browser keeps a preflight's answer.
const LIFETIME: Duration = Duration::from_secs(24 * 3600);
const PERMITTING: [HeaderName; 4] = [
    ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_ALLOW_CREDENTIALS,
    ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_HEADERS,
];

/// What is kept of a request that names its origin, until it is answered.
pub struct CorsRequest {
    origin: HeaderValue,
    host: Option<HeaderValue>,
    uri: Uri,
    /// The method and the headers that a preflight asks about.
    preflight: Option<Key>,
}

impl CorsRequest {
    pub fn of<B>(request: &Request<B>) -> Option<Box<Self>> {
        let headers = request.headers();
        let origin = headers.get(ORIGIN)?.clone();
        let preflight = || {
            let method = headers.get(ACCESS_CONTROL_REQUEST_METHOD)?.as_bytes();
            let names = headers.get_all(ACCESS_CONTROL_REQUEST_HEADERS).iter();
            let asked = [method].into_iter().chain(names.map(HeaderValue::as_bytes));
            Some(Key::of(&asked.collect::<Vec<_>>()))
        };
        let preflight = if request.method() == Method::OPTIONS { preflight() } else { None };
        let (host, uri) = (headers.get(HOST).cloned(), request.uri().clone());
        Some(Box::new(Self { origin, host, uri, preflight }))
    }

    /// Leave to read an error holds for the whole host. A preflight lets a request be sent, so its
    /// answer holds only for the same question.
    fn key(&self) -> Key {
        let authority = self.uri.authority().map(|name| name.as_str().as_bytes());
        let host = authority.or(self.host.as_ref().map(HeaderValue::as_bytes)).unwrap_or_default();
        let origin = self.origin.as_bytes();
        match self.preflight {
            Some(asked) => Key::of(&[host, origin, self.uri.path().as_bytes(), &asked.to_bytes()]),
            None => Key::of(&[host, origin]),
        }
    }

    fn path(&self) -> Key {
        Key::of(&[self.uri.path().as_bytes()])
    }

    fn is_allowed_by(&self, answer: &HeaderMap) -> bool {
        let mut allowed = answer.get_all(ACCESS_CONTROL_ALLOW_ORIGIN).iter();
        allowed.next().is_some_and(|only| only == "*" || only == self.origin)
            && allowed.next().is_none()
    }
}

#[derive(Clone)]
struct Permission {
    headers: PackedHeaders,
    /// Where it was last given. A backend may allow an origin on some paths alone, so only a refusal
    /// here takes it back.
    path: Key,
    until: Time,
}

pub struct Cors {
    permissions: Recent<Key, Permission>,
    clock: Clock,
}

impl Cors {
    pub fn new(clock: Clock) -> Self {
        Self { permissions: recent(REMEMBERED), clock }
    }

    /// Another backend may allow other origins.
    pub fn forget(&self) {
        self.permissions.invalidate_all();
    }

    /// Learns from the backend's answers, and repeats that on the proxy's own.
    pub fn apply(&self, request: &CorsRequest, reply: &mut Reply) {
        if reply.is_own() {
            self.repeat(request, &mut reply.response);
        } else if !matches!(reply.status, CacheStatus::Hit { .. }) {
            self.learn(request, &reply.response);
        }
    }

    fn learn(&self, request: &CorsRequest, answer: &Response<Body>) {
        let (key, path, status) = (request.key(), request.path(), answer.status());
        let permitting = answer.headers().iter().filter(|(name, _)| PERMITTING.contains(name));
        let headers = PackedHeaders::new(permitting);
        let is_allowed = request.is_allowed_by(answer.headers())
            && (request.preflight.is_none() || status.is_success())
            && headers.size() <= LARGEST_PERMISSION;
        // An error page often lacks the headers, whoever asks.
        let is_telling = match request.preflight {
            Some(_) => !status.is_server_error(),
            None => status.is_success() || status == StatusCode::FORBIDDEN,
        };
        if is_allowed {
            let until = self.clock.now() + LIFETIME;
            self.permissions.insert(key, Permission { headers, path, until });
        } else if is_telling && self.permissions.get(&key).is_some_and(|old| old.path == path) {
            self.permissions.invalidate(&key);
        }
    }

    fn repeat(&self, request: &CorsRequest, response: &mut Response<Body>) {
        let known = self.permissions.get(&request.key());
        let Some(permission) = known.filter(|known| self.clock.now() < known.until) else { return };
        // After a failed preflight a browser sends nothing, and its page learns nothing.
        if request.preflight.is_some() && matches!(response.status().as_u16(), 502..=504) {
            *response = Response::new(Body::empty());
            *response.status_mut() = StatusCode::NO_CONTENT;
            response.headers_mut().insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("0"));
        }
        permission.headers.append_to(response.headers_mut());
        response.headers_mut().insert(VARY, HeaderValue::from_static("origin"));
    }
}
