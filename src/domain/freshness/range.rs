//! `Range` requests against a stored answer (RFC 9110, section 14).

use std::ops::Range;

use http::HeaderMap;
use http::header::{ETAG, IF_RANGE, LAST_MODIFIED, RANGE};

#[derive(Debug, PartialEq, Eq)]
pub enum Selection {
    Whole,
    Part(Range<usize>),
    Unsatisfiable,
}

/// Several ranges, or one that can't be read, get the whole answer, as the RFC allows.
pub fn select(request: &HeaderMap, stored: &HeaderMap, length: usize) -> Selection {
    let range = request.get(RANGE).and_then(|range| resolve(range.to_str().ok()?, length));
    let unchanged = request.get(IF_RANGE).is_none_or(|validator| {
        !validator.as_bytes().starts_with(b"W/")
            && [ETAG, LAST_MODIFIED].iter().any(|name| stored.get(name) == Some(validator))
    });
    match range.filter(|_| unchanged) {
        None => Selection::Whole,
        Some(range) if range.is_empty() => Selection::Unsatisfiable,
        Some(range) => Selection::Part(range),
    }
}

fn resolve(header: &str, length: usize) -> Option<Range<usize>> {
    let number = |digits: &str| digits.parse::<usize>().ok().filter(|_| !digits.starts_with('+'));
    match header.strip_prefix("bytes=")?.trim().split_once('-')? {
        ("", suffix) => Some(length.saturating_sub(number(suffix)?)..length),
        (first, "") => Some(number(first)?..length),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..length.min(last.saturating_add(1)))
        }
    }
}
