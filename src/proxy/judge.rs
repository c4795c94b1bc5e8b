//! The exchange with the backend: what is sent, and whether its answer is fit for the cache.

use bytes::Bytes;
use http::header::{
    ACCEPT_ENCODING, CONTENT_ENCODING, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE,
};
use http::response::Parts;
use http::{HeaderMap, Method, Request, Response, StatusCode};
use hyper::body::Incoming;

use super::fetch::{Ask, Departure, Fetch, Fetched};
use super::pass::is_event_stream;
use super::store::Answer;
use super::trust::is_refusal;
use super::{Entry, Proxy, forms};
use crate::freshness::{Exchange, Terms, Variant, conditional};
use crate::reason::Reason;
use crate::upstream::{Body, Held, Reservation, UpstreamError};

impl Proxy {
    pub(super) async fn ask_backend(
        &self,
        fetch: &Fetch,
        departure: Departure,
    ) -> Result<Fetched, UpstreamError> {
        let Ask { setup, client, .. } = &*fetch.ask;
        let (head, body) = self.forward(outgoing(fetch), setup, *client, true).await?.into_parts();
        if let Some(old) = fetch
            .old
            .as_ref()
            .filter(|_| head.status == StatusCode::NOT_MODIFIED && !fetch.as_it_is)
        {
            return Ok(Box::pin(self.revalidated(fetch, departure, head, old)).await);
        }
        let verdict = self.judge_head(fetch, departure, &head);
        match verdict {
            Ok(judged) => self.read_answer(fetch, departure, head, body, judged).await,
            Err(reason) => {
                Ok(passed(fetch, self.stream(Response::from_parts(head, body), setup), reason))
            }
        }
    }

    fn judge_head(
        &self,
        fetch: &Fetch,
        departure: Departure,
        head: &Parts,
    ) -> Result<(Terms, Option<Variant>), Reason> {
        let Ask { request, lookup, setup, .. } = &*fetch.ask;
        if lookup.search && is_refusal(head.status) {
            return Err(Reason::Refused);
        }
        if request.method() == Method::HEAD {
            return Err(Reason::Head);
        }
        if is_event_stream(&head.headers) {
            return Err(Reason::Stream);
        }
        let exchange = Exchange {
            search: lookup.search,
            request: request.headers(),
            status: head.status,
            response: &head.headers,
            sent: departure.time,
            received: self.clock.now(),
        };
        let terms = exchange.terms(&setup.settings.stale, &setup.settings.http)?;
        Ok((terms, Variant::of(request.headers(), &head.headers, lookup.search)?))
    }

    async fn read_answer(
        &self,
        fetch: &Fetch,
        departure: Departure,
        mut head: Parts,
        body: Incoming,
        (terms, variant): (Terms, Option<Variant>),
    ) -> Result<Fetched, UpstreamError> {
        let Ask { lookup, setup, .. } = &*fetch.ask;
        let limits = &setup.settings.limits;
        let holding = Body::hold(
            body,
            (limits.answer, Reason::AnswerTooLarge),
            limits.body_stall,
            &self.transit,
        );
        // Others may be waiting, so a body that drips has no more time than its head had.
        let held = tokio::time::timeout(setup.settings.upstream.timeout, holding).await;
        let (bytes, reservation) = match held.map_err(|_| UpstreamError::Timeout)?? {
            Held::Whole(bytes, reservation) => (bytes, reservation),
            Held::Streaming(body, reason) => {
                return Ok(passed(fetch, Response::from_parts(head, body), reason));
            }
        };
        let mut bytes = bytes;
        let mut verdict = Ok(());
        if lookup.search {
            verdict = forms::decode(&mut head.headers, &mut bytes, limits.answer).await;
        }
        if verdict.is_ok() && lookup.search && head.status == StatusCode::OK {
            let (setup, bytes) = (setup.clone(), bytes.clone());
            verdict = forms::offload(bytes.len(), move || setup.planner.judge(&bytes))
                .await
                .unwrap_or(Err(Reason::Busy));
        }
        let verdict = verdict.and_then(|()| {
            let is_quoted = fetch.ask.is_quoted_in(&head.headers, &bytes)?;
            Ok((self.resident.reserve(bytes.len()).ok_or(Reason::Busy)?, is_quoted))
        });
        let (body, repeats_credential) = match verdict {
            Ok((room, is_quoted)) => (room.attach(bytes), is_quoted),
            Err(reason) => {
                let response = Response::from_parts(head, Body::Whole(reservation.attach(bytes)));
                return Ok(passed(fetch, response, reason));
            }
        };
        let body = forms::first(body, &head.headers, &terms, fetch).await;
        let answer = Answer {
            head,
            body,
            terms,
            variant,
            spelling: lookup.spelling,
            validated: false,
            repeats_credential,
        };
        Ok(self.store(fetch, departure, answer, reservation))
    }

