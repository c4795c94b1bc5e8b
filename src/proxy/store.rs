//! Making an entry of a judged answer, and putting it in the cache if nothing has overtaken it.

use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, AGE, CONTENT_LENGTH, DATE, VARY};
use http::response::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request};

use super::fetch::{Ask, Departure, Fetch, Fetched};
use super::{Entry, Proxy, headers};
use crate::cache::{Forms, Life, PackedHeaders, PackedRequest, Record};
use crate::engine::Planner;
use crate::freshness::{Terms, Variant, members};
use crate::reason::Reason;
use crate::time::Time;
use crate::upstream::Reservation;

pub struct Answer {
    pub head: Parts,
    pub body: Forms,
    pub terms: Terms,
    pub variant: Option<Variant>,
    pub spelling: u64,
    pub validated: bool,
    pub repeats_credential: bool,
}

impl Proxy {
    pub(super) fn store(
        &self,
        fetch: &Fetch,
        departure: Departure,
        answer: Answer,
        reservation: Reservation,
    ) -> Fetched {
        let Ask { request, lookup, setup, .. } = &*fetch.ask;
        let Answer { head, body, terms, variant, spelling, validated, repeats_credential } = answer;
        let now = self.clock.now();
        let (headers, own_headers) = split_headers(head.headers, body.compressible, now);
        let record = Record {
            subject: fetch.about.subject.clone(),
            status: head.status,
            reflects_id: own_headers.contains_key(headers::OPAQUE_ID),
            headers,
            body,
            spelling,
            repeats_credential,
            cost: u32::try_from(departure.instant.elapsed().as_micros()).unwrap_or(u32::MAX),
            request: lookup.search.then(|| repeatable(request, variant.as_ref(), &setup.planner)),
            variant: variant.map(Box::new),
            checked: departure.stamp.0.into(),
        };
        let tiers = lookup
            .search
            .then(|| setup.planner.lifetimes(lookup, setup.settings.cache.lifetimes()));
        let weight = record.weight();
        let entry = Arc::new(Entry::new(fetch.key, record, weight, Life::new(&terms, tiers, now)));
        let stored = if self.setup.load().continues(setup) {
            self.admit_entry(&entry, departure.time, now)
        } else {
            Err(Reason::Purged)
        };
        Fetched::Whole { entry, stored, validated, own_headers, reservation }
    }

    /// An event between the check and the insert is caught when the entry is read.
    fn admit_entry(&self, entry: &Arc<Entry>, sent: Time, now: Time) -> Result<(), Reason> {
        let record = &entry.value;
        let is_newer =
            |other: &Entry| other.life.received > sent && other.life.born > entry.life.born;
        if self.ledger.is_held(&record.subject) {
            Err(Reason::Settling)
        } else if self.ledger.touches(record.stamp(), &record.subject, Some(record)) {
            Err(Reason::Purged)
        } else if self.cache.find(&entry.key).is_some_and(|other| is_newer(&other)) {
            Err(Reason::Superseded)
        } else {
            self.cache.insert(entry, now)
        }
    }
}

/// The headers to store, and those that belong to this exchange alone.
fn split_headers(
    mut headers: HeaderMap,
    compressible: bool,
    now: Time,
) -> (PackedHeaders, HeaderMap) {
    let date = || httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_millis(now.0));
    if !headers.contains_key(DATE)
        && let Ok(date) = HeaderValue::try_from(date())
    {
        headers.insert(DATE, date);
    }
    if compressible
        && !members(&headers, VARY).any(|name| name.eq_ignore_ascii_case(b"accept-encoding"))
    {
        headers::append(&mut headers, VARY, &[ACCEPT_ENCODING.as_ref()]);
    }
    let own = headers.iter().filter(|(name, _)| headers::is_per_request(name));
    let own = own.map(|(name, value)| (name.clone(), value.clone())).collect();
    let is_shared = |name: &HeaderName| {
        !headers::is_per_request(name) && name != AGE && name != CONTENT_LENGTH && name != "x-cache"
    };
    (PackedHeaders::new(headers.iter().filter(|(name, _)| is_shared(name))), own)
}

/// The request as a refresh repeats it: without what spoke only of one client or one moment.
pub fn repeatable(
    request: &Request<Bytes>,
    variant: Option<&Variant>,
    planner: &Planner,
) -> PackedRequest {
    let is_needed = |name: &HeaderName| {
        let text = name.as_str();
        let is_passing = headers::is_per_request(name)
            || text.starts_with("sec-")
            || text.starts_with("if-")
            || matches!(
                text,
                "host"
                    | "referer"
                    | "range"
                    | "cache-control"
                    | "pragma"
                    | "accept-encoding"
                    | "content-length"
                    | "x-forwarded-for"
                    | "via"
            );
        !is_passing
            || planner.is_in_key(name)
            || variant.is_some_and(|v| v.names().iter().any(|n| n == text))
    };
    let method = if request.method() == Method::HEAD { &Method::GET } else { request.method() };
    let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
    let headers = request.headers().iter().filter(|(name, _)| is_needed(name));
    PackedRequest::new(method, target, headers, request.body())
}
