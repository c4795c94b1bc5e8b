//! Making the URLs in an answer's head lead to the proxy, where they led to the backend.
//!
//! Each becomes a path with no host, since one entry serves clients that call the proxy by
//! different names. Any other URL, and one outside the base path, stays as it is.

use http::header::{CONTENT_LOCATION, HOST, LOCATION, REFRESH};
use http::{HeaderValue, Response};

use super::asked::{Asked, Url};
use crate::adapters::upstream::{Address, Upstream};

pub fn rewrite<B>(answer: &mut Response<B>, asked: &Asked, upstream: &Upstream) {
    for name in [LOCATION, CONTENT_LOCATION, REFRESH] {
        let Some(value) = answer.headers().get(&name).map(HeaderValue::as_bytes) else { continue };
        let (before, url, after) =
            if name == REFRESH { split_refresh(value) } else { (&[][..], value, &[][..]) };
        let mut servers = upstream.settings().urls.iter();
        let Some(path) = servers.find_map(|server| path_on_proxy(url, server, asked, upstream))
        else {
            continue;
        };
        // The backend has seen the client's name for it and wants another, which a path can't say.
        let wants_other_host = name == LOCATION
            && upstream.settings().preserve_host
            && asked.would_loop(answer, &path)
            && Url::parse(url).is_some_and(|url| !asked.is_at(&url));
        if !wants_other_host
            && let Ok(value) = HeaderValue::from_bytes(&[before, &path, after].concat())
        {
            answer.headers_mut().insert(name, value);
        }
    }
}

/// `None` unless `url` is on `server`, within its base path.
fn path_on_proxy(
    url: &[u8],
    server: &Address,
    asked: &Asked,
    upstream: &Upstream,
) -> Option<Vec<u8>> {
    let base = server.base_path().as_bytes();
    let target = match Url::parse(url) {
        Some(url) if is_own(&url, server, asked, upstream) => url.rest,
        // These lead to the proxy already, and only a base path can be wrong in them.
        Some(url) if !base.is_empty() && upstream.settings().preserve_host && asked.is_at(&url) => {
            url.rest
        }
        None if !base.is_empty() => url,
        _ => return None,
    };
    let rest = target.strip_prefix(base)?;
    let start: &[u8] = match rest {
        // A browser would take what follows for a host. It skips tabs, and reads `\` as `/`.
        [b'/', b'/' | b'\\' | b'\t', ..] => b"/.",
        [b'/', ..] => b"",
        [] | [b'?' | b'#', ..] => b"/",
        _ => return None,
    };
    Some([start, rest].concat())
}

/// A backend builds its URLs from the `Host` that it got, and from its own scheme or the client's.
fn is_own(url: &Url, server: &Address, asked: &Asked, upstream: &Upstream) -> bool {
    let fixed = upstream.headers().get(HOST).map(HeaderValue::as_bytes);
    let mut names = fixed.into_iter().chain([server.authority().as_bytes()]);
    names.any(|name| url.is_on(name, server.is_tls()) || url.is_on(name, asked.is_tls))
}

/// Cuts `5; url='/next'` into what stands before the URL, the URL, and what follows it.
fn split_refresh(value: &[u8]) -> (&[u8], &[u8], &[u8]) {
    let delay = value.iter().take_while(|byte| b"0123456789.;, \t".contains(byte)).count();
    let rest = &value[delay..];
    let labelled = rest.split_at_checked(3).filter(|(label, _)| label.eq_ignore_ascii_case(b"url"));
    let rest =
        labelled.and_then(|(_, rest)| rest.trim_ascii_start().strip_prefix(b"=")).unwrap_or(rest);
    let (rest, quote) = match rest.trim_ascii_start() {
        [quote @ (b'\'' | b'"'), rest @ ..] => (rest, Some(quote)),
        rest => (rest, None),
    };
    let (url, after) = rest.split_at(rest.iter().take_while(|byte| Some(*byte) != quote).count());
    (&value[..value.len() - rest.len()], url, after)
}