    /// After a 304, the old body with the new headers is judged as any answer is.
    async fn revalidated(
        &self,
        fetch: &Fetch,
        departure: Departure,
        mut head: Parts,
        old: &Entry,
    ) -> Fetched {
        head.status = old.value.status;
        head.headers = conditional::updated(old.value.headers.unpack(), &head.headers);
        let verdict = self
            .judge_head(fetch, departure, &head)
            .and_then(|judged| Ok((judged, fetch.ask.is_quoted_in(&head.headers, b"")?)));
        match verdict {
            Ok(((terms, variant), is_quoted)) => {
                let repeats_credential = old.value.repeats_credential || is_quoted;
                let (body, spelling) = (old.value.body.clone(), old.value.spelling);
                let answer = Answer {
                    head,
                    body,
                    terms,
                    variant,
                    spelling,
                    validated: true,
                    repeats_credential,
                };
                self.store(fetch, departure, answer, Reservation::default())
            }
            Err(reason) => match forms::plain(&old.value.body).await {
                Some(bytes) => {
                    let bytes = crate::engine::respell(&bytes, &fetch.about.echoes)
                        .map_or(bytes, Bytes::from);
                    passed(fetch, Response::from_parts(head, Body::Whole(bytes)), reason)
                }
                None => Fetched::Failed(UpstreamError::Broken(forms::DAMAGED.into())),
            },
        }
    }
}

impl Ask {
    /// Whether an answer may hold one of the request's credentials, as a link to its next page can.
    /// That is an error if other credentials have the same key.
    fn is_quoted_in(&self, headers: &HeaderMap, body: &[u8]) -> Result<bool, Reason> {
        let Some(credential) = self.lookup.credential else { return Ok(false) };
        let parts: Vec<_> = headers.values().map(|value| value.as_bytes()).chain([body]).collect();
        let Self { request, lookup, setup, .. } = self;
        let is_quoted = headers.contains_key(CONTENT_ENCODING)
            || setup.planner.finds_credential(request.into(), request.body(), lookup, &parts);
        if is_quoted && credential.shared { Err(Reason::Private) } else { Ok(is_quoted) }
    }
}

/// The client's own method, target and body. Only headers change, so that the answer suits all.
fn outgoing(fetch: &Fetch) -> Request<Body> {
    let Ask { request, lookup, setup, .. } = &*fetch.ask;
    let mut outgoing = request.clone().map(Body::Whole);
    let headers = outgoing.headers_mut();
    if lookup.search {
        headers.insert(ACCEPT_ENCODING, forms::IDENTITY);
        setup.planner.depersonalize(headers);
    }
    if !fetch.as_it_is {
        [IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_RANGE, RANGE]
            .iter()
            .for_each(|name| _ = headers.remove(name));
        // On any other method a validator is a precondition, which fails with 412.
        if let Some(old) = fetch.old.as_ref().filter(|_| request.method() == Method::GET) {
            headers.extend(conditional::validators(&old.value.headers.unpack()));
        }
    }
    outgoing
}

fn passed(fetch: &Fetch, response: Response<Body>, reason: Reason) -> Fetched {
    let status = response.status().as_u16();
    let was_error = matches!(status, 500 | 502..=504) || (fetch.ask.lookup.search && status == 429);
    Fetched::Passed { response, reason, was_error }
}
