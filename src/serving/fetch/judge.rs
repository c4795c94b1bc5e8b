//! The exchange with the backend: what is sent, and whether its answer is fit for the cache.

use bytes::Bytes;
use http::header::{
    CONTENT_ENCODING, CONTENT_LENGTH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE,
};
use http::response::Parts;
use http::{HeaderMap, Method, Request, Response, StatusCode};
use hyper::body::Incoming;

use super::answer::Answer;
use super::credentials::is_refusal;
use super::forms;
use super::request::{CacheRequest, Fetch};
use crate::adapters::forward::{self, Forwarder};
use crate::adapters::upstream::{Body, Buffers, Held, Reservation, UpstreamError, offload};
use crate::domain::cache::Record;
use crate::domain::engine::{IndexSettings, Wanted, respell};
use crate::domain::freshness::{
    Exchange, HttpSettings, StaleSettings, Terms, Variant, conditional, supply_date,
};
use crate::domain::predict::Footprint;
use crate::serving::writes::Inquiry;
use crate::support::headers::is_event_stream;
use crate::support::reason::Reason;
use crate::support::time::{Clock, Time};

#[allow(clippy::large_enum_variant, reason = "it is moved once, and a box would cost each miss")]
pub enum Verdict {
    Cacheable(Answer, Reservation),
    Uncacheable(Response<Body>, Reason),
}

/// The judge of one exchange.
pub struct Judge<'a> {
    pub fetch: &'a Fetch,
    pub index: IndexSettings,
    pub sent: Time,
    pub stale: &'a StaleSettings,
    pub http: &'a HttpSettings,
    pub forwarder: &'a Forwarder,
    pub resident: &'a Buffers,
    pub clock: &'a Clock,
}

