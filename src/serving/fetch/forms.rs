//! The plain and the gzipped form of one answer. Each is made when it is first needed.

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG};
use http::{HeaderMap, HeaderName};

use super::request::Fetch;
use crate::adapters::upstream::offload;
use crate::domain::cache::Forms;
use crate::domain::freshness::{Terms, accepts_gzip, conditional};
use crate::domain::query::gzip::{self, DecodeError};
use crate::support::reason::Reason;

pub const DAMAGED: &str = "a stored answer is damaged";
/// Below this, gzip's own frame eats the gain.
const SMALLEST: usize = 256;

/// A search is fetched as `identity`; this undoes the gzip of a backend that compresses all the same.
pub async fn decode(
    headers: &mut HeaderMap,
    bytes: &mut Bytes,
    limit: usize,
) -> Result<(), Reason> {
    match headers.get_all(CONTENT_ENCODING).iter().map(|value| value.as_bytes()).collect::<Vec<_>>()
        [..]
    {
        [] | [b"identity"] => {}
        [b"gzip"] => {
            let compressed = bytes.clone();
            *bytes = match offload(limit, move || gzip::decode(&compressed, limit)).await {
                Some(Ok(plain)) => Bytes::copy_from_slice(&plain),
                Some(Err(DecodeError::TooLarge)) => return Err(Reason::AnswerTooLarge),
                Some(Err(DecodeError::Corrupt)) | None => return Err(Reason::Encoding),
            };
            headers.remove(CONTENT_LENGTH);
            note_rewritten(headers);
        }
        _ => return Err(Reason::Encoding),
    }
    headers.remove(CONTENT_ENCODING);
    Ok(())
}

/// The bytes are no longer the backend's, so its strong validator and its digests don't hold.
pub fn note_rewritten(headers: &mut HeaderMap) {
    let is_digest = |name: &&HeaderName| {
        matches!(name.as_str(), "content-digest" | "repr-digest" | "digest" | "content-md5")
    };
    while let Some(name) = headers.keys().find(is_digest).cloned() {
        headers.remove(name);
    }
    if let Some(weak) = headers.get(ETAG).and_then(conditional::weakened) {
        headers.insert(ETAG, weak);
    }
}

/// The forms in which a new answer is stored: those that its clients have been asking for. Where
/// all of them take gzip, the cache holds several times as many answers.
pub async fn first(plain: Bytes, headers: &HeaderMap, terms: &Terms, fetch: &Fetch) -> Forms {
    let media = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or("text");
    let compressible = fetch.request.lookup.search
        && terms.transformable
        && plain.len() >= SMALLEST
        && ["text", "json", "xml", "javascript"].iter().any(|kind| media.contains(kind));
    let old = fetch.old.as_ref().map(|old| &old.value.body);
    let client_takes_gzip =
        fetch.request.client.map(|_| accepts_gzip(fetch.request.http.headers()));
    // The old answer may have been gzipped only to save room, and no client should wait for that.
    let needs_gzip = client_takes_gzip.unwrap_or(old.is_some_and(|old| old.gzip.is_some()));
    let needs_plain = old.is_some_and(|old| old.plain.is_some());

    let forms = Forms { plain: Some(plain), gzip: None, compressible };
    match needs_gzip {
        false => forms,
        true if needs_plain || !forms.is_warm() => with_gzip(forms).await,
        true => without_plain(forms).await,
    }
}

/// The gzipped form alone, for forms that are warm; unless it would not be worth its bytes.
pub async fn without_plain(forms: Forms) -> Forms {
    let forms = if forms.gzip.is_none() { with_gzip(forms).await } else { forms };
    Forms { plain: forms.plain.filter(|_| forms.gzip.is_none()), ..forms }
}

/// Adds the gzipped form, or notes that it would not be worth its bytes.
pub async fn with_gzip(forms: Forms) -> Forms {
    let Some(plain) = forms.plain.clone().filter(|_| forms.compressible) else { return forms };
    let size = plain.len();
    let compressed = offload(size, move || gzip::encode(&plain)).await.flatten();
    let gzip = compressed
        .filter(|gzip| gzip.len() < size - size / 8)
        .map(|gzip| Bytes::copy_from_slice(&gzip));
    Forms { compressible: gzip.is_some(), gzip, ..forms }
}

pub async fn plain(forms: &Forms) -> Option<Bytes> {
    if forms.plain.is_some() {
        return forms.plain.clone();
    }
    let compressed = forms.gzip.clone()?;
    let decode = move || gzip::decode(&compressed, Forms::LARGEST_WITHOUT_PLAIN).ok();
    offload(0, decode).await?.map(|plain| Bytes::copy_from_slice(&plain))
}
