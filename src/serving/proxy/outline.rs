//! What one pass over a request's headers tells, so that no later step of a hit searches them for
//! one that is seldom there.

use http::header::{
    CACHE_CONTROL, CONNECTION, HOST, IF_MODIFIED_SINCE, IF_NONE_MATCH, ORIGIN, PRAGMA, RANGE,
    TRANSFER_ENCODING, VIA,
};
use http::{HeaderMap, HeaderValue};

use crate::support::headers::is_hop_by_hop;

/// Of the headers as they came. One that `Connection` names may be gone since.
#[derive(Clone, Copy, Default)]
pub struct Outline {
    pub size: usize,
    pub hosts: usize,
    pub has_origin: bool,
    pub has_via: bool,
    pub has_directives: bool,
    /// A condition or a range may ask for less than the whole answer.
    pub may_narrow: bool,
    /// A transfer coding other than chunked.
    pub has_other_coding: bool,
    /// A `Connection` that names no header, as every browser sends over HTTP/1.1.
    pub has_plain_connection: bool,
    pub has_other_hop_by_hop: bool,
}

impl Outline {
    pub fn of(headers: &HeaderMap) -> Self {
        let is = |value: &HeaderValue, word: &[u8]| value.as_bytes().eq_ignore_ascii_case(word);
        let mut own = Self::default();
        for (name, value) in headers {
            own.size += name.as_str().len() + value.len() + ": \r\n".len();
            match *name {
                HOST => own.hosts += 1,
                ORIGIN => own.has_origin = true,
                VIA => own.has_via = true,
                CACHE_CONTROL | PRAGMA => own.has_directives = true,
                RANGE | IF_NONE_MATCH | IF_MODIFIED_SINCE => own.may_narrow = true,
                CONNECTION if is(value, b"keep-alive") || is(value, b"close") => {
                    own.has_plain_connection = true
                }
                TRANSFER_ENCODING if !is(value, b"chunked") => own.has_other_coding = true,
                _ => own.has_other_hop_by_hop |= is_hop_by_hop(name),
            }
        }
        own
    }
}
