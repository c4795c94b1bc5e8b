//! Whether a stored entry may answer a request. Every condition for a hit is here.

use std::sync::Arc;

use http::HeaderMap;

use super::status::Forward;
use super::{Entry, Proxy};
use crate::cache::{Standing, State};
use crate::engine::Lookup;
use crate::freshness::Directives;
use crate::query::Key;
use crate::time::Time;

pub enum Found {
    Hit(Arc<Entry>),
    Miss(Miss),
}

#[derive(Clone)]
pub struct Miss {
    /// Where the answer belongs.
    pub key: Key,
    pub forward: Forward,
    /// An answer to the same request that is too old, but can be revalidated.
    pub old: Option<Arc<Entry>>,
    /// Whether the client may be given anything that the backend did not just send for it.
    pub trusted: bool,
}

impl Proxy {
    pub(super) fn look_up(
        &self,
        headers: &HeaderMap,
        lookup: &Lookup,
        wants: &Directives,
        now: Time,
    ) -> Found {
        let trusted = self.trust.covers(lookup, &self.ledger, now);
        let nothing = |key, forward| Found::Miss(Miss { key, forward, old: None, trusted });
        let entry = match self.find_variant(headers, lookup.key) {
            Ok(entry) => entry,
            Err((key, forward)) => return nothing(key, forward),
        };
        if self.ledger.review(&entry, now) >= Standing::Outdated {
            return nothing(entry.key, Forward::UriMiss);
        }
        let (state, expires) = (entry.state(now), entry.expires());
        let tolerated = wants.tolerate(now.since(entry.life.born), expires.since(now));
        let stale_is_welcome =
            !entry.life.strict && wants.max_stale.is_some_and(|most| now.since(expires) <= most);
        if trusted && tolerated && (state != State::Expired || stale_is_welcome) {
            return Found::Hit(entry);
        }
        let forward = if state == State::Fresh { Forward::Request } else { Forward::Stale };
        Found::Miss(Miss { key: entry.key, forward, old: Some(entry), trusted })
    }

    /// Whether this hit is the one to start a fetch in the background.
    pub(super) fn claims_refresh(&self, entry: &Entry, lookup: &Lookup, now: Time) -> bool {
        (entry.state(now) == State::Stale && entry.claim_refresh(now))
            || self.trust.claim_renewal(lookup, now)
    }

    /// The first variant is stored under the request's own key. It names the headers that choose,
    /// and each other variant is stored under a key made from their values.
    fn find_variant(&self, headers: &HeaderMap, key: Key) -> Result<Arc<Entry>, (Key, Forward)> {
        let first = self.cache.find(&key).ok_or((key, Forward::UriMiss))?;
        let Some(other) = first.value.other_key(key, headers) else { return Ok(first) };
        let entry = self.cache.find(&other).filter(|entry| entry.value.suits(headers));
        entry.ok_or((other, Forward::VaryMiss))
    }
}
