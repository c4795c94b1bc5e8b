//! Reading `Cache-Control`, of requests and of answers.

use std::time::Duration;

use http::header::{AsHeaderName, CACHE_CONTROL, PRAGMA};
use http::{HeaderMap, HeaderValue};
use sfv::{BareItem, Dictionary, ListEntry, Parser};

use crate::support::headers::members;

/// RFC 9111, section 1.2.2: any larger number of seconds is read as this one.
const MOST_SECONDS: u64 = 1 << 31;

/// `private` and `no-cache` apply to the whole message even if they name fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Directives {
    pub no_store: bool,
    pub no_cache: bool,
    pub no_transform: bool,
    pub private: bool,
    pub public: bool,
    pub must_revalidate: bool,
    pub proxy_revalidate: bool,
    pub must_understand: bool,
    pub only_if_cached: bool,
    pub max_age: Option<Duration>,
    pub s_maxage: Option<Duration>,
    pub max_stale: Option<Duration>,
    pub min_fresh: Option<Duration>,
    pub stale_while_revalidate: Option<Duration>,
    pub stale_if_error: Option<Duration>,
}

impl Directives {
    pub fn of_request(headers: &HeaderMap) -> Self {
        if headers.contains_key(CACHE_CONTROL) {
            return Self::parse(headers, CACHE_CONTROL);
        }
        let no_cache = members(headers, PRAGMA).any(|item| item.eq_ignore_ascii_case(b"no-cache"));
        Self { no_cache, ..Self::default() }
    }

    /// `CDN-Cache-Control` (RFC 9213), which takes the place of `Cache-Control` and `Expires`.
    /// `None` unless it is a valid structured field that says something that we know.
    pub fn targeted(headers: &HeaderMap) -> Option<Self> {
        let lines = headers.get_all("cdn-cache-control").iter().map(HeaderValue::as_bytes);
        let field = lines.collect::<Vec<_>>().join(&b", "[..]);
        let mut found = Self::default();
        for (name, member) in Parser::new(&field).parse::<Dictionary>().ok()? {
            let ListEntry::Item(item) = member else { continue };
            let name = name.as_str().as_bytes();
            let takes_seconds = matches!(
                name,
                b"max-age" | b"s-maxage" | b"stale-while-revalidate" | b"stale-if-error"
            );
            match item.bare_item {
                BareItem::Integer(span) => found.note(name, Some(span.to_string().as_bytes())),
                // Section 2.1: a value of the wrong type is not to be used.
                _ if takes_seconds => {}
                BareItem::Boolean(false) => {}
                _ => found.note(name, None),
            }
        }
        Some(found).filter(|found| *found != Self::default())
    }

    pub fn parse(headers: &HeaderMap, name: impl AsHeaderName) -> Self {
        let mut found = Self::default();
        for member in members(headers, name) {
            let mut parts = member.splitn(2, |&byte| byte == b'=').map(<[u8]>::trim_ascii);
            found.note(&parts.next().unwrap_or_default().to_ascii_lowercase(), parts.next());
        }
        found
    }

    fn note(&mut self, name: &[u8], value: Option<&[u8]>) {
        // A broken number counts as zero and a repeated one as its least: both err towards stale.
        let least = |known: &mut Option<Duration>| {
            let span = value.map(unquote).and_then(seconds).unwrap_or_default();
            *known = Some(known.map_or(span, |known| known.min(span)));
        };
        match name {
            b"no-store" => self.no_store = true,
            b"no-cache" => self.no_cache = true,
            b"no-transform" => self.no_transform = true,
            b"private" => self.private = true,
            b"public" => self.public = true,
            b"must-revalidate" => self.must_revalidate = true,
            b"proxy-revalidate" => self.proxy_revalidate = true,
            b"must-understand" => self.must_understand = true,
            b"only-if-cached" => self.only_if_cached = true,
            b"max-age" => least(&mut self.max_age),
            b"s-maxage" => least(&mut self.s_maxage),
            b"max-stale" if value.is_none() => self.max_stale = Some(Duration::MAX),
            b"max-stale" => least(&mut self.max_stale),
            b"min-fresh" => least(&mut self.min_fresh),
            b"stale-while-revalidate" => least(&mut self.stale_while_revalidate),
            b"stale-if-error" => least(&mut self.stale_if_error),
            _ => {}
        }
    }

    /// The directives of a request that may not send it to the backend.
    pub fn without_forcing(self) -> Self {
        Self { no_store: false, no_cache: false, max_age: None, min_fresh: None, ..self }
    }

    /// Whether the client will take an answer of this age, with this much freshness left.
    pub fn tolerate(&self, age: Duration, left: Duration) -> bool {
        !self.no_cache
            && self.max_age.is_none_or(|most| age < most)
            && self.min_fresh.is_none_or(|least| left >= least)
    }
}

fn unquote(value: &[u8]) -> &[u8] {
    value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(value)
}

pub(super) fn seconds(digits: &[u8]) -> Option<Duration> {
    let push = |number: u64, digit: &u8| {
        digit.is_ascii_digit().then(|| (number * 10 + u64::from(digit - b'0')).min(MOST_SECONDS))
    };
    digits.first()?;
    digits.iter().try_fold(0, push).map(Duration::from_secs)
}
