//! An answer that is fit for the cache, and the entry that is made of it.

use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, SET_COOKIE, VARY};
use http::response::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request};

use super::request::{CacheRequest, Fetch, Sent};
use crate::domain::cache::{Entry, Forms, Life, PackedHeaders, PackedRequest, Record};
use crate::domain::engine::{IndexSettings, Planner};
use crate::domain::freshness::{Terms, Variant};
use crate::domain::predict::Footprint;
use crate::domain::query::Scope;
use crate::support::headers::{self, members};
use crate::support::time::Time;

pub struct Answer {
    pub head: Parts,
    pub body: Forms,
    pub terms: Terms,
    pub variant: Option<Variant>,
    pub spelling: u64,
    pub validated: bool,
    pub repeats_credential: bool,
    pub footprint: Option<Box<Footprint>>,
}

impl Answer {
    /// Also gives the headers that belong to this one exchange. `lifetimes` are the tiers'.
    pub fn into_entry(
        self,
        fetch: &Fetch,
        index: &IndexSettings,
        sent: Sent,
        lifetimes: [Duration; 3],
        now: Time,
    ) -> (Entry, HeaderMap) {
        let (request, lookup, planner) =
            (&fetch.request.http, &fetch.request.lookup, fetch.request.planner());
        let Self { head, body, terms, variant, spelling, repeats_credential, footprint, .. } = self;
        let (headers, own_headers) = split_headers(head.headers, body.compressible, &fetch.request);
        let mut subject = fetch.about.subject.clone();
        if index.has_joins || index.is_withheld {
            subject.scopes = [&[Scope::ANY_INDEX], &*subject.scopes].concat().into();
        }
        let record = Record {
            subject,
            status: head.status,
            reflects_id: own_headers.contains_key(headers::OPAQUE_ID),
            headers,
            body,
            spelling,
            repeats_credential,
            cost: u32::try_from(sent.instant.elapsed().as_micros()).unwrap_or(u32::MAX),
            request: lookup.search.then(|| repeatable(request, variant.as_ref(), planner)),
            footprint: footprint.filter(|_| !index.has_joins),
            watchable: terms.lifetime.is_none() && fetch.request.planned().is_watchable(),
            variant: variant.map(Box::new),
            checked: sent.stamp.0.into(),
        };
        let tiers = lookup.search.then(|| fetch.request.planned().lifetimes(lifetimes));
        (Entry::of(fetch.key, record, Life::new(&terms, tiers, now)), own_headers)
    }
}

/// The headers to store, and those that belong to this exchange alone.
fn split_headers(
    mut headers: HeaderMap,
    compressible: bool,
    request: &CacheRequest,
) -> (PackedHeaders, HeaderMap) {
    if compressible
        && !members(&headers, VARY).any(|name| name.eq_ignore_ascii_case(b"accept-encoding"))
    {
        headers::append(&mut headers, VARY, &[ACCEPT_ENCODING.as_str()]);
    }
    let is_own = |&(name, value): &(&HeaderName, &HeaderValue)| {
        headers::is_per_request(name) || name == SET_COOKIE || request.is_issued(name, value)
    };
    let own = headers.iter().filter(is_own).map(|(name, value)| (name.clone(), value.clone()));
    let is_shared = |header: &(&HeaderName, &HeaderValue)| {
        !is_own(header) && !matches!(header.0.as_str(), "age" | "content-length" | "x-cache")
    };
    (PackedHeaders::new(headers.iter().filter(is_shared)), own.collect())
}

/// The request as a refresh repeats it: without what spoke only of one client or one moment.
pub fn repeatable(
    request: &Request<Bytes>,
    variant: Option<&Variant>,
    planner: &Planner,
) -> PackedRequest {
    let is_needed = |name: &HeaderName| {
        !headers::is_passing(name)
            || planner.is_in_key(name)
            || variant.is_some_and(|v| v.names().iter().any(|n| n == name.as_str()))
    };
    let method = if request.method() == Method::HEAD { &Method::GET } else { request.method() };
    let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
    let headers = request.headers().iter().filter(|(name, _)| is_needed(name));
    PackedRequest::new(method, target, headers, request.body())
}
