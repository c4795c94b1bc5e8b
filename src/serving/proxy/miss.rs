//! A miss: leading a fetch or waiting for one, and what the client gets from each way that it ends.

use std::sync::Arc;

use http::header::{IF_MODIFIED_SINCE, IF_NONE_MATCH, RANGE};
use http::{Method, StatusCode};

use super::lookup::{Finder, Found, Miss};
use super::reply::Reply;
use super::respond::Responder;
use crate::adapters::telemetry::{CacheStatus, Telemetry};
use crate::adapters::upstream::{Body, UpstreamError};
use crate::domain::cache::{Entry, Stamp, Tier};
use crate::domain::engine::Description;
use crate::domain::freshness::Directives;
use crate::serving::fetch::{CacheRequest, Fetch, Fetched, Fetcher, Leader, Outcome, Role};
use crate::support::reason::Reason;
use crate::support::time::{Clock, Time};

/// A leader may bring another variant, or an answer that was purged on its way.
const MOST_WAITS: usize = 3;

/// One request that missed, with what it needs until it is answered.
pub struct Missed<'a> {
    pub request: Arc<CacheRequest>,
    pub directives: Directives,
    pub miss: Miss,
    pub is_alone: bool,
    pub finder: &'a Finder,
    pub responder: &'a Responder,
    pub fetcher: &'a Arc<Fetcher>,
    pub telemetry: &'a Telemetry,
    pub clock: &'a Clock,
}

