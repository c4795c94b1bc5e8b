//! What the settings take out of an answer's headers before RFC 9111 judges them.

use std::borrow::Cow;

use http::header::{CACHE_CONTROL, EXPIRES, SET_COOKIE, VARY};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::request::CacheRequest;
use crate::support::headers::members;

/// What keeps an answer for one client, or from being reused at all. `no-store` is not among them.
const PERSONAL: [&str; 6] =
    ["private", "no-cache", "must-revalidate", "proxy-revalidate", "max-age=0", "s-maxage=0"];

/// The client still gets the headers as they came.
pub fn to_judge<'a>(request: &CacheRequest, answer: &'a HeaderMap) -> Cow<'a, HeaderMap> {
    let mut headers = Cow::Borrowed(answer);
    if request.planned().caches_anonymous() {
        let is_personal = |member: &[u8]| {
            let name = member.split(|byte| *byte == b'=').next().unwrap_or_default();
            PERSONAL.iter().any(|directive| {
                [member, name].iter().any(|part| part.eq_ignore_ascii_case(directive.as_bytes()))
            })
        };
        remove_members(headers.to_mut(), CACHE_CONTROL, is_personal);
        headers.to_mut().remove(EXPIRES);
        headers.to_mut().remove(SET_COOKIE);
    }
    if request.planned().keys_cookies() && headers.contains_key(VARY) {
        remove_members(headers.to_mut(), VARY, |name| name.eq_ignore_ascii_case(b"cookie"));
    }
    headers
}

fn remove_members(headers: &mut HeaderMap, name: HeaderName, goes: impl Fn(&[u8]) -> bool) {
    let kept: Vec<_> = members(headers, &name).filter(|member| !goes(member)).collect();
    if let Ok(kept) = HeaderValue::from_bytes(&kept.join(&b", "[..])) {
        headers.insert(name, kept);
    }
}
