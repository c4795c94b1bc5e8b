//! The exchange with the backend: what is sent, and whether its answer is fit for the cache.

use bytes::Bytes;
use http::header::{
    ACCEPT_ENCODING, CONTENT_ENCODING, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE,
};
use http::response::Parts;
use http::{HeaderMap, Method, Request, Response, StatusCode};
use hyper::body::Incoming;

use super::answer::Answer;
use super::credentials::is_refusal;
use super::forms;
use super::request::{CacheRequest, Fetch};
use crate::cache::Record;
use crate::engine::respell;
use crate::forward::{self, Forwarder};
use crate::freshness::{
    Exchange, HttpSettings, StaleSettings, Terms, Variant, conditional, supply_date,
};
use crate::headers::{IDENTITY, is_event_stream};
use crate::predict::Footprint;
use crate::reason::Reason;
use crate::time::{Clock, Time};
use crate::upstream::{Body, Buffers, Held, Reservation, UpstreamError, offload};

#[allow(clippy::large_enum_variant, reason = "it is moved once, and a box would cost each miss")]
pub enum Verdict {
    Cacheable(Answer, Reservation),
    Uncacheable(Response<Body>, Reason),
}

/// The judge of one exchange.
pub struct Judge<'a> {
    pub fetch: &'a Fetch,
    pub sent: Time,
    pub stale: &'a StaleSettings,
    pub http: &'a HttpSettings,
    pub forwarder: &'a Forwarder,
    pub resident: &'a Buffers,
    pub clock: &'a Clock,
}

impl Judge<'_> {
    pub async fn exchange(&self) -> Result<Verdict, UpstreamError> {
        let (fetch, CacheRequest { backend, client, .. }) = (self.fetch, &*self.fetch.request);
        let response = self.forwarder.send(backend, outgoing(fetch), *client, true).await?;
        let (mut head, body) = response.into_parts();
        supply_date(&mut head.headers, self.clock.wall());
        let is_revalidated = head.status == StatusCode::NOT_MODIFIED && !fetch.keeps_conditions;
        if is_revalidated && let Some(old) = &fetch.old {
            return Box::pin(self.judge_revalidated(head, &old.value)).await;
        }
        match self.judge_head(&head) {
            Ok((terms, variant)) => self.judge_body(head, body, terms, variant).await,
            Err(reason) => {
                let response = forward::stream(Response::from_parts(head, body), backend);
                Ok(Verdict::Uncacheable(response, reason))
            }
        }
    }

    fn judge_head(&self, head: &Parts) -> Result<(Terms, Option<Variant>), Reason> {
        let CacheRequest { http: request, lookup, .. } = &*self.fetch.request;
        if lookup.search && is_refusal(head.status) {
            return Err(Reason::Refused);
        }
        if request.method() == Method::HEAD {
            return Err(Reason::Head);
        }
        if is_event_stream(&head.headers) {
            return Err(Reason::Stream);
        }
        let headers = super::overrides::to_judge(&self.fetch.request, &head.headers);
        let exchange = Exchange {
            search: lookup.search,
            request: request.headers(),
            status: head.status,
            response: &headers,
            sent: self.sent,
            received: self.clock.now(),
            wall: self.clock.wall(),
        };
        let terms = exchange.terms(self.stale, self.http)?;
        Ok((terms, Variant::of(request.headers(), &headers, lookup.search)?))
    }

    async fn judge_body(
        &self,
        mut head: Parts,
        body: Incoming,
        terms: Terms,
        variant: Option<Variant>,
    ) -> Result<Verdict, UpstreamError> {
        let CacheRequest { lookup, backend, .. } = &*self.fetch.request;
        // Others may be waiting, so a body that drips is held no longer than its head could take.
        let patience = backend.upstream().settings().timeout;
        let held =
            self.forwarder.read_for(patience, backend, body, backend.limits().answer).await?;
        let (mut bytes, reservation) = match held {
            Held::Whole(bytes, reservation) => (bytes, reservation),
            Held::Streaming(body, reason) => {
                return Ok(Verdict::Uncacheable(Response::from_parts(head, body), reason));
            }
        };
        let (room, repeats_credential) = match self.judge_bytes(&mut head, &mut bytes).await {
            Ok(judged) => judged,
            Err(reason) => {
                let response = Response::from_parts(head, Body::Whole(reservation.attach(bytes)));
                return Ok(Verdict::Uncacheable(response, reason));
            }
        };
        let footprint = self.footprint(&head, &bytes).await;
        let body = forms::first(room.attach(bytes), &head.headers, &terms, self.fetch).await;
        let (spelling, validated) = (lookup.spelling, false);
        let answer = Answer {
            head,
            body,
            terms,
            variant,
            spelling,
            validated,
            repeats_credential,
            footprint,
        };
        Ok(Verdict::Cacheable(answer, reservation))
    }

    /// Decodes a search's body. Gives the memory to keep it in, and whether it quotes a credential.
    async fn judge_bytes(
        &self,
        head: &mut Parts,
        bytes: &mut Bytes,
    ) -> Result<(Reservation, bool), Reason> {
        let request = &*self.fetch.request;
        let came_encoded = head.headers.contains_key(CONTENT_ENCODING);
        if request.lookup.search {
            forms::decode(&mut head.headers, bytes, request.backend.limits().answer).await?;
        }
        // The forwarder has searched only the bytes as they came.
        if came_encoded && request.backend.secrets.may_be_in(&head.headers, bytes) {
            return Err(Reason::Private);
        }
        if request.lookup.search && head.status == StatusCode::OK {
            let (backend, bytes) = (request.backend.clone(), bytes.clone());
            let judging = offload(bytes.len(), move || backend.planner().judge(&bytes));
            judging.await.unwrap_or(Err(Reason::Busy))?;
        }
        let is_quoted = quotes_credential(request, &head.headers, bytes)?;
        Ok((self.resident.reserve(bytes.len()).ok_or(Reason::Busy)?, is_quoted))
    }

    async fn footprint(&self, head: &Parts, bytes: &Bytes) -> Option<Box<Footprint>> {
        let request = &self.fetch.request;
        request
            .planner()
            .documents()
            .filter(|_| request.lookup.search && head.status == StatusCode::OK)?;
        let (request, bytes) = (request.clone(), bytes.clone());
        let reading = offload(bytes.len(), move || {
            let CacheRequest { http, lookup, .. } = &*request;
            request.planner().footprint(http.into(), http.body(), lookup, &bytes)
        });
        reading.await?.map(Box::new)
    }

    /// After a 304, the old body with the new headers is judged as any answer is.
    async fn judge_revalidated(
        &self,
        mut head: Parts,
        old: &Record,
    ) -> Result<Verdict, UpstreamError> {
        head.status = old.status;
        head.headers = conditional::updated(old.headers.unpack(), &head.headers);
        let judged = self.judge_head(&head).and_then(|judged| {
            Ok((judged, quotes_credential(&self.fetch.request, &head.headers, b"")?))
        });
        match judged {
            Ok(((terms, variant), is_quoted)) => {
                let repeats_credential = old.repeats_credential || is_quoted;
                let footprint = old.footprint.clone();
                let (body, spelling, validated) = (old.body.clone(), old.spelling, true);
                let answer = Answer {
                    head,
                    body,
                    terms,
                    variant,
                    spelling,
                    validated,
                    repeats_credential,
                    footprint,
                };
                Ok(Verdict::Cacheable(answer, Reservation::default()))
            }
            Err(reason) => {
                let plain = forms::plain(&old.body).await;
                let plain = plain.ok_or_else(|| UpstreamError::Broken(forms::DAMAGED.into()))?;
                let bytes = respell(&plain, &self.fetch.about.echoes).map_or(plain, Bytes::from);
                Ok(Verdict::Uncacheable(Response::from_parts(head, Body::Whole(bytes)), reason))
            }
        }
    }
}

