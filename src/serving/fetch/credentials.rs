//! Which credentials the backend has lately accepted. We never judge one ourselves.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::StatusCode;
use tokio::time::Instant;

use super::request::Sent;
use crate::domain::cache::Stamp;
use crate::domain::engine::{Credential, Lookup};
use crate::domain::query::{Key, Scope};
use crate::domain::validity::{AffectedScopes, Event};
use crate::serving::writes::Invalidator;
use crate::support::recent::{Recent, recent};
use crate::support::time::{Clock, Time};

/// A credential that is forgotten is only checked again sooner.
const REMEMBERED: u64 = 30_000;

struct Grant {
    since: Stamp,
    ages_at: Time,
    until: Time,
    /// The credential's own end, which is a date.
    expires: Option<Time>,
    renewing: AtomicBool,
}

pub struct Credentials {
    grants: Recent<Key, Arc<Grant>>,
    /// Refusing a credential that was never accepted must cost nothing: anyone can make those up.
    accepted: Recent<Scope, ()>,
    /// When each was last refused, so that a slow answer to an earlier request earns no grant.
    refused: Recent<Key, Instant>,
    invalidator: Arc<Invalidator>,
    clock: Clock,
}

impl Credentials {
    pub fn new(invalidator: Arc<Invalidator>, clock: Clock) -> Self {
        let (grants, accepted, refused) =
            (recent(REMEMBERED), recent(REMEMBERED), recent(REMEMBERED));
        Self { grants, accepted, refused, invalidator, clock }
    }

    /// Whether the request may be answered from the cache, as far as its credential goes. Other
    /// answers than searches are stored only where the backend has said that they may be.
    pub fn covers(&self, lookup: &Lookup, now: Time) -> bool {
        self.has_grant(lookup, |grant| now < grant.until)
    }

    /// Whether it is covered, and not due for a renewal either.
    pub fn is_young(&self, lookup: &Lookup, now: Time) -> bool {
        self.has_grant(lookup, |grant| now < grant.until.min(grant.ages_at))
    }

    fn has_grant(&self, lookup: &Lookup, holds: impl FnOnce(&Grant) -> bool) -> bool {
        lookup.credential.filter(|_| lookup.search).is_none_or(|credential| {
            let grant = self.grants.get(&credential.grant);
            grant.is_some_and(|grant| {
                holds(&grant)
                    && grant.expires.is_none_or(|end| self.clock.wall() < end)
                    && !self.may_have_ended(&credential, grant.since)
            })
        })
    }

    /// Whether the backend has refused it after `since`, or a call may have revoked it.
    pub fn may_have_ended(&self, credential: &Credential, since: Stamp) -> bool {
        self.invalidator.ledger.has_changed(&[credential.scope, Scope::CREDENTIALS], since)
    }

    /// True once for a grant that is half used up. The caller has it renewed in the background,
    /// so that a credential in steady use never waits for its check.
    pub fn claim_renewal(&self, lookup: &Lookup, now: Time) -> bool {
        let grant = lookup.credential.and_then(|credential| self.grants.get(&credential.grant));
        grant.is_some_and(|grant| now >= grant.ages_at && !grant.renewing.swap(true, Relaxed))
    }

    pub(super) fn accept(
        &self,
        credential: &Credential,
        Sent { time: sent, stamp: since, instant }: Sent,
        recheck: Duration,
        expires: Option<Time>,
    ) {
        if self.refused.get(&credential.grant).is_some_and(|refused| refused > instant) {
            return;
        }
        let (ages_at, until) = (sent + recheck / 2, sent + recheck);
        let grant = Grant { since, ages_at, until, expires, renewing: false.into() };
        self.grants.insert(credential.grant, Arc::new(grant));
        self.accepted.insert(credential.scope, ());
    }

    /// The backend has answered a search with 401 or 403. If it had accepted the credential, the
    /// entries fetched with it go.
    pub async fn refuse(&self, credential: &Credential) {
        self.refused.insert(credential.grant, Instant::now());
        let had_grant = self.grants.remove(&credential.grant).is_some();
        if self.accepted.remove(&credential.scope).is_some() || had_grant {
            self.invalidator.record(&Event::Change(AffectedScopes::Scopes(vec![credential.scope])));
            self.invalidator.publish().await;
        }
    }
}

pub fn is_refusal(status: StatusCode) -> bool {
    matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
}
