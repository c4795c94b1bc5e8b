//! Whether a stored entry may answer a request.

use std::sync::Arc;

use http::HeaderMap;

use crate::adapters::telemetry::Forward;
use crate::domain::cache::{Cache, Entry};
use crate::domain::engine::Lookup;
use crate::domain::freshness::Directives;
use crate::domain::query::Key;

use crate::domain::validity::{Cause, Ledger, Validity};
use crate::serving::audit::Spellings;
use crate::serving::fetch::Credentials;
use crate::support::time::Time;

pub enum Found {
    Hit(Arc<Entry>, Validity),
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
    /// What has ended the life of its entry.
    pub cause: Option<Cause>,
}

/// Only reads.
#[derive(Clone)]
pub struct Finder {
    pub cache: Arc<Cache>,
    pub ledger: Arc<Ledger>,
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
        let nothing = |key, forward| Miss { key, forward, old: None, accepted, cause: None };
        let entry = match self.find_variant(headers, lookup.key) {
            Ok(entry) => entry,
            Err((key, forward)) => return Found::Miss(nothing(key, forward)),
        };
        let validity = self.ledger.validity(&entry, now);
        if let Validity::Gone(cause) = validity {
            return Found::Miss(Miss {
                cause: Some(cause),
                ..nothing(entry.key, Forward::UriMiss)
            });
        }
        if !self.spellings.allows(lookup, &entry) {
            return Found::Miss(nothing(entry.key, Forward::UriMiss));
        }
        if accepted && validity.serves(&entry, directives, now) {
            return Found::Hit(entry, validity);
        }
        let forward = if validity.is_fresh() { Forward::Request } else { Forward::Stale };
        Found::Miss(Miss { old: Some(entry.clone()), ..nothing(entry.key, forward) })
    }

    /// The old answer, if it may be served in place of an error (RFC 5861).
    pub fn stale_if_error(
        &self,
        miss: &Miss,
        directives: &Directives,
        now: Time,
    ) -> Option<Arc<Entry>> {
        let covers =
            |old: &Arc<Entry>| self.ledger.validity(old, now).covers_error(old, directives, now);
        miss.old.clone().filter(|old| miss.accepted && covers(old))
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
