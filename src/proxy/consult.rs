//! Asking the fleet before the backend, and telling it what the backend said.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::fetch::{Fetch, Fetched};
use super::{Entry, Proxy};
use crate::cache::{Saved, Standing, Tier};
use crate::fleet::{Fleet, Shared};

const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(40);

pub enum Consulted {
    Found(Arc<Entry>),
    /// The backend must be asked. With the lease, other nodes are waiting to hear its answer.
    Missing {
        leased: bool,
    },
}

impl Proxy {
    /// Waits for another node's fetch of the key, for the length of one lease at most.
    pub(super) async fn consult(&self, fleet: &Fleet, fetch: &Fetch) -> Consulted {
        let (deadline, mut pause) = (Instant::now() + fleet.lease_time(), FIRST_PAUSE);
        // The first look takes no lease, since it mostly ends in a hit or a wait.
        let mut claim = false;
        while let Some(offer) = fleet.look(fetch.key, claim, || self.clock.now()).await {
            let leased = claim && !offer.is_leased && !offer.is_open;
            if let Some(entry) = self.accept_for(fleet, offer.shared, fetch).await {
                if leased {
                    fleet.release(fetch.key, true).await;
                }
                return Consulted::Found(entry);
            }
            if leased || offer.is_open || Instant::now() >= deadline {
                return Consulted::Missing { leased };
            }
            if offer.is_leased {
                sleep(pause).await;
                pause = (pause * 2).min(LONGEST_PAUSE);
            }
            claim = true;
        }
        Consulted::Missing { leased: false }
    }

    /// A shared answer serves if it would serve here, and is not itself due for a refresh.
    async fn accept_for(
        &self,
        fleet: &Fleet,
        shared: Option<Shared>,
        fetch: &Fetch,
    ) -> Option<Arc<Entry>> {
        let mut shared = shared?;
        if fleet.stamp_for(shared.position, self).is_none() {
            // Its publisher may just have read further in the log.
            fleet.read_now().await;
        }
        let held = self.cache.find(&fetch.key).map(|entry| entry.tier());
        shared.saved.tier = held.unwrap_or(Tier::Dynamic);
        let (entry, now) = (self.adopt(fleet, shared)?, self.clock.now());
        let left = entry.expires().since(now);
        let is_due = fetch.ask.client.is_none() && left < entry.life.lifetime(entry.tier()) / 2;
        let serves = !left.is_zero()
            && !is_due
            && entry.life.is_reusable()
            && entry.value.suits(fetch.ask.request.headers());
        let entry = serves.then(|| Arc::new(entry))?;
        // The admission policy may decline it; this request can have it all the same.
        let _ = self.cache.insert(&entry, now);
        Some(entry)
    }

    /// Makes an entry of a shared answer that no purge or write known here has touched.
    pub(super) fn adopt(&self, fleet: &Fleet, shared: Shared) -> Option<Entry> {
        let entry = self.revive(shared.saved, fleet.stamp_for(shared.position, self)?)?;
        let is_good = self.ledger.review(&entry, self.clock.now()) == Standing::Good;
        (is_good && !self.ledger.is_held(&entry.value.subject)).then_some(entry)
    }

    /// In the background: the client does not wait for Redis.
    pub(super) fn report_to_fleet(
        self: &Arc<Self>,
        fetch: &Fetch,
        fetched: &Fetched,
        leased: bool,
    ) {
        let Some(fleet) = self.fleet.clone().filter(|fleet| fleet.is_usable()) else { return };
        let entry = match fetched {
            Fetched::Whole {
                entry,
                stored: Ok(()) | Err(crate::reason::Reason::Admission),
                ..
            } => Some(entry.clone()),
            _ if leased => None,
            _ => return,
        };
        let Ok(place) = self.publishing.clone().try_acquire_owned() else { return };
        let (proxy, key) = (self.clone(), fetch.key);
        self.tasks.spawn(async move {
            let is_shared = match entry {
                Some(entry) => proxy.share(&fleet, &entry).await,
                None => false,
            };
            if !is_shared && leased {
                fleet.release(key, false).await;
            }
            drop(place);
        });
    }

    /// The position is read before the entry is checked, so it never claims an event too many.
    pub(super) async fn share(&self, fleet: &Fleet, entry: &Entry) -> bool {
        let (position, now) = (fleet.position(), self.clock.now());
        let is_good = self.ledger.review(entry, now) == Standing::Good
            && entry.life.is_reusable()
            && now < entry.expires();
        let Some((position, saved)) = position.filter(|_| is_good).zip(Saved::of(entry)) else {
            return false;
        };
        // A burst's answer can still serve a node on which its key is dynamic.
        let lifetime = entry.life.lifetime(entry.tier()).max(entry.life.lifetime(Tier::Dynamic));
        fleet.publish(saved, position, (entry.life.born + lifetime).since(now), now).await;
        true
    }
}
