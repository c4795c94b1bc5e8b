//! Putting a question of the proxy's own to the engine, with someone's credential.

use http::header::{ACCEPT_ENCODING, CONTENT_TYPE, HOST};
use http::{HeaderMap, HeaderValue, Method, Request};
use serde_json::Value;

use crate::adapters::upstream::Body;
use crate::domain::engine::{Head, Planner};
use crate::support::headers::IDENTITY;

/// A client's credential, or the operator's. It can be neither printed nor saved.
pub struct Asker {
    headers: HeaderMap,
    params: Vec<String>,
}

impl Asker {
    pub fn of(head: Head, planner: &Planner) -> Self {
        let own =
            head.headers.iter().filter(|(name, _)| planner.is_credential(name) || *name == HOST);
        Self {
            headers: own.map(|(name, value)| (name.clone(), value.clone())).collect(),
            params: planner.writes().credential_params(head).map(Into::into).collect(),
        }
    }

    pub fn with_headers(headers: HeaderMap) -> Self {
        Self { headers, params: Vec::new() }
    }

    /// A GET, or with a body a POST.
    pub fn request(&self, target: &str, json: Option<&Value>) -> Option<Request<Body>> {
        let mut target = target.to_owned();
        for param in &self.params {
            target.push(if target.contains('?') { '&' } else { '?' });
            target += param;
        }
        let body = json.map_or_else(Body::empty, |json| Body::Whole(json.to_string().into()));
        let method = if json.is_some() { Method::POST } else { Method::GET };
        let mut request = Request::builder().method(method).uri(target).body(body).ok()?;
        *request.headers_mut() = self.headers.clone();
        request.headers_mut().insert(ACCEPT_ENCODING, IDENTITY);
        if json.is_some() {
            request
                .headers_mut()
                .insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        }
        Some(request)
    }
}
