//! One fetch for a key: ask the fleet or the backend, judge the answer, store it, tell the waiters.
//!
//! The [`Fetcher`] holds the cache locks. An answer is stored only if no purge, write or reload has
//! overtaken its fetch, and a waiter is given only an answer that could have been stored.

mod answer;
mod cooler;
mod credentials;
pub mod forms;
mod judge;
mod lock;
mod overrides;
mod request;
mod shared;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::time::Instant;
use tokio_util::task::TaskTracker;

pub use answer::repeatable;
pub use cooler::Cooler;
pub use credentials::{Credentials, is_refusal};
pub use lock::{Leader, Outcome, Role};
pub use request::{CacheRequest, Fetch, Fetched};
pub use shared::{SharedTier, revive};

use crate::adapters::forward::Forwarder;
use crate::adapters::telemetry::Telemetry;
use crate::adapters::upstream::{Buffers, UpstreamError};
use crate::domain::cache::{Cache, Entry};
use crate::domain::engine::IndexSettings;
use crate::domain::freshness::{HttpSettings, StaleSettings};
use crate::domain::query::{Key, Subject};
use crate::domain::validity::Ledger;
use crate::serving::writes::Inquiry;
use crate::support::reason::Reason;
use crate::support::time::{Clock, Time};
use judge::{Judge, Verdict};
use lock::Locks;
use request::Sent;
use shared::FleetLookup;

pub struct Settings {
    /// Of a search, indexed by tier.
    pub lifetimes: [Duration; 3],
    pub stale: StaleSettings,
    pub http: HttpSettings,
}

/// What a [`Fetcher`] works with.
pub struct Uses {
    pub cache: Arc<Cache>,
    pub forwarder: Arc<Forwarder>,
    pub ledger: Arc<Ledger>,
    pub credentials: Arc<Credentials>,
    pub inquiry: Arc<Inquiry>,
    pub shared_tier: Option<Arc<SharedTier>>,
    pub telemetry: Arc<Telemetry>,
    /// For large stored bodies, which slow clients can keep alive after their eviction.
    pub resident: Buffers,
    pub background: TaskTracker,
    pub clock: Clock,
}

pub struct Fetcher {
    settings: ArcSwap<Settings>,
    locks: Locks,
    uses: Uses,
}

impl Fetcher {
    pub fn new(settings: Settings, uses: Uses) -> Self {
        Self { settings: ArcSwap::from_pointee(settings), locks: Locks::default(), uses }
    }

    pub fn configure(&self, settings: Settings) {
        self.settings.store(Arc::new(settings));
    }

    pub fn lifetimes(&self) -> [Duration; 3] {
        self.settings.load().lifetimes
    }

    /// Takes the cache lock on `key`. A fetch that an event has overtaken is not waited for.
    ///
    /// Credentials of one group share keys, but one that is not `accepted` yet must be shown to
    /// the backend itself, and so has a lock of its own.
    pub fn lock(
        &self,
        request: &CacheRequest,
        key: Key,
        subject: &Subject,
        accepted: bool,
    ) -> Role {
        let key =
            match request.lookup.credential.filter(|credential| credential.shared && !accepted) {
                Some(credential) => Key::of(&[&key.to_bytes(), &credential.grant.to_bytes()]),
                None => key,
            };
        let (ledger, now) = (&self.uses.ledger, self.uses.clock.now());
        self.locks.acquire(key, ledger.stamp_at(now), |began| ledger.touches(began, subject, now))
    }

    /// Whether the key's last answer could not be shared, so that waiting for the next is a waste.
    pub fn is_unshareable(&self, key: &Key) -> bool {
        self.locks.is_unshareable(key, self.uses.clock.now())
    }

    /// The number of requests that are waiting for another's fetch.
    pub fn waiters(&self) -> usize {
        self.locks.waiters()
    }

