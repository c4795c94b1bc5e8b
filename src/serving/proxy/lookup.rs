//! Whether a stored entry may answer a request.

use std::sync::Arc;

use http::HeaderMap;

use crate::adapters::telemetry::Forward;
use crate::domain::cache::{Cache, Entry, State};
use crate::domain::engine::Lookup;
use crate::domain::freshness::Directives;
use crate::domain::query::Key;
use crate::domain::validity::{Cause, Validity};
use crate::serving::audit::Spellings;
use crate::serving::fetch::Credentials;
use crate::serving::writes::Invalidator;
use crate::support::time::Time;

pub enum Found {
    /// With the end of its freshness, which the watch may have put off.
    Hit(Arc<Entry>, Time),
    Miss(Miss),
}

#[derive(Clone)]
pub struct Miss {
    /// Where the answer belongs.
    pub key: Key,
    pub forward: Forward,
    /// An answer to the same request that is too old, but can be revalidated.
    pub old: Option<Arc<Entry>>,
    /// The credential was accepted lately, so the client may be given a stored answer.
    pub accepted: bool,
    /// A write has ended the life of its entry.
    pub is_invalidated: bool,
}

/// Only reads.
#[derive(Clone)]
pub struct Finder {
    pub cache: Arc<Cache>,
    pub invalidator: Arc<Invalidator>,
    pub credentials: Arc<Credentials>,
    pub spellings: Arc<Spellings>,
}

impl Finder {
    pub fn look_up(
        &self,
        headers: &HeaderMap,
        lookup: &Lookup,
        directives: &Directives,
        now: Time,
    ) -> Found {
        let accepted = self.credentials.covers(lookup, now);
        let nothing =
            |key, forward| Miss { key, forward, old: None, accepted, is_invalidated: false };
        let entry = match self.find_variant(headers, lookup.key) {
            Ok(entry) => entry,
            Err((key, forward)) => return Found::Miss(nothing(key, forward)),
        };
        let validity = self.invalidator.review(&entry, now);
        if validity >= Validity::Invalidated || !self.spellings.allows(lookup, &entry) {
            let is_invalidated = validity == Validity::Invalidated;
            return Found::Miss(Miss { is_invalidated, ..nothing(entry.key, Forward::UriMiss) });
        }
        let (mut state, mut expires) = (entry.state(now), entry.expires());
        if state != State::Fresh
            && let Some(until) =
                self.invalidator.unchanged_until(&entry).filter(|until| now < *until)
        {
            (state, expires) = (State::Fresh, until);
        }
        let tolerated = directives.tolerate(now.since(entry.life.born), expires.since(now));
        let is_within_max_stale = || {
            !entry.life.strict
                && directives.max_stale.is_some_and(|most| now.since(expires) <= most)
        };
        if accepted && tolerated && (state != State::Expired || is_within_max_stale()) {
            return Found::Hit(entry, expires);
        }
        let forward = if state == State::Fresh { Forward::Request } else { Forward::Stale };
        Found::Miss(Miss { old: Some(entry.clone()), ..nothing(entry.key, forward) })
    }

    /// The old answer, if it may be served in place of an error (RFC 5861).
    pub fn stale_if_error(
        &self,
        miss: &Miss,
        directives: &Directives,
        now: Time,
    ) -> Option<Arc<Entry>> {
        let old = miss.old.clone().filter(|_| miss.accepted && !directives.no_cache)?;
        let is_asked_for = !old.life.strict
            && directives.stale_if_error.is_some_and(|most| now < old.expires() + most);
        // The window for errors opens when the watch last vouched for it.
        let extension =
            self.invalidator.unchanged_until(&old).unwrap_or_default().since(old.expires());
        let is_allowed = old.covers_error(now - extension) || is_asked_for;
        (is_allowed && self.invalidator.review(&old, now) < Validity::Invalidated).then_some(old)
    }

    /// What has invalidated the answer that is stored for the request, if anything has.
    pub fn cause(&self, headers: &HeaderMap, lookup: &Lookup) -> Option<Cause> {
        self.invalidator.cause(&*self.find_variant(headers, lookup.key).ok()?)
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
