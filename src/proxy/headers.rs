//! The headers that a proxy removes and adds (RFC 9110, section 7.6).

use std::net::IpAddr;

use http::header::{
    CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, HOST, TRANSFER_ENCODING, UPGRADE, VIA,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Version};
use hyper::body::Body as _;

use crate::freshness::members;
use crate::scratch;
use crate::upstream::Body;

const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub const OPAQUE_ID: HeaderName = HeaderName::from_static("x-opaque-id");

fn is_hop_by_hop(name: &HeaderName) -> bool {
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

/// Sets a header whose value is short-lived, and made of parts that are each valid.
pub fn put(headers: &mut HeaderMap, name: HeaderName, parts: &[&[u8]]) {
    if let Ok(value) = HeaderValue::from_maybe_shared(scratch::join(parts)) {
        headers.insert(name, value);
    }
}

pub fn append(headers: &mut HeaderMap, name: HeaderName, member: &[&[u8]]) {
    if headers.contains_key(&name) {
        join(headers, name, b", ", Some(&member.concat()));
    } else {
        put(headers, name, member);
    }
}

/// Whether `Via` names the process with this id.
pub fn has_passed(headers: &HeaderMap, id: &str) -> bool {
    let names_us =
        |via: &HeaderValue| via.as_bytes().windows(id.len()).any(|part| part == id.as_bytes());
    headers.get_all(VIA).iter().any(names_us)
}

/// Makes a client's request ours to send. A refresh has no client.
pub fn address(request: &mut Request<Body>, client: Option<IpAddr>, id: &str, preserve_host: bool) {
    let version = match std::mem::replace(request.version_mut(), Version::HTTP_11) {
        Version::HTTP_10 => "1.0",
        Version::HTTP_2 => "2",
        _ => "1.1",
    };
    let length = request.body().size_hint().exact();
    let expects_body = matches!(*request.method(), Method::POST | Method::PUT | Method::PATCH);
    let headers = request.headers_mut();
    append(headers, VIA, &[version.as_bytes(), b" rafaga (", id.as_bytes(), b")"]);
    if let Some(client) = client {
        append(headers, FORWARDED_FOR, &[client.to_string().as_bytes()]);
    }
    if !preserve_host {
        headers.remove(HOST);
    }
    headers.remove(EXPECT);
    // Said outright, since hyper would take a GET of unknown length for one with no body.
    let declared = headers.remove(CONTENT_LENGTH).is_some();
    match length {
        Some(0) if !declared && !expects_body => None,
        Some(length) => headers.insert(CONTENT_LENGTH, length.into()),
        None => headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked")),
    };
    if headers.contains_key(UPGRADE) {
        headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    }
}
