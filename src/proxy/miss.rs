//! A miss: joining a fetch or leading one, and what the client gets from each way that it ends.

use std::sync::Arc;

use http::header::{IF_MODIFIED_SINCE, IF_NONE_MATCH, RANGE};
use http::{Method, StatusCode};

use super::fetch::{Ask, Fetch, Fetched};
use super::flights::{Landing, Lead, Seat};
use super::lookup::{Found, Miss};
use super::status::{CacheStatus, Reply};
use super::{Entry, Proxy};
use crate::cache::{Stamp, Standing};
use crate::engine::Description;
use crate::freshness::Directives;
use crate::query::Key;
use crate::reason::Reason;
use crate::upstream::{Body, UpstreamError};

/// The first flight may bring another variant, or an answer that was purged on its way.
const BOARDINGS: usize = 3;

impl Proxy {
    pub(super) async fn miss(
        self: &Arc<Self>,
        ask: Arc<Ask>,
        wants: Directives,
        mut miss: Miss,
    ) -> Reply {
        if wants.only_if_cached {
            let status = CacheStatus::miss(miss.forward, Err(Reason::OnlyIfCached));
            return Reply::text(
                StatusCode::GATEWAY_TIMEOUT,
                &Reason::OnlyIfCached.meaning(),
                status,
            );
        }
        let about = ask.describe();
        if ask.lookup.search {
            self.cache.count_miss(miss.key, self.clock.now());
            self.note_cookie_miss(&ask, &about, &miss);
        }
        let arrived = self.ledger.stamp();
        let mut lead = None;
        for _ in 0..BOARDINGS {
            if !self.may_share(&ask, &wants, &miss) {
                break;
            }
            let is_overtaken = |began| self.ledger.touches(began, &about.subject, None);
            let landing = match self.flights.board(
                flight_key(&ask, miss.key, miss.trusted),
                self.ledger.stamp(),
                is_overtaken,
            ) {
                Seat::Wait(wait) => Some(wait.landing().await),
                Seat::Lead(seat) => lead.replace(seat).and(None),
            };
            match landing {
                Some(Landing::Shared(entry, stored)) if self.may_have(&ask, &entry, arrived) => {
                    let status = CacheStatus::Miss {
                        forward: miss.forward,
                        stored,
                        collapsed: true,
                        validated: false,
                    };
                    return self.reply(entry, &ask, status).await;
                }
                Some(Landing::Fleet(entry)) if self.may_have(&ask, &entry, arrived) => {
                    return self.reply_from_fleet(&ask, entry).await;
                }
                Some(Landing::Failed(error)) => {
                    return self.fall_back(&ask, &wants, &miss, &error).await;
                }
                Some(Landing::Private { was_error }) => {
                    match self.stand_in(&wants, &miss).filter(|_| was_error) {
                        Some(old) => return self.reply_as_hit(&ask, old).await,
                        None => break,
                    }
                }
                Some(Landing::Shared(..) | Landing::Fleet(_)) | None => {}
            }
            // A fetch may have landed since the last look, even just before we took the lead.
            match self.look_up(ask.request.headers(), &ask.lookup, &wants, self.clock.now()) {
                Found::Hit(entry) => {
                    lead.into_iter()
                        .for_each(|lead| lead.land(Landing::Shared(entry.clone(), Ok(()))));
                    return self.reply_as_hit(&ask, entry).await;
                }
                Found::Miss(again) => miss = again,
            }
            if lead.is_some() {
                break;
            }
        }
        self.lead(ask, about, &wants, miss, lead).await
    }

    fn may_share(&self, ask: &Ask, wants: &Directives, miss: &Miss) -> bool {
        let always_revalidated = miss.old.as_ref().is_some_and(|old| !old.life.is_reusable());
        !wants.no_cache
            && !always_revalidated
            && !goes_as_it_is(ask, miss)
            && !self.flights.goes_alone(&miss.key, self.clock.now())
    }

    /// A purge that came before the client did counts, even if it came during the fetch.
    fn may_have(&self, ask: &Ask, entry: &Entry, arrived: Stamp) -> bool {
        let record = &entry.value;
        record.suits(ask.request.headers())
            && (record.stamp() >= arrived
                || !self.ledger.touches(record.stamp(), &record.subject, Some(record)))
    }

