//! What the cache did with a request, and the headers that say so (RFC 9211).

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::domain::cache::{Entry, Tier};
use crate::support::headers;
use crate::support::reason::Reason;
use crate::support::time::Time;

const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");
const X_CACHE: HeaderName = HeaderName::from_static("x-cache");

/// Why a request that was looked up went to the backend.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forward {
    UriMiss,
    VaryMiss,
    Stale,
    /// The client asked for it, or its credential is due for a check.
    Request,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheStatus {
    Hit {
        /// `None` for the fleet's tier.
        tier: Option<Tier>,
        /// Milliseconds of freshness left; zero or less when stale.
        ttl: i64,
        /// The backend's microseconds that the hit saved.
        saved: u32,
    },
    /// It would have been a hit, and is counted as one, but the client has the backend's answer.
    Shadow {
        tier: Tier,
        is_stale: bool,
        saved: u32,
    },
    Miss {
        forward: Forward,
        stored: Result<(), Reason>,
        collapsed: bool,
        /// The backend answered 304.
        validated: bool,
    },
    Bypass(Reason),
}

impl CacheStatus {
    pub fn hit(tier: Option<Tier>, entry: &Entry, expires: Time, now: Time) -> Self {
        let ttl = (expires.0 as i64).saturating_sub(now.0 as i64);
        Self::Hit { tier, ttl, saved: entry.value.cost }
    }

    pub fn miss(forward: Forward, stored: Result<(), Reason>) -> Self {
        Self::Miss { forward, stored, collapsed: false, validated: false }
    }

    pub fn word(&self) -> &'static str {
        match self {
            Self::Hit { ttl: 1.., .. } => "HIT",
            Self::Hit { .. } => "STALE",
            Self::Miss { .. } | Self::Shadow { .. } => "MISS",
            Self::Bypass(_) => "BYPASS",
        }
    }

    pub fn detail(&self) -> Option<&'static str> {
        match self {
            Self::Hit { tier, .. } => Some(tier.map_or("fleet", Tier::label)),
            Self::Shadow { .. } => Some("shadow"),
            Self::Miss { stored, .. } => stored.err().map(Reason::label),
            Self::Bypass(reason) => Some(reason.label()),
        }
    }

    pub fn append_to(&self, headers: &mut HeaderMap) {
        let word = |holds: bool, word| if holds { word } else { "" };
        let detail = self.detail();
        let [named, detail] = [word(detail.is_some(), "; detail="), detail.unwrap_or_default()];
        let mut digits = itoa::Buffer::new();
        let parts: &[&str] = match *self {
            Self::Hit { ttl, .. } => {
                &["rafaga; hit; ttl=", digits.format(ttl.div_euclid(1000)), named, detail]
            }
            Self::Miss { forward, stored, collapsed, validated } => &[
                "rafaga; fwd=",
                ["uri-miss", "vary-miss", "stale", "request"][forward as usize],
                word(validated, "; fwd-status=304"),
                word(stored.is_ok(), "; stored"),
                word(collapsed, "; collapsed"),
                named,
                detail,
            ],
            Self::Shadow { .. } => &["rafaga; fwd=request", named, detail],
            Self::Bypass(_) => &["rafaga; fwd=bypass", named, detail],
        };
        headers::append(headers, CACHE_STATUS, parts);
        headers.insert(X_CACHE, HeaderValue::from_static(self.word()));
    }
}
