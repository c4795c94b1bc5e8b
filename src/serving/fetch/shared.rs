//! The fleet's tier: asking it before the backend, and telling it what the backend said.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep};
use tokio_util::task::TaskTracker;

use super::request::{Fetch, Fetched};
use crate::adapters::fleet::{Fleet, Shared};
use crate::adapters::upstream::Buffers;
use crate::domain::cache::{Cache, Entry, Saved, Stamp, Tier};
use crate::domain::engine::Difference;
use crate::domain::query::Key;
use crate::serving::writes::Invalidator;
use crate::support::reason::Reason;
use crate::support::time::Clock;

const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(40);
const MOST_PUBLISHING: usize = 256;

pub enum FleetLookup {
    Hit(Arc<Entry>),
    /// The backend must be asked. With the lease, other nodes are waiting to hear its answer.
    Miss {
        leased: bool,
    },
}

/// Neither takes nor gives an answer that a purge or a write known to this node has touched.
pub struct SharedTier {
    fleet: Arc<Fleet>,
    cache: Arc<Cache>,
    invalidator: Arc<Invalidator>,
    resident: Buffers,
    /// Bounds the answers on their way to the fleet.
    publishing: Arc<Semaphore>,
    clock: Clock,
}

impl SharedTier {
    pub fn new(
        fleet: Arc<Fleet>,
        cache: Arc<Cache>,
        invalidator: Arc<Invalidator>,
        resident: Buffers,
        clock: Clock,
    ) -> Self {
        let publishing = Arc::new(Semaphore::new(MOST_PUBLISHING));
        Self { fleet, cache, invalidator, resident, publishing, clock }
    }

    pub(super) fn is_usable(&self) -> bool {
        self.fleet.is_usable()
    }

    /// Waits for another node's fetch of the key, for the length of one lease at most.
    pub(super) async fn look_up(&self, fetch: &Fetch) -> FleetLookup {
        let (deadline, mut pause) = (Instant::now() + self.fleet.answers.lease_time(), FIRST_PAUSE);
        // The first look takes no lease, since it mostly ends in a hit or a wait.
        let mut claim = false;
        while let Some(offer) = self.fleet.answers.look(fetch.key, claim, || self.clock.now()).await
        {
            let leased = claim && !offer.is_leased && !offer.is_open;
            if let Some(entry) = self.accept_for(offer.shared, fetch).await {
                if leased {
                    self.fleet.answers.release(fetch.key, true).await;
                }
                return FleetLookup::Hit(entry);
            }
            if leased || offer.is_open || Instant::now() >= deadline {
                return FleetLookup::Miss { leased };
            }
            if offer.is_leased {
                sleep(pause).await;
                pause = (pause * 2).min(LONGEST_PAUSE);
            }
            claim = true;
        }
        FleetLookup::Miss { leased: false }
    }

    /// A shared answer serves if it would serve here, and is not itself due for a refresh.
    async fn accept_for(&self, shared: Option<Shared>, fetch: &Fetch) -> Option<Arc<Entry>> {
        let mut shared = shared?;
        if self.fleet.log.stamp_for(shared.position, &*self.invalidator).is_none() {
            // Its publisher may just have read further in the log.
            self.fleet.read_now().await;
        }
        let held = self.cache.find(&fetch.key).map(|entry| entry.tier());
        shared.saved.tier = held.unwrap_or(Tier::Dynamic);
        let (entry, now) = (self.adopt(shared)?, self.clock.now());
        let left = entry.expires().since(now);
        let is_due = fetch.request.client.is_none() && left < entry.life.lifetime(entry.tier()) / 2;
        // Another node may fold where this one has no reason to.
        let lookup = &fetch.request.lookup;
        let theirs = Difference::of(&entry.value.subject);
        let suits_spelling = lookup.foldable.is_none_or(|foldable| {
            let earned = if lookup.is_folded() { foldable.difference } else { Default::default() };
            (earned.case || !theirs.case) && (earned.spacing || !theirs.spacing)
        });
        let serves = suits_spelling
            && !is_due
            && entry.life.is_reusable()
            && entry.value.suits(fetch.request.http.headers());
        let entry = serves.then(|| Arc::new(entry))?;
        // The admission policy may decline it; this request can have it all the same.
        let _ = self.cache.insert(&entry, now);
        Some(entry)
    }

    /// Makes an entry of a shared answer that no purge or write known here has touched.
    pub fn adopt(&self, shared: Shared) -> Option<Entry> {
        let checked = self.fleet.log.stamp_for(shared.position, &*self.invalidator)?;
        let mut entry = revive(shared.saved, checked, &self.resident)?;
        let (ledger, now) = (&self.invalidator.ledger, self.clock.now());
        // Its publisher may not know of every write that is overdue.
        ledger.state(now).limit(&mut entry);
        let is_fresh = ledger.validity_on_arrival(&entry, now).is_fresh();
        (is_fresh && ledger.state(now).may_adopt(&entry)).then_some(entry)
    }

    /// Shares what was fetched, or gives up the lease. The client does not wait for Redis.
    pub(super) fn report(
        self: &Arc<Self>,
        key: Key,
        fetched: &Fetched,
        leased: bool,
        background: &TaskTracker,
    ) {
        let entry = match fetched {
            Fetched::Cacheable { entry, stored: Ok(()) | Err(Reason::Admission), .. } => {
                Some(entry.clone())
            }
            _ if leased => None,
            _ => return,
        };
        let Ok(place) = self.publishing.clone().try_acquire_owned() else { return };
        let tier = self.clone();
        background.spawn(async move {
            let is_shared = match entry {
                Some(entry) => tier.share(&entry).await,
                None => false,
            };
            if !is_shared && leased {
                tier.fleet.answers.release(key, false).await;
            }
            drop(place);
        });
    }

    /// The position is read before the entry is checked, so it never claims an event too many.
    pub async fn share(&self, entry: &Entry) -> bool {
        let (position, now) = (self.fleet.log.position(), self.clock.now());
        // In this order, a write that falls due meanwhile is seen by one test or the other.
        let ledger = &self.invalidator.ledger;
        let is_good = ledger.state(now).is_shareable(entry)
            && entry.life.is_reusable()
            && ledger.validity_on_arrival(entry, self.clock.now()).is_fresh();
        let Some((position, saved)) = position.filter(|_| is_good).zip(Saved::of(entry)) else {
            return false;
        };
        // A burst's answer can still serve a node on which its key is dynamic.
        let lifetime = entry.life.lifetime(entry.tier()).max(entry.life.lifetime(Tier::Dynamic));
        self.fleet
            .answers
            .publish(saved, position, (entry.life.born + lifetime).since(now), now)
            .await;
        true
    }
}

/// Makes an entry of an answer from outside this process, if `resident` has room for its body.
pub fn revive(mut saved: Saved, checked: Stamp, resident: &Buffers) -> Option<Entry> {
    if let Some(plain) = saved.body.plain.take() {
        saved.body.plain = Some(resident.reserve(plain.len())?.attach(plain));
    }
    saved.into_entry(checked)
}
