//! Validators in both directions: a client's against a stored answer, ours against the backend.

use http::header::{
    CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, DATE, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH,
    LAST_MODIFIED,
};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::date;
use crate::support::headers::members;

/// The request headers that ask the backend whether a stored answer still holds.
pub fn validators(stored: &HeaderMap) -> impl Iterator<Item = (HeaderName, HeaderValue)> {
    [(IF_NONE_MATCH, ETAG), (IF_MODIFIED_SINCE, LAST_MODIFIED)]
        .into_iter()
        .filter_map(|(condition, validator)| Some((condition, stored.get(validator)?.clone())))
}

/// Whether the client already has this answer (RFC 9111, section 4.3.2).
pub fn is_not_modified(request: &HeaderMap, stored: &HeaderMap) -> bool {
    if request.contains_key(IF_NONE_MATCH) {
        let etag = stored.get(ETAG).map(|etag| opaque(etag.as_bytes()));
        return members(request, IF_NONE_MATCH).any(|tag| tag == b"*" || Some(opaque(tag)) == etag);
    }
    let modified = date(stored, LAST_MODIFIED).or_else(|| date(stored, DATE));
    date(request, IF_MODIFIED_SINCE).zip(modified).is_some_and(|(since, at)| at <= since)
}

fn opaque(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}

/// A stored answer's headers after a 304 (RFC 9111, section 3.2). Those that describe the stored
/// bytes stay as they are.
pub fn updated(mut stored: HeaderMap, not_modified: &HeaderMap) -> HeaderMap {
    let kept = [CONTENT_LENGTH, CONTENT_ENCODING, CONTENT_RANGE, ETAG];
    stored.remove(DATE);
    for name in not_modified.keys().filter(|name| !kept.contains(name) && *name != "content-md5") {
        stored.remove(name);
        for value in not_modified.get_all(name) {
            stored.append(name, value.clone());
        }
    }
    stored
}

/// The tag for other bytes with the same meaning, such as a compressed copy.
pub fn weakened(etag: &HeaderValue) -> Option<HeaderValue> {
    HeaderValue::from_bytes(&[b"W/", opaque(etag.as_bytes())].concat()).ok()
}
