//! What the proxy does between requests: the cache's tick, refreshes, and health checks.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::fetch::{Ask, Fetch};
use super::flights::Seat;
use super::miss::flight_key;
use super::stats::Count;
use super::{Entry, Proxy, Setup};
use crate::cache::{Allowance, Stamp, Standing, Tier};
use crate::detector::Change;
use crate::query::Key;

/// How often, at least, hits are counted and refreshes started.
pub const TICK: Duration = Duration::from_millis(100);

/// How long a tick should keep its thread.
const TICK_WORK: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct Refresher {
    allowance: Mutex<Allowance>,
    running: AtomicUsize,
}

impl Proxy {
    /// Runs until the proxy stops.
    pub async fn keep_up(self: Arc<Self>) {
        let ticking = async {
            let mut pause = TICK;
            loop {
                let began = Instant::now();
                self.tick();
                // Hits on many different keys make a tick long, so they are counted more often.
                let haste = began.elapsed().div_duration_f64(TICK_WORK).max(0.8);
                pause = pause.div_f64(haste).clamp(TICK / 20, TICK);
                sleep(pause).await;
            }
        };
        let hurrying = async {
            let mut seen = Stamp::default();
            loop {
                let (stamp, began) = (self.ledger.stamp(), Instant::now());
                if std::mem::replace(&mut seen, stamp) != stamp {
                    self.flush_journal().await;
                    self.sweep(Self::hurry_outdated).await;
                }
                // Under constant writes this takes a twentieth of one core at most.
                sleep(TICK.max(began.elapsed() * 20)).await;
            }
        };
        let checking = async {
            loop {
                self.check_health().await;
                sleep(self.setup().settings.upstream.health_interval).await;
            }
        };
        self.stopping
            .run_until_cancelled(async {
                tokio::join!(ticking, hurrying, checking, self.keep_saving())
            })
            .await;
    }

    pub async fn check_health(&self) {
        self.setup().upstream.check_health().await;
    }

    pub fn tick(self: &Arc<Self>) {
        let (now, setup) = (self.clock.now(), self.setup());
        self.ledger.tick(now);
        for change in self.cache.tick(now) {
            self.note_burst(change, &setup);
        }
        let limits = &setup.settings.refresh;
        let mut allowance = self.refresher.allowance.lock();
        let saved = allowance.available(limits.rate, now);
        let free = limits.concurrency.saturating_sub(self.refresher.running.load(Relaxed));
        let most = if setup.upstream.has_spare_room() { free.min(saved) } else { 0 };
        let due = self.cache.take_due(most, now);
        allowance.spend(due.len());
        for entry in due.into_iter().filter(|entry| !self.ledger.is_held(&entry.value.subject)) {
            if let Some(ask) =
                entry.value.request.as_ref().and_then(|own| background(own.unpack()?, &setup))
            {
                self.refresh(ask, entry);
            }
        }
    }

    fn note_burst(&self, change: Change<Key>, setup: &Setup) {
        match change {
            Change::Started(key, rule, _) => {
                self.stats.add(Count::Bursts, 1);
                if let Some(entry) = self.cache.find(&key) {
                    self.names.remember(key, &entry.value.subject);
                }
                tracing::info!(query = ?self.name(&key, setup).query, ?rule, "a burst began");
            }
            Change::Ended(key, _) => {
                tracing::info!(query = ?self.name(&key, setup).query, "a burst ended")
            }
        }
    }

    /// After a write or a soft purge, the hot entries are fetched again within the refresh budget.
    /// What another node has purged is freed.
    pub fn hurry_outdated(&self) {
        let now = self.clock.now();
        let mut has_purged = false;
        for entry in self.each_entry() {
            let standing = self.ledger.review(&entry, now);
            has_purged |= standing == Standing::Purged;
            let is_due = standing == Standing::Outdated || entry.expires() <= now;
            if is_due && entry.tier() != Tier::Dynamic && !self.ledger.is_held(&entry.value.subject)
            {
                self.cache.hurry(&entry, now);
            }
        }
        // A purge that is counting its entries will free them itself.
        if has_purged && self.purging.try_write().is_ok() {
            self.clear_purged();
        }
    }

    /// Fetches an entry again in the background, unless that is being done.
    pub(super) fn refresh(self: &Arc<Self>, mut ask: Ask, entry: Arc<Entry>) {
        if ask.request.method() == http::Method::HEAD {
            *ask.request.method_mut() = http::Method::GET;
        }
        let is_overtaken = |began| self.ledger.touches(began, &entry.value.subject, None);
        // A refresh that is to renew a credential has to show it to the backend.
        let takes_shared = self.trust.is_young(&ask.lookup, &self.ledger, self.clock.now());
        let flight = flight_key(&ask, entry.key, takes_shared);
        let Seat::Lead(lead) = self.flights.board(flight, self.ledger.stamp(), is_overtaken) else {
            return;
        };
        let (key, about, old) = (entry.key, ask.describe(), Some(entry));
        let fetch = Fetch {
            ask: Arc::new(ask),
            about,
            key,
            old,
            as_it_is: false,
            takes_shared,
            lead: Some(lead),
        };
        self.stats.add(Count::Refreshes, 1);
        self.refresher.running.fetch_add(1, Relaxed);
        let proxy = self.clone();
        self.tasks.spawn(async move {
            proxy.clone().fetch(fetch).await;
            proxy.refresher.running.fetch_sub(1, Relaxed);
        });
    }
}

/// A request of the proxy's own, if it is a search under these settings.
pub fn background(request: http::Request<bytes::Bytes>, setup: &Arc<Setup>) -> Option<Ask> {
    let lookup = setup.planner.search(&request)?;
    Some(Ask { request, lookup, setup: setup.clone(), client: None })
}