impl Missed<'_> {
    pub async fn answer(mut self) -> Reply {
        if self.directives.only_if_cached {
            let (reason, status) = (Reason::OnlyIfCached, StatusCode::GATEWAY_TIMEOUT);
            return Reply::text(status, &reason.meaning(), self.status(Err(reason)));
        }
        let about = self.request.describe();
        self.count(&about);
        let arrived = self.finder.ledger.stamp_at(self.clock.now());
        for _ in 0..MOST_WAITS {
            if !self.may_share() {
                break;
            }
            let Miss { key, accepted, .. } = self.miss;
            let leader = match self.fetcher.lock(&self.request, key, &about.subject, accepted) {
                Role::Leader(leader) => Some(leader),
                Role::Waiter(waiter) => match waiter.outcome().await {
                    Outcome::Shared(entry, stored) if self.may_have(&entry, arrived) => {
                        return self.collapsed(entry, stored).await;
                    }
                    Outcome::FromFleet(entry) if self.may_have(&entry, arrived) => {
                        return self.fleet_hit(entry).await;
                    }
                    Outcome::Failed(error) => return self.failure(&error).await,
                    Outcome::Private { was_error } => match self.stale().filter(|_| was_error) {
                        Some(old) => return self.stale_hit(old).await,
                        None => break,
                    },
                    Outcome::Shared(..) | Outcome::FromFleet(_) => None,
                },
            };
            // A fetch may have ended since the last look, even just before we took the lock.
            let CacheRequest { http, lookup, .. } = &*self.request;
            match self.finder.look_up(http.headers(), lookup, &self.directives, self.clock.now()) {
                Found::Hit(entry, validity) => {
                    let expires = validity.expires(&entry);
                    if let Some(leader) = leader {
                        leader.release(Outcome::Shared(entry.clone(), Ok(())));
                    }
                    return self.hit(Some(entry.tier()), entry, expires).await;
                }
                Found::Miss(again) => self.miss = again,
            }
            if leader.is_some() {
                return self.fetch(about, leader).await;
            }
        }
        self.fetch(about, None).await
    }

    /// In shadow mode: a fetch of its own, which no stored answer shortens or stands in for.
    pub async fn answer_alone(mut self, is_miss: bool) -> Reply {
        let about = self.request.describe();
        is_miss.then(|| self.count(&about));
        (self.miss.old, self.is_alone) = (None, true);
        self.fetch(about, None).await
    }

    fn count(&self, about: &Description) {
        let CacheRequest { http, lookup, .. } = &*self.request;
        if !lookup.search {
            return;
        }
        self.finder.cache.count_miss(self.miss.key, self.clock.now());
        let cookies = lookup
            .credential
            .filter(|credential| credential.cookies_only && self.miss.old.is_none());
        if let Some(cookies) = cookies {
            self.telemetry.note_cookie_miss(&about.subject, http.body(), cookies.scope);
        }
    }

    fn may_share(&self) -> bool {
        let always_revalidated = self.miss.old.as_ref().is_some_and(|old| !old.life.is_reusable());
        !self.directives.no_cache
            && !always_revalidated
            && !self.keeps_conditions()
            && !self.fetcher.is_unshareable(&self.miss.key)
    }

    /// Whether the backend should see the client's own conditions and range. With nothing stored, a
    /// page or a file may well be uncacheable, and fetching all of it would be a waste.
    fn keeps_conditions(&self) -> bool {
        let CacheRequest { http, lookup, .. } = &*self.request;
        let narrowing = [RANGE, IF_NONE_MATCH, IF_MODIFIED_SINCE];
        let is_partial = || narrowing.iter().any(|name| http.headers().contains_key(name));
        http.method() == Method::HEAD || (!lookup.search && self.miss.old.is_none() && is_partial())
    }

    /// A purge or a revocation that came before the client did counts, even during the fetch.
    fn may_have(&self, entry: &Entry, arrived: Stamp) -> bool {
        let (record, Finder { ledger, credentials, .. }) = (&entry.value, self.finder);
        let is_revoked = |credential| credentials.may_have_ended(&credential, record.stamp());
        let is_overtaken = record.stamp() < arrived
            && (!ledger.validity_on_arrival(entry, self.clock.now()).is_fresh()
                || self.request.lookup.credential.is_some_and(is_revoked));
        record.suits(self.request.http.headers()) && !is_overtaken
    }

    async fn fetch(&self, about: Description, leader: Option<Leader>) -> Reply {
        let is_plain = self.directives == Directives::default();
        let fetch = Fetch {
            request: self.request.clone(),
            about,
            key: self.miss.key,
            old: self.miss.old.clone(),
            keeps_conditions: self.keeps_conditions(),
            may_use_fleet: leader.is_some() && self.miss.accepted && is_plain,
            asks_once: self.is_alone,
        };
        match self.fetcher.spawn(fetch, leader).await {
            Fetched::Cacheable { entry, stored, validated, own_headers, reservation } => {
                let forward = self.miss.forward;
                let status = CacheStatus::Miss { forward, stored, collapsed: false, validated };
                let mut reply = self.responder.respond(entry, &self.request, status).await;
                reply.response.headers_mut().extend(own_headers);
                reply.response =
                    reply.response.map(|body| Body::Whole(reservation.attach(body.into_bytes())));
                reply
            }
            Fetched::Uncacheable { response, reason, was_error } => {
                match self.stale().filter(|_| was_error) {
                    Some(old) => self.stale_hit(old).await,
                    None => Reply { response, status: self.status(Err(reason)) },
                }
            }
            Fetched::FromFleet(entry) => self.fleet_hit(entry).await,
            Fetched::Failed(error) => self.failure(&error).await,
        }
    }

    fn status(&self, stored: Result<(), Reason>) -> CacheStatus {
        CacheStatus::miss(self.miss.forward, stored)
    }

    fn stale(&self) -> Option<Arc<Entry>> {
        self.finder.stale_if_error(&self.miss, &self.directives, self.clock.now())
    }

    async fn failure(&self, error: &UpstreamError) -> Reply {
        match self.stale() {
            Some(old) => self.stale_hit(old).await,
            None => Reply::failure(error, self.status(Err(Reason::Error))),
        }
    }

    async fn collapsed(&self, entry: Arc<Entry>, stored: Result<(), Reason>) -> Reply {
        let forward = self.miss.forward;
        let status = CacheStatus::Miss { forward, stored, collapsed: true, validated: false };
        self.responder.respond(entry, &self.request, status).await
    }

    async fn fleet_hit(&self, entry: Arc<Entry>) -> Reply {
        let expires = entry.expires();
        self.hit(None, entry, expires).await
    }

    async fn stale_hit(&self, entry: Arc<Entry>) -> Reply {
        let expires = entry.expires();
        self.hit(Some(entry.tier()), entry, expires).await
    }

    async fn hit(&self, tier: Option<Tier>, entry: Arc<Entry>, expires: Time) -> Reply {
        let status = CacheStatus::hit(tier, &entry, expires, self.clock.now());
        Box::pin(self.responder.respond(entry, &self.request, status)).await
    }
}
