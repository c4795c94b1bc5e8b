//! `upstream.headers`: which it may hold, and putting them on a request.

use http::{HeaderMap, HeaderName};

use super::HeaderLines;
use crate::support::units::Invalid;

pub fn parse(lines: &HeaderLines) -> Result<HeaderMap, Invalid> {
    let key = "upstream.headers";
    let headers = lines.parse(key)?;
    match headers.keys().find(|name| is_reserved(name)) {
        Some(name) => Err(Invalid {
            key,
            problem: format!("{name} can't be the same for all requests; remove it"),
        }),
        None => Ok(headers),
    }
}

/// Whether a fixed value would break framing, loop detection or the cache's own requests.
fn is_reserved(name: &HeaderName) -> bool {
    name.as_str().starts_with("if-")
        || matches!(
            name.as_str(),
            "accept-encoding"
                | "connection"
                | "content-encoding"
                | "content-length"
                | "expect"
                | "keep-alive"
                | "range"
                | "te"
                | "transfer-encoding"
                | "upgrade"
                | "via"
        )
}

/// Puts `own` in place of a client's headers of the same names.
pub fn impose(own: &HeaderMap, headers: &mut HeaderMap) {
    if own.is_empty() {
        return;
    }
    // CGI and its heirs read an underscore as a hyphen.
    let spelt = |byte: &u8| if *byte == b'_' { b'-' } else { *byte };
    let is_own = |name: &&HeaderName| {
        let name: &[u8] = name.as_ref();
        own.keys().any(|configured| {
            configured.as_str().as_bytes().iter().map(spelt).eq(name.iter().map(spelt))
        })
    };
    for name in headers.keys().filter(is_own).cloned().collect::<Vec<_>>() {
        headers.remove(name);
    }
    for (name, value) in own {
        headers.append(name, value.clone());
    }
}

/// Adds those of `own` that the request lacks.
pub fn supply(own: &HeaderMap, headers: &mut HeaderMap) {
    let given = std::mem::replace(headers, own.clone());
    headers.extend(given);
}