    /// Starts a fetch that ends, and is stored, even if nobody waits for it any more.
    pub fn spawn(
        self: &Arc<Self>,
        fetch: Fetch,
        leader: Option<Leader>,
    ) -> impl Future<Output = Fetched> + use<> {
        let fetcher = self.clone();
        let fetching =
            self.uses.background.spawn(Box::pin(async move { fetcher.fetch(fetch, leader).await }));
        let cancelled =
            |_| Fetched::Failed(UpstreamError::Broken("the fetch was cancelled".into()));
        async move { fetching.await.unwrap_or_else(cancelled) }
    }

    pub async fn fetch(&self, mut fetch: Fetch, leader: Option<Leader>) -> Fetched {
        let Uses { ledger, forwarder, background, clock, .. } = &self.uses;
        let usable_fleet = || self.uses.shared_tier.as_ref().filter(|tier| tier.is_usable());
        let in_fleet = match usable_fleet().filter(|_| fetch.may_use_fleet) {
            // The rarer branches are boxed, since every miss would copy the space for them.
            Some(tier) => Box::pin(tier.look_up(&fetch)).await,
            None => FleetLookup::Miss { leased: false },
        };
        let fetched = match in_fleet {
            FleetLookup::Hit(entry) => Fetched::FromFleet(entry),
            FleetLookup::Miss { leased } => {
                let stamp = leader
                    .as_ref()
                    .map_or_else(|| ledger.stamp_at(clock.now()), |leader| leader.stamp);
                let sent = Sent { time: clock.now(), stamp, instant: Instant::now() };
                // A backend may give a changed answer its old validator, so after a purge or a
                // write we ask outright.
                fetch.old.take_if(|old| ledger.validity(old, sent.time).is_gone());
                let fetched = self.ask_backend(&fetch, sent).await.unwrap_or_else(Fetched::Failed);
                self.learn_from(&fetched, &fetch, sent).await;
                if let Some(tier) = usable_fleet() {
                    tier.report(fetch.key, &fetched, leased, background);
                }
                fetched
            }
        };
        // After a reload, the waiters may be asking another backend.
        if let Some(leader) = leader.filter(|_| forwarder.is_in_force(&fetch.request.backend)) {
            leader.release(for_waiters(&fetched));
        }
        fetched
    }

    async fn ask_backend(&self, fetch: &Fetch, sent: Sent) -> Result<Fetched, UpstreamError> {
        let Uses { forwarder, inquiry, resident, clock, .. } = &self.uses;
        let settings = self.settings.load_full();
        let (stale, http) = (&settings.stale, &settings.http);
        let index = self.index_settings(fetch).await;
        let judge =
            Judge { fetch, index, sent: sent.time, stale, http, forwarder, resident, clock };
        Ok(match judge.exchange(inquiry).await? {
            Verdict::Cacheable(answer, reservation) => {
                let (validated, now) = (answer.validated, clock.now());
                let (mut entry, own_headers) =
                    answer.into_entry(fetch, &index, sent, self.lifetimes(), now);
                self.uses.ledger.state(now).limit(&mut entry);
                let entry = Arc::new(entry);
                let stored = self.store(&entry, fetch, sent.time, now);
                Fetched::Cacheable { entry, stored, validated, own_headers, reservation }
            }
            Verdict::Uncacheable(response, reason) => {
                let status = response.status().as_u16();
                let is_throttled = fetch.request.lookup.search && status == 429;
                let was_error = matches!(status, 500 | 502..=504) || is_throttled;
                Fetched::Uncacheable { response, reason, was_error }
            }
        })
    }

    async fn index_settings(&self, fetch: &Fetch) -> IndexSettings {
        let CacheRequest { http, backend, .. } = &*fetch.request;
        match backend.planner().answers().questions(&fetch.about) {
            Some(none) if none.is_empty() => IndexSettings::default(),
            Some(targets) => {
                Box::pin(self.uses.inquiry.settings(targets, http.into(), backend)).await
            }
            None => IndexSettings::WITHHELD,
        }
    }

