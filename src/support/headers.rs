//! The headers that a proxy removes and adds (RFC 9110, section 7.6).

use std::sync::LazyLock;

use http::header::{
    AsHeaderName, CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, COOKIE, Entry, TRANSFER_ENCODING,
    UPGRADE,
};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::support::scratch;

pub const OPAQUE_ID: HeaderName = HeaderName::from_static("x-opaque-id");
/// With no `Accept-Encoding` at all, a backend may choose any encoding.
pub const IDENTITY: HeaderValue = HeaderValue::from_static("identity");

/// The members of a comma-separated header, over all of its lines. A comma in quotes is text.
pub fn members(headers: &HeaderMap, name: impl AsHeaderName) -> impl Iterator<Item = &[u8]> {
    headers.get_all(name).into_iter().flat_map(|line| {
        let (mut quoted, mut escaped) = (false, false);
        let ends_member = move |&byte: &u8| {
            quoted ^= byte == b'"' && !escaped;
            escaped = quoted && !escaped && byte == b'\\';
            byte == b',' && !quoted
        };
        line.as_bytes().split(ends_member).map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
    })
}

pub fn is_event_stream(headers: &HeaderMap) -> bool {
    headers
        .get(CONTENT_TYPE)
        .is_some_and(|media| media.as_bytes().starts_with(b"text/event-stream"))
}

/// Whether each part of the answer is meant to reach its client as it is made.
pub fn comes_in_parts(headers: &HeaderMap) -> bool {
    let media = headers.get(CONTENT_TYPE);
    is_event_stream(headers)
        || media.is_some_and(|media| media.as_bytes().starts_with(b"multipart/mixed"))
}

pub fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authentication-info"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// Whether the header names one exchange, so that neither a refresh nor a hit may repeat it.
pub fn is_per_request(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "x-opaque-id"
            | "x-request-id"
            | "x-correlation-id"
            | "x-amzn-trace-id"
            | "x-trace-id"
            | "x-search-id"
            | "request-id"
            | "b3"
            | "x-b3-traceid"
            | "x-b3-spanid"
            | "x-b3-parentspanid"
            | "sentry-trace"
            | "x-cloud-trace-context"
            | "uber-trace-id"
            | "x-datadog-trace-id"
            | "x-datadog-parent-id"
            | "traceresponse"
            | "traceparent"
            | "tracestate"
    )
}

/// Whether a request's header speaks only of one client or one moment.
pub fn is_passing(name: &HeaderName) -> bool {
    let text = name.as_str();
    is_per_request(name)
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
        )
}

/// Removes the headers that belong to one connection. A WebSocket's or other protocol's `Upgrade`
/// stays, and then the answer is true. One to HTTP/2 or TLS, which Java's clients offer with every
/// GET, would take the connection past the cache.
pub fn strip_hop_by_hop(headers: &mut HeaderMap) -> bool {
    if !headers.keys().any(is_hop_by_hop) {
        return false;
    }
    let named = members(headers, CONNECTION).filter_map(|name| HeaderName::from_bytes(name).ok());
    let mut names: Vec<_> = named.collect();
    let stays_http = members(headers, UPGRADE).any(|protocol| {
        let name = protocol.split(|&byte| byte == b'/').next().unwrap_or_default();
        name.eq_ignore_ascii_case(b"h2c") || name.eq_ignore_ascii_case(b"tls")
    });
    let upgrade = headers.get(UPGRADE).filter(|_| names.contains(&UPGRADE) && !stays_http).cloned();
    names.extend(headers.keys().filter(|name| is_hop_by_hop(name)).cloned());
    if headers.contains_key(TRANSFER_ENCODING) {
        names.push(CONTENT_LENGTH);
    }
    names.iter().for_each(|name| _ = headers.remove(name));
    upgrade.map(|protocol| headers.insert(UPGRADE, protocol)).is_some()
}

/// HTTP/2 may split `Cookie` over many lines, and HTTP/1.1 may not.
pub fn join_cookies(headers: &mut HeaderMap) {
    if headers.get_all(COOKIE).iter().nth(1).is_some() {
        join(headers, COOKIE, b"; ", None);
    }
}

/// Makes one line of all the header's lines and `last`.
fn join(headers: &mut HeaderMap, name: HeaderName, separator: &[u8], last: Option<&[u8]>) {
    let lines = headers.get_all(&name).iter().map(HeaderValue::as_bytes);
    let joined = lines.chain(last).collect::<Vec<_>>().join(separator);
    if let Ok(joined) = HeaderValue::from_bytes(&joined) {
        headers.insert(name, joined);
    }
}

/// Adds a member whose value is short-lived, and made of parts that are each valid.
pub fn append(headers: &mut HeaderMap, name: HeaderName, member: &[&str]) {
    match headers.entry(name) {
        Entry::Occupied(lines) => {
            let name = lines.key().clone();
            join(headers, name, b", ", Some(member.concat().as_bytes()));
        }
        Entry::Vacant(place) => {
            if let Ok(value) = HeaderValue::from_maybe_shared(scratch::join(member)) {
                place.insert(value);
            }
        }
    }
}

/// As `HeaderValue::from`, but a small number is cut from a table and costs no allocation.
pub fn number(number: u64) -> HeaderValue {
    const WIDTH: usize = 4;
    static DIGITS: LazyLock<String> =
        LazyLock::new(|| (0..4000).map(|number| format!("{number:WIDTH$}")).collect());
    let start = usize::try_from(number).unwrap_or(usize::MAX).saturating_mul(WIDTH);
    match DIGITS.get(start..start.saturating_add(WIDTH)) {
        Some(digits) => HeaderValue::from_static(digits.trim_ascii_start()),
        None => number.into(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_number_reads_the_same_in_and_past_the_table() {
        for number in (0..5000).chain([u64::MAX / 4, u64::MAX]) {
            assert_eq!(super::number(number), number.to_string());
        }
    }
}
