//! Getting an answer into the form in which it is compared: from an entry, a reply or the backend.

use bytes::Bytes;
use http::header::ACCEPT_ENCODING;
use http::{HeaderMap, HeaderValue, Request, Response, StatusCode};

use super::compare::Answer;
use crate::adapters::forward::{self, Forwarder};
use crate::adapters::upstream::{Body, Held, UpstreamError, offload};
use crate::domain::cache::Entry;
use crate::domain::engine::respell;
use crate::domain::freshness::accepts_gzip;
use crate::serving::fetch::{CacheRequest, forms};
use crate::support::headers::{IDENTITY, is_event_stream};

/// `None` for a failure or an excerpt, which shows nothing.
async fn read(
    status: StatusCode,
    mut headers: HeaderMap,
    mut body: Bytes,
    asked: &CacheRequest,
) -> Option<Answer> {
    if matches!(status.as_u16(), 206 | 304 | 408 | 416 | 429 | 500..) {
        return None;
    }
    forms::decode(&mut headers, &mut body, asked.backend.limits().answer).await.ok()?;
    let backend = asked.backend.clone();
    offload(body.len(), move || {
        // Solr's header has its timing, in a form that may be binary.
        let bare = backend.planner().answers().without_header(&body);
        Answer::new(status.as_u16(), bare.as_deref().unwrap_or(&body))
    })
    .await
}

/// The entry as it was fetched.
pub async fn stored(entry: &Entry, asked: &CacheRequest) -> Option<Answer> {
    let body = forms::plain(&entry.value.body).await?;
    read(entry.value.status, entry.value.headers.unpack(), body, asked).await
}

/// The entry as this request would be served it.
pub async fn served(entry: &Entry, asked: &CacheRequest) -> Option<Answer> {
    let mut body = forms::plain(&entry.value.body).await?;
    if asked.lookup.spelling != entry.value.spelling {
        body = respell(&body, &asked.describe().echoes).map_or(body, Bytes::from);
    }
    read(entry.value.status, entry.value.headers.unpack(), body, asked).await
}

pub fn answered<'a>(
    response: &Response<Body>,
    asked: &'a CacheRequest,
) -> impl Future<Output = Option<Answer>> + use<'a> {
    let body = if let Body::Whole(body) = response.body() { Some(body.clone()) } else { None };
    let (status, headers) = (response.status(), response.headers().clone());
    async move { read(status, headers, body?, asked).await }
}

/// Sends a request past the cache, as it is but for encodings that we can't undo.
pub async fn ask(
    forwarder: &Forwarder,
    mut request: Request<Bytes>,
    asked: &CacheRequest,
) -> Result<Response<Body>, UpstreamError> {
    let backend = &asked.backend;
    let encoding =
        if accepts_gzip(request.headers()) { HeaderValue::from_static("gzip") } else { IDENTITY };
    request.headers_mut().insert(ACCEPT_ENCODING, encoding);
    let response = forwarder.send(backend, request.map(Body::Whole), asked.client, true).await?;
    if is_event_stream(response.headers()) {
        return Ok(forward::stream(response, backend));
    }
    let (head, body) = response.into_parts();
    let patience = backend.upstream().settings().timeout;
    let body = match forwarder.read_for(patience, backend, body, backend.limits().answer).await? {
        Held::Whole(bytes, reservation) => Body::Whole(reservation.attach(bytes)),
        Held::Streaming(body, _) => body,
    };
    Ok(Response::from_parts(head, body))
}
