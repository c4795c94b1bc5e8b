//! RFC 9111 and RFC 5861 for a shared cache: what may be stored, for how long, and for whom.

pub mod conditional;
mod directives;
pub mod range;
mod terms;
mod vary;

use std::time::{Duration, UNIX_EPOCH};

use http::header::{AsHeaderName, DATE};
use http::{HeaderMap, HeaderValue};
use serde::{Deserialize, Serialize};

pub use directives::Directives;
pub use terms::{Exchange, Terms};
pub use vary::Variant;

use crate::support::headers::members;
use crate::support::time::Time;
use crate::support::units::span;

/// The `[stale]` settings: how long past its lifetime a search answer may be served.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StaleSettings {
    #[serde(with = "span")]
    pub while_revalidate: Duration,
    #[serde(with = "span")]
    pub if_error: Duration,
}

impl Default for StaleSettings {
    fn default() -> Self {
        Self { while_revalidate: Duration::from_secs(30), if_error: Duration::from_secs(3600) }
    }
}

/// The `[http]` settings.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    pub clients_force_misses: bool,
    #[serde(with = "span")]
    pub heuristic_limit: Duration,
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self { clients_force_misses: true, heuristic_limit: Duration::from_secs(60) }
    }
}

/// Whether `Accept-Encoding` names gzip, or `*`, with a weight above zero.
pub fn accepts_gzip(request: &HeaderMap) -> bool {
    let Some(first) = request.get(http::header::ACCEPT_ENCODING) else { return false };
    // As every browser begins.
    if first.as_bytes().starts_with(b"gzip,") {
        return true;
    }
    let mut by_wildcard = false;
    for member in members(request, http::header::ACCEPT_ENCODING) {
        let mut parts = member.split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
        let coding = parts.next().unwrap_or_default();
        let wanted = parts.all(|weight| weight.iter().any(|digit| (b'1'..=b'9').contains(digit)));
        if coding.eq_ignore_ascii_case(b"gzip") {
            return wanted;
        }
        by_wildcard |= coding == b"*" && wanted;
    }
    by_wildcard
}

/// Gives an answer that has no `Date` the one at which it came (RFC 9110, section 6.6.1).
pub fn supply_date(answer: &mut HeaderMap, wall: Time) {
    let date = || httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_millis(wall.0));
    if !answer.contains_key(DATE)
        && let Ok(date) = HeaderValue::try_from(date())
    {
        answer.insert(DATE, date);
    }
}

fn date(headers: &HeaderMap, name: impl AsHeaderName) -> Option<Time> {
    httpdate::parse_http_date(headers.get(name)?.to_str().ok()?).ok().map(Time::from)
}

#[cfg(test)]
mod tests;