/// Whether an answer may hold one of the request's credentials, as a link to its next page can.
/// That is an error if other credentials have the same key.
fn quotes_credential(
    request: &CacheRequest,
    headers: &HeaderMap,
    body: &[u8],
) -> Result<bool, Reason> {
    let CacheRequest { http, lookup, .. } = request;
    let Some(credential) = lookup.credential else { return Ok(false) };
    let parts: Vec<_> = headers.values().map(|value| value.as_bytes()).chain([body]).collect();
    let is_quoted = headers.contains_key(CONTENT_ENCODING)
        || request.planner().finds_credential(http.into(), http.body(), lookup, &parts);
    if is_quoted && credential.shared { Err(Reason::Private) } else { Ok(is_quoted) }
}

/// The client's own method, target and body. Only headers change, so that the answer suits all.
fn outgoing(fetch: &Fetch) -> Request<Body> {
    let request = &*fetch.request;
    let mut outgoing = request.http.clone().map(Body::Whole);
    let headers = outgoing.headers_mut();
    if request.lookup.search {
        headers.insert(ACCEPT_ENCODING, IDENTITY);
        request.planner().depersonalize(headers);
    }
    if !fetch.keeps_conditions {
        for name in [IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_RANGE, RANGE] {
            headers.remove(name);
        }
        // On any other method a validator is a precondition, which fails with 412.
        if let Some(old) = fetch.old.as_ref().filter(|_| request.http.method() == Method::GET) {
            headers.extend(conditional::validators(&old.value.headers.unpack()));
        }
    }
    outgoing
}