    /// An event between the check and the insert is caught when the entry is read.
    fn store(
        &self,
        entry: &Arc<Entry>,
        fetch: &Fetch,
        sent: Time,
        now: Time,
    ) -> Result<(), Reason> {
        let (Uses { cache, ledger, forwarder, .. }, record) = (&self.uses, &entry.value);
        let is_newer =
            |other: &Entry| other.life.received > sent && other.life.born > entry.life.born;
        if !forwarder.is_in_force(&fetch.request.backend) {
            Err(Reason::Purged)
        } else if ledger.state(now).blocks(record) {
            Err(Reason::Settling)
        } else if ledger.state(now).cause(record.stamp(), &record.subject, Some(record)).is_some() {
            Err(Reason::Purged)
        } else if cache.find(&entry.key).is_some_and(|other| is_newer(&other)) {
            Err(Reason::Superseded)
        } else {
            cache.insert(entry, now)
        }
    }

    /// What the outcome says of the credential, of the old answer, and of sharing the next fetch.
    async fn learn_from(&self, fetched: &Fetched, fetch: &Fetch, sent: Sent) {
        let Uses { cache, credentials, telemetry, clock, .. } = &self.uses;
        let lookup = &fetch.request.lookup;
        if let Fetched::Cacheable { stored: Err(reason), .. }
        | Fetched::Uncacheable { reason, .. } = fetched
        {
            telemetry.note_unstored(&fetch.about.subject, *reason);
        }
        let (status, reason) = match fetched {
            Fetched::Cacheable { entry, .. } => (entry.value.status, None),
            Fetched::Uncacheable { was_error: false, response, reason } => {
                (response.status(), Some(*reason))
            }
            Fetched::Uncacheable { .. } | Fetched::FromFleet(_) | Fetched::Failed(_) => return,
        };
        if let Some(credential) = lookup.credential.filter(|_| lookup.search) {
            if reason == Some(Reason::Refused) {
                credentials.refuse(&credential).await;
            } else if status.is_success() && reason != Some(Reason::Partial) {
                let recheck = fetch.request.planner().settings().credentials.recheck;
                credentials.accept(&credential, sent, recheck, fetch.about.expires);
            }
        }
        // Transient: keep the old entry, and go on coalescing this key.
        let is_passing = matches!(
            reason,
            Some(
                Reason::Head
                    | Reason::Busy
                    | Reason::Partial
                    | Reason::KeywordsOnly
                    | Reason::UnknownCutoff
            )
        );
        let is_own_refusal =
            reason == Some(Reason::Refused) && lookup.credential.is_some_and(|c| c.shared);
        let is_excerpt = fetch.keeps_conditions && matches!(status.as_u16(), 206 | 304);
        if is_passing || is_own_refusal || is_excerpt {
            return;
        }
        if reason.is_some() {
            // A backend that is slow may be about to fail, and the old answer would cover that.
            if reason != Some(Reason::Slow) {
                cache.remove(fetch.old.as_slice());
            }
            if lookup.search {
                telemetry.remember_name(fetch.key, &fetch.about.subject);
            }
        }
        self.locks.note_shareable(fetch.key, reason.is_none(), clock.now());
    }
}

fn for_waiters(fetched: &Fetched) -> Outcome {
    match fetched {
        Fetched::Cacheable { entry, stored, .. } if entry.life.is_reusable() => {
            Outcome::Shared(entry.clone(), *stored)
        }
        Fetched::FromFleet(entry) => Outcome::FromFleet(entry.clone()),
        Fetched::Cacheable { .. } => Outcome::Private { was_error: false },
        Fetched::Uncacheable { was_error, .. } => Outcome::Private { was_error: *was_error },
        Fetched::Failed(error) => Outcome::Failed(error.clone()),
    }
}

#[cfg(test)]
mod tests;
