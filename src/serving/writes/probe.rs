//! The one way by which the proxy puts a question of its own to the engine.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_TYPE, HOST, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Request, Response};
use serde_json::Value;

use crate::adapters::forward::{Backend, Forwarder};
use crate::adapters::upstream::{Body, Held};
use crate::domain::engine::Head;
use crate::support::headers::IDENTITY;

/// A search or a write waits no longer for a question.
pub const DEADLINE: Duration = Duration::from_secs(2);
/// Nobody waits for the watch, and a large cluster's counters take a while.
const WATCH_DEADLINE: Duration = Duration::from_secs(5);

/// A credential with the backend that it was given for, which is the only one that it is sent to.
/// It can be neither printed nor saved.
pub struct Asker {
    pub backend: Arc<Backend>,
    headers: HeaderMap,
    params: Vec<String>,
}

pub enum Question<'a> {
    Get(&'a str),
    Post(&'a str, &'a Value),
    /// To one server, past the queue of clients.
    Poll(&'a str, usize),
}

pub struct Probe {
    /// With `watch.headers`, which may be none.
    operator: ArcSwap<Asker>,
    was_refused: AtomicBool,
    forwarder: Arc<Forwarder>,
}

impl Asker {
    pub fn client(head: Head, backend: &Arc<Backend>) -> Self {
        let planner = backend.planner();
        let kept =
            head.headers.iter().filter(|(name, _)| planner.is_credential(name) || *name == HOST);
        Self {
            backend: backend.clone(),
            headers: kept.map(|(name, value)| (name.clone(), value.clone())).collect(),
            params: planner.writes().credential_params(head).map(Into::into).collect(),
        }
    }

    fn request(&self, target: &str, json: Option<&Value>) -> Result<Request<Body>, http::Error> {
        let mut target = target.to_owned();
        for param in &self.params {
            target.push(if target.contains('?') { '&' } else { '?' });
            target += param;
        }
        let body = json.map_or_else(Body::empty, |json| Body::Whole(json.to_string().into()));
        let method = if json.is_some() { Method::POST } else { Method::GET };
        let mut request = Request::builder().method(method).uri(target).body(body)?;
        let headers = request.headers_mut();
        *headers = self.headers.clone();
        headers.insert(ACCEPT_ENCODING, IDENTITY);
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        headers.entry(USER_AGENT).or_insert(HeaderValue::from_static("rafaga"));
        headers.extend(json.map(|_| (CONTENT_TYPE, HeaderValue::from_static("application/json"))));
        Ok(request)
    }
}

impl Probe {
    pub fn new(headers: HeaderMap, forwarder: Arc<Forwarder>) -> Self {
        let operator = Asker { backend: forwarder.backend(), headers, params: Vec::new() };
        Self { operator: ArcSwap::from_pointee(operator), was_refused: false.into(), forwarder }
    }

    /// Comes after the backend that the operator's `headers` are for has been put in force.
    pub fn configure(&self, headers: HeaderMap) {
        let operator = Asker { backend: self.forwarder.backend(), headers, params: Vec::new() };
        self.operator.store(Arc::new(operator));
        self.was_refused.store(false, Relaxed);
    }

    pub(super) fn operator(&self) -> Arc<Asker> {
        self.operator.load_full()
    }

    /// Whether the engine has refused every credential that we have for some question.
    pub fn was_refused(&self) -> bool {
        self.was_refused.load(Relaxed)
    }

    /// Says once what that costs, and how to mend it.
    pub(super) fn note_refusal(&self, cost: &str) {
        if !self.was_refused.swap(true, Relaxed) {
            tracing::warn!("{cost}; give the proxy a key that may read them, in watch.headers");
        }
    }

    /// No error holds a header or a query string, which may be credentials.
    pub(super) async fn ask(
        &self,
        asker: &Asker,
        question: Question<'_>,
    ) -> Result<Response<Bytes>, String> {
        let (target, json, server) = match question {
            Question::Get(target) => (target, None, None),
            Question::Post(target, json) => (target, Some(json), None),
            Question::Poll(target, server) => (target, None, Some(server)),
        };
        let backend = &*asker.backend;
        let exchange = async {
            let request = asker.request(target, json).map_err(|error| error.to_string())?;
            let answer = match server {
                Some(server) => backend.upstream().send_to(server, request).await,
                None => self.forwarder.send(backend, request, None, true).await,
            };
            let (head, body) = answer.map_err(|error| error.to_string())?.into_parts();
            match self.forwarder.read(backend, body, backend.limits().answer).await {
                Ok(Held::Whole(body, reservation)) => {
                    Ok(Response::from_parts(head, reservation.attach(body)))
                }
                Ok(Held::Streaming(_, reason)) => Err(reason.meaning().into()),
                Err(error) => Err(error.to_string()),
            }
        };
        let deadline = if server.is_some() { WATCH_DEADLINE } else { DEADLINE };
        let answer = tokio::time::timeout(deadline, Box::pin(exchange)).await;
        answer.unwrap_or_else(|_| Err("the backend did not answer in time".into()))
    }

    /// Asks as the operator, and as the `client` if that is not allowed. `None` if the engine can't
    /// answer now.
    pub(super) async fn ask_either(&self, client: &Asker, target: &str) -> Option<Response<Bytes>> {
        let (operator, mut refusal) = (self.operator(), None);
        let servers = client.backend.upstream().settings().url_names();
        let applies = !operator.headers.is_empty()
            && !std::ptr::eq(client, &*operator)
            && operator.backend.upstream().settings().overlaps(&servers);
        for asker in applies.then_some(&*operator).into_iter().chain([client]) {
            let answer = self.ask(asker, Question::Get(target)).await.ok()?;
            match answer.status().as_u16() {
                408 | 429 | 500.. => return None,
                401 | 403 => refusal = refusal.or(Some(answer)),
                // An engine may hide what a key can't see.
                404 => refusal = Some(answer),
                _ => return Some(answer),
            }
        }
        refusal
    }
}
