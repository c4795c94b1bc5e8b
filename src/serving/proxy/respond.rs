//! Answering one request from an entry: its encoding, its spelling, its conditions and its range.

use std::sync::Arc;

use bytes::Bytes;
use http::header::{
    AGE, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, IF_MODIFIED_SINCE,
    IF_NONE_MATCH, RANGE,
};
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode};

use super::reply::Reply;
use crate::adapters::telemetry::CacheStatus;
use crate::adapters::upstream::{Body, Buffers, LARGE, UpstreamError, offload};
use crate::domain::cache::{Cache, Entry, Forms, Record};
use crate::domain::engine::{Lookup, respell};
use crate::domain::freshness::range::{self, Selection};
use crate::domain::freshness::{accepts_gzip, conditional};
use crate::serving::fetch::{CacheRequest, forms, repeatable};
use crate::support::headers;
use crate::support::time::{Clock, Time};

/// The bytes to send, and how they differ from the ones that the stored headers describe.
enum Form {
    Plain(Bytes),
    Gzip(Bytes),
    Respelled(Bytes),
}

/// A stored body, borrowed through its entry. A hit then touches no second count of references.
struct Borrowed {
    entry: Arc<Entry>,
    gzip: bool,
}

impl AsRef<[u8]> for Borrowed {
    fn as_ref(&self) -> &[u8] {
        let body = &self.entry.value.body;
        let form = if self.gzip { &body.gzip } else { &body.plain };
        form.as_deref().unwrap_or_default()
    }
}

/// The reply to a request with no condition or range, if its form is stored; otherwise the entry back.
/// The reply takes over the request's map of headers, which hyper then uses for the next request.
pub fn at_once(
    entry: Arc<Entry>,
    request: &mut Request<Bytes>,
    lookup: &Lookup,
    status: CacheStatus,
    now: Time,
) -> Result<Reply, Arc<Entry>> {
    let record = &entry.value;
    let gzip = record.body.compressible && accepts_gzip(request.headers());
    let form = if gzip { &record.body.gzip } else { &record.body.plain };
    if form.is_none()
        || lookup.spelling != record.spelling
        || lacks_request(&entry)
        || request.method() == Method::HEAD
    {
        return Err(entry);
    }
    let id = own_id(record, request);
    let mut headers = std::mem::take(request.headers_mut());
    headers.clear();
    let mut response = head(&entry, headers, id, status, now);
    lend(&mut response, &entry);
    let bytes = Bytes::from_owner(Borrowed { entry, gzip });
    fill(&mut response, if gzip { Form::Gzip(bytes) } else { Form::Plain(bytes) });
    Ok(Reply { response: response.map(Body::Whole), status })
}

/// Answers the requests that [`at_once`] can't.
#[derive(Clone)]
pub struct Responder {
    pub cache: Arc<Cache>,
    /// Bounds the bodies that are being compressed.
    pub transit: Buffers,
    pub clock: Clock,
}

impl Responder {
    pub async fn respond(
        &self,
        entry: Arc<Entry>,
        asked: &CacheRequest,
        status: CacheStatus,
    ) -> Reply {
        let request = &asked.http;
        let Some(form) = self.make_form(&entry, asked).await else {
            self.cache.remove(&[entry]);
            return Reply::failure(&UpstreamError::Broken(forms::DAMAGED.into()), status);
        };
        let id = own_id(&entry.value, request);
        let mut response = head(&entry, HeaderMap::with_capacity(9), id, status, self.clock.now());
        let is_stored = match form {
            Form::Plain(_) => entry.value.body.plain.is_some(),
            Form::Gzip(_) => entry.value.body.gzip.is_some(),
            Form::Respelled(_) => false,
        };
        if is_stored {
            lend(&mut response, &entry);
        }
        fill(&mut response, form);
        narrow(&mut response, request);
        Reply { response: response.map(Body::Whole), status }
    }

    /// Makes the form that the entry lacks, and stores it if it is worth its room.
    async fn make_form(&self, entry: &Arc<Entry>, asked: &CacheRequest) -> Option<Form> {
        let CacheRequest { http: request, lookup, .. } = asked;
        let old = &entry.value;
        let mut body = old.body.clone();
        let is_respelled = lookup.spelling != old.spelling;
        if wants_gzip(old, request) && !is_respelled {
            if body.gzip.is_none() {
                let Some(_room) = self.transit.reserve(body.plain.as_ref()?.len()) else {
                    return body.plain.map(Form::Plain);
                };
                body = forms::with_gzip(body).await;
            }
        } else {
            body.plain = Some(forms::plain(&body).await?);
        }
        let mut kept = body.clone();
        kept.plain.take_if(|_| old.body.plain.is_none() && !self.cache.may_warm(entry));
        let lacks_request = lacks_request(entry);
        let shape = |body: &Forms| (body.plain.is_some(), body.gzip.is_some(), body.compressible);
        if shape(&kept) != shape(&old.body) || lacks_request {
            let mut record = Record { body: kept, ..old.clone() };
            if lacks_request {
                record.request = Some(repeatable(request, old.variant.as_deref(), asked.planner()));
            }
            self.cache.amend(entry, record, self.clock.now());
        }
        if is_respelled {
            let plain = body.plain?;
            let echoes = asked.describe().echoes;
            let respelled = move || {
                respell(&plain, &echoes)
                    .map_or(Form::Plain(plain), |respelled| Form::Respelled(respelled.into()))
            };
            return offload(old.body.size(), respelled).await;
        }
        body.gzip
            .filter(|_| wants_gzip(old, request))
            .map(Form::Gzip)
            .or(body.plain.map(Form::Plain))
    }
}