impl Judge<'_> {
    /// Solr: requests `responseHeader` despite `omitHeader=true`, judges by it, then strips it.
    pub async fn exchange(&self, inquiry: &Inquiry) -> Result<Verdict, UpstreamError> {
        let CacheRequest { http, lookup, backend, .. } = &*self.fetch.request;
        let wanted = match lookup.search && http.method() != Method::HEAD {
            true => backend.planner().answers().header_wanted(http.into(), http.body()),
            false => Wanted::Yes,
        };
        match wanted {
            Wanted::Yes => self.as_asked().await,
            Wanted::UpTo(handler) if !inquiry.is_headerless(&handler) => {
                let verdict = Box::pin(self.as_asked()).await?;
                if !matches!(verdict, Verdict::Uncacheable(_, Reason::HiddenFlags)) {
                    return Ok(verdict);
                }
                inquiry.note_headerless(handler);
                if self.fetch.asks_once {
                    return Ok(verdict);
                }
                Ok(Box::pin(self.with_header()).await.unwrap_or(verdict))
            }
            Wanted::No | Wanted::UpTo(_) => Box::pin(self.with_header()).await,
        }
    }

    async fn send(&self, demands_header: bool) -> Result<(Parts, Incoming), UpstreamError> {
        let CacheRequest { backend, client, .. } = &*self.fetch.request;
        let request = outgoing(self.fetch, demands_header);
        let (mut head, body) =
            self.forwarder.send(backend, request, *client, true).await?.into_parts();
        supply_date(&mut head.headers, self.clock.wall());
        Ok((head, body))
    }

    /// The stored answer, if the backend has just said that it still holds.
    fn revalidated(&self, head: &Parts) -> Option<&Record> {
        let is_unchanged = head.status == StatusCode::NOT_MODIFIED && !self.fetch.keeps_conditions;
        self.fetch.old.as_ref().filter(|_| is_unchanged).map(|old| &old.value)
    }

    async fn read(&self, body: Incoming) -> Result<Held, UpstreamError> {
        let backend = &self.fetch.request.backend;
        // Others may be waiting, so a body that drips is held no longer than its head could take.
        let patience = backend.upstream().settings().timeout;
        Ok(self.forwarder.read_for(patience, backend, body, backend.limits().answer).await?)
    }

    async fn as_asked(&self) -> Result<Verdict, UpstreamError> {
        let (mut head, body) = self.send(false).await?;
        if let Some(old) = self.revalidated(&head) {
            return Box::pin(self.judge_revalidated(head, old)).await;
        }
        let (terms, variant) = match self.judge_head(&head) {
            Ok(judged) => judged,
            Err(reason) => {
                let response = Response::from_parts(head, body);
                let response = forward::stream(response, &self.fetch.request.backend);
                return Ok(Verdict::Uncacheable(response, reason));
            }
        };
        Ok(match self.read(body).await? {
            Held::Whole(mut bytes, reservation) => {
                let judged = self.judge_bytes(&mut head, &mut bytes).await;
                self.conclude(head, (bytes, reservation), judged.map(|()| (terms, variant))).await
            }
            Held::Streaming(body, reason) => {
                Verdict::Uncacheable(Response::from_parts(head, body), reason)
            }
        })
    }

    /// Asks for the header, and takes it out again. An answer that is too large for that, or
    /// unreadable, is fetched once more as the client asked for it.
    async fn with_header(&self) -> Result<Verdict, UpstreamError> {
        let (mut head, body) = self.send(true).await?;
        if let Some(old) = self.revalidated(&head) {
            return self.judge_revalidated(head, old).await;
        }
        let Held::Whole(mut bytes, reservation) = self.read(body).await? else {
            return self.as_asked().await;
        };
        let whole = self.judge_bytes(&mut head, &mut bytes).await;
        let (backend, with) = (self.fetch.request.backend.clone(), bytes.clone());
        match offload(bytes.len(), move || backend.planner().answers().without_header(&with))
            .await
            .flatten()
        {
            Some(without) => {
                bytes = without.as_slice().to_vec().into();
                head.headers.remove(CONTENT_LENGTH);
            }
            None if head.status != StatusCode::OK || whole == Err(Reason::HiddenFlags) => {}
            None => return self.as_asked().await,
        }
        let judged = self.judge_head(&head).and_then(|judged| whole.map(|()| judged));
        Ok(self.conclude(head, (bytes, reservation), judged).await)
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
        let is_issued = |(name, value)| self.fetch.request.is_issued(name, value);
        if headers.iter().any(is_issued) && !self.fetch.request.planned().caches_anonymous() {
            return Err(Reason::SetCookie);
        }
        let by_clock = self.fetch.request.planned().clock_lifetime();
        let terms = by_clock.map_or(terms, |lifetime| terms.at_most(lifetime));
        Ok((terms, Variant::of(request.headers(), &headers, lookup.search)?))
    }

    /// Makes the answer of a body that has been `judged`, if there is room to keep it.
    async fn conclude(
        &self,
        head: Parts,
        (bytes, reservation): (Bytes, Reservation),
        judged: Result<(Terms, Option<Variant>), Reason>,
    ) -> Verdict {
        let request = &*self.fetch.request;
        let admitted = judged.and_then(|judged| {
            let is_quoted = quotes_credential(request, &head.headers, &bytes)?;
            Ok((judged, is_quoted, self.resident.reserve(bytes.len()).ok_or(Reason::Busy)?))
        });
        let ((terms, variant), repeats_credential, room) = match admitted {
            Ok(admitted) => admitted,
            Err(reason) => {
                let response = Response::from_parts(head, Body::Whole(reservation.attach(bytes)));
                return Verdict::Uncacheable(response, reason);
            }
        };
        let footprint = self.footprint(&head, &bytes).await;
        let body = forms::first(room.attach(bytes), &head.headers, &terms, self.fetch).await;
        let (spelling, validated) = (request.lookup.spelling, false);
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
        Verdict::Cacheable(answer, reservation)
    }

    /// Decodes a search's body, and has the engine judge it.
    async fn judge_bytes(&self, head: &mut Parts, bytes: &mut Bytes) -> Result<(), Reason> {
        let request = &self.fetch.request;
        let came_encoded = head.headers.contains_key(CONTENT_ENCODING);
        if request.lookup.search {
            forms::decode(&mut head.headers, bytes, request.backend.limits().answer).await?;
        }
        // The forwarder has searched only the bytes as they came.
        if came_encoded && request.backend.secrets.may_be_in(&head.headers, bytes) {
            return Err(Reason::Private);
        }
        if request.lookup.search && head.status == StatusCode::OK {
            let (request, bytes, index) = (request.clone(), bytes.clone(), self.index);
            let judging = offload(bytes.len(), move || {
                request.planner().answers().judge(
                    (&request.http).into(),
                    request.http.body(),
                    &bytes,
                    &index,
                )
            });
            judging.await.unwrap_or(Err(Reason::Busy))?;
        }
        Ok(())
    }

    async fn footprint(&self, head: &Parts, bytes: &Bytes) -> Option<Box<Footprint>> {
        let request = &self.fetch.request;
        request
            .planner()
            .writes()
            .documents()
            .filter(|_| request.lookup.search && head.status == StatusCode::OK)?;
        let (request, bytes) = (request.clone(), bytes.clone());
        let reading = offload(bytes.len(), move || request.planned().footprint(&bytes));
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
    let Some(credential) = request.lookup.credential else { return Ok(false) };
    let parts: Vec<_> = headers.values().map(|value| value.as_bytes()).chain([body]).collect();
    let is_quoted =
        headers.contains_key(CONTENT_ENCODING) || request.planned().finds_credential(&parts);
    if is_quoted && credential.shared { Err(Reason::Private) } else { Ok(is_quoted) }
}

/// The client's own request, changed only so that its answer can be judged and suits all.
fn outgoing(fetch: &Fetch, demands_header: bool) -> Request<Body> {
    let request = &*fetch.request;
    let mut outgoing = request.http.clone().map(Body::Whole);
    if request.lookup.search {
        request.planner().answers().prepare_search(&mut outgoing, demands_header);
    }
    let headers = outgoing.headers_mut();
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