    /// The fetch is a task of its own, so it ends and is stored even if this client leaves.
    async fn lead(
        self: &Arc<Self>,
        ask: Arc<Ask>,
        about: Description,
        wants: &Directives,
        miss: Miss,
        lead: Option<Lead>,
    ) -> Reply {
        let takes_shared = lead.is_some() && miss.trusted && *wants == Directives::default();
        let as_it_is = goes_as_it_is(&ask, &miss);
        let fetch = Fetch {
            ask: ask.clone(),
            about,
            key: miss.key,
            old: miss.old.clone(),
            as_it_is,
            takes_shared,
            lead,
        };
        let fetched = self.tasks.spawn(Box::pin(self.clone().fetch(fetch))).await;
        let status = |stored| CacheStatus::miss(miss.forward, stored);
        match fetched.unwrap_or_else(|_| {
            Fetched::Failed(UpstreamError::Broken("the fetch was cancelled".into()))
        }) {
            Fetched::Whole { entry, stored, validated, own_headers, reservation } => {
                let status = CacheStatus::Miss {
                    forward: miss.forward,
                    stored,
                    collapsed: false,
                    validated,
                };
                let mut reply = self.reply(entry, &ask, status).await;
                reply.response.headers_mut().extend(own_headers);
                reply.response =
                    reply.response.map(|body| Body::Whole(reservation.attach(body.into_bytes())));
                reply
            }
            Fetched::Passed { response, reason, was_error } => {
                match self.stand_in(wants, &miss).filter(|_| was_error) {
                    Some(old) => self.reply_as_hit(&ask, old).await,
                    None => Reply { response, status: status(Err(reason)) },
                }
            }
            Fetched::Shared(entry) => self.reply_from_fleet(&ask, entry).await,
            Fetched::Failed(error) => self.fall_back(&ask, wants, &miss, &error).await,
        }
    }

    async fn fall_back(
        self: &Arc<Self>,
        ask: &Ask,
        wants: &Directives,
        miss: &Miss,
        error: &UpstreamError,
    ) -> Reply {
        match self.stand_in(wants, miss) {
            Some(old) => self.reply_as_hit(ask, old).await,
            None => Reply::failure(error, CacheStatus::miss(miss.forward, Err(Reason::Error))),
        }
    }

    /// The old answer, if it may be served in place of an error (RFC 5861).
    fn stand_in(&self, wants: &Directives, miss: &Miss) -> Option<Arc<Entry>> {
        let now = self.clock.now();
        let old = miss.old.clone().filter(|_| miss.trusted && !wants.no_cache)?;
        let asked_for =
            !old.life.strict && wants.stale_if_error.is_some_and(|most| now < old.expires() + most);
        ((old.covers_error(now) || asked_for) && self.ledger.review(&old, now) < Standing::Outdated)
            .then_some(old)
    }

    async fn reply_from_fleet(&self, ask: &Ask, entry: Arc<Entry>) -> Reply {
        let status = CacheStatus::hit_from(None, &entry, self.clock.now());
        Box::pin(self.reply(entry, ask, status)).await
    }

    async fn reply_as_hit(self: &Arc<Self>, ask: &Ask, entry: Arc<Entry>) -> Reply {
        let status = CacheStatus::hit(&entry, self.clock.now());
        Box::pin(self.reply(entry, ask, status)).await
    }
}

/// Members of a group share keys, but one that is not trusted yet must show its own credential.
pub fn flight_key(ask: &Ask, key: Key, trusted: bool) -> Key {
    match ask.lookup.credential.filter(|credential| credential.shared && !trusted) {
        Some(credential) => Key::of(&[&key.to_bytes(), &credential.grant.to_bytes()]),
        None => key,
    }
}

/// Whether the backend should see the client's own conditions and range. With nothing stored, a
/// page or a file may well be uncacheable, and fetching all of it would be a waste.
fn goes_as_it_is(ask: &Ask, miss: &Miss) -> bool {
    let is_partial = || {
        [RANGE, IF_NONE_MATCH, IF_MODIFIED_SINCE]
            .iter()
            .any(|name| ask.request.headers().contains_key(name))
    };
    ask.request.method() == Method::HEAD
        || (!ask.lookup.search && miss.old.is_none() && is_partial())
}