/// A range is a range of the plain bytes.
fn wants_gzip(record: &Record, request: &Request<Bytes>) -> bool {
    record.body.compressible
        && accepts_gzip(request.headers())
        && !request.headers().contains_key(RANGE)
}

/// An entry from a snapshot or the fleet can be refreshed only once a client has asked for it.
fn lacks_request(entry: &Entry) -> bool {
    entry.life.search && entry.value.request.is_none()
}

fn own_id(record: &Record, request: &Request<Bytes>) -> Option<HeaderValue> {
    record.reflects_id.then(|| request.headers().get(headers::OPAQUE_ID).cloned()).flatten()
}

fn head(
    entry: &Entry,
    mut headers: HeaderMap,
    id: Option<HeaderValue>,
    status: CacheStatus,
    now: Time,
) -> Response<Bytes> {
    entry.value.headers.append_to(&mut headers);
    let came_aged = || entry.life.received.since(entry.life.born).as_secs() > 0;
    if matches!(status, CacheStatus::Hit { .. }) || came_aged() {
        headers.insert(AGE, headers::number(now.since(entry.life.born).as_secs()));
    }
    if let Some(id) = id {
        headers.insert(headers::OPAQUE_ID, id);
    }
    let mut response = Response::new(Bytes::new());
    *response.status_mut() = entry.value.status;
    *response.headers_mut() = headers;
    response
}

/// Tells the server whose bytes a large body is: they cost nothing while the cache holds them.
fn lend(response: &mut Response<Bytes>, entry: &Arc<Entry>) {
    if entry.weight() > LARGE as u64 {
        response.extensions_mut().insert(entry.clone());
    }
}

fn fill(response: &mut Response<Bytes>, form: Form) {
    if !matches!(form, Form::Plain(_)) {
        forms::note_rewritten(response.headers_mut());
    }
    if matches!(form, Form::Gzip(_)) {
        response.headers_mut().insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    let (Form::Plain(bytes) | Form::Gzip(bytes) | Form::Respelled(bytes)) = form;
    *response.body_mut() = bytes;
}

/// Cuts a whole answer down to what a condition, a range or HEAD asks for.
fn narrow(response: &mut Response<Bytes>, request: &Request<Bytes>) {
    let asked = request.headers();
    let is_head = request.method() == Method::HEAD;
    let is_get = is_head || request.method() == Method::GET;
    let is_whole = is_get && response.status() == StatusCode::OK;
    let is_conditional =
        || asked.contains_key(IF_NONE_MATCH) || asked.contains_key(IF_MODIFIED_SINCE);
    let length = response.body().len();
    if is_whole && is_conditional() && conditional::is_not_modified(asked, response.headers()) {
        *response.status_mut() = StatusCode::NOT_MODIFIED;
        [CONTENT_TYPE, CONTENT_ENCODING]
            .iter()
            .for_each(|name| _ = response.headers_mut().remove(name));
        response.body_mut().clear();
    } else if is_head {
        if response.status() != StatusCode::NO_CONTENT {
            response.headers_mut().insert(CONTENT_LENGTH, length.into());
        }
        response.body_mut().clear();
    } else if is_whole && asked.contains_key(RANGE) {
        let (status, part, bounds) = match range::select(asked, response.headers(), length) {
            Selection::Whole => return,
            Selection::Unsatisfiable => (StatusCode::RANGE_NOT_SATISFIABLE, 0..0, "*".to_owned()),
            Selection::Part(part) => {
                let bounds = format!("{}-{}", part.start, part.end - 1);
                (StatusCode::PARTIAL_CONTENT, part, bounds)
            }
        };
        *response.status_mut() = status;
        *response.body_mut() = response.body().slice(part);
        response.headers_mut().remove("content-digest");
        if let Ok(range) = HeaderValue::try_from(format!("bytes {bounds}/{length}")) {
            response.headers_mut().insert(CONTENT_RANGE, range);
        }
    }
}
