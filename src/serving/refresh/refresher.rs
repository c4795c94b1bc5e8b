//! The cache's tick, and the refreshes that fall due in it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use http::Method;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tokio_util::task::TaskTracker;

use crate::adapters::forward::Forwarder;
use crate::adapters::telemetry::{Count, Telemetry};
use crate::domain::cache::{Allowance, Cache, Entry};
use crate::domain::detector::Change;
use crate::domain::query::{Key, Scope};
use crate::domain::validity::Ledger;
use crate::serving::fetch::{CacheRequest, Credentials, Fetch, Fetcher, Role};
use crate::support::time::{Clock, Time};
use crate::support::units::{Invalid, require_count};

/// How often, at least, hits are counted and refreshes started.
pub const TICK: Duration = Duration::from_millis(100);
/// How long a tick should keep its thread.
const TICK_WORK: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Refreshes a second.
    pub rate: u32,
    pub concurrency: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { rate: 200, concurrency: 16 }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), Invalid> {
        require_count(self.rate as usize, 1_000_000, "refresh.rate")?;
        require_count(self.concurrency, 10_000, "refresh.concurrency")
    }
}

/// What a [`Refresher`] works with.
pub struct Uses {
    pub cache: Arc<Cache>,
    pub fetcher: Arc<Fetcher>,
    pub credentials: Arc<Credentials>,
    pub ledger: Arc<Ledger>,
    pub forwarder: Arc<Forwarder>,
    pub telemetry: Arc<Telemetry>,
    pub background: TaskTracker,
    pub clock: Clock,
}

/// Refreshes ahead stay within the settings, and leave half of the backend's places to clients.
pub struct Refresher {
    settings: Mutex<Settings>,
    allowance: Mutex<Allowance>,
    running: AtomicUsize,
    /// In shadow mode, the backend gets no search but the clients'.
    is_paused: AtomicBool,
    uses: Uses,
}

/// One place among `refresh.concurrency`, until it is dropped.
pub struct Turn(Arc<Refresher>);

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.running.fetch_sub(1, Relaxed);
    }
}

impl Refresher {
    pub fn new(settings: Settings, uses: Uses) -> Self {
        let (allowance, running, is_paused) = Default::default();
        Self { settings: settings.into(), allowance, running, is_paused, uses }
    }

    pub fn configure(&self, settings: Settings, is_shadow: bool) {
        *self.settings.lock() = settings;
        self.is_paused.store(is_shadow, Relaxed);
    }

    /// How many requests may start now.
    fn room(&self, allowance: &mut Allowance, now: Time) -> usize {
        let settings = *self.settings.lock();
        let saved = allowance.available(settings.rate, now);
        let free = settings.concurrency.saturating_sub(self.running.load(Relaxed));
        let has_room = self.uses.forwarder.backend().upstream().has_spare_room();
        if has_room && !self.is_paused.load(Relaxed) { free.min(saved) } else { 0 }
    }

    fn turn(self: &Arc<Self>) -> Turn {
        self.running.fetch_add(1, Relaxed);
        Turn(self.clone())
    }

    /// For another request in the background that is to stay within the same limits.
    pub fn take_turn(self: &Arc<Self>) -> Option<Turn> {
        let mut allowance = self.allowance.lock();
        (self.room(&mut allowance, self.uses.clock.now()) > 0).then(|| {
            allowance.spend(1);
            self.turn()
        })
    }

    /// Ticks for as long as it is polled.
    pub async fn run(self: &Arc<Self>) {
        let mut pause = TICK;
        loop {
            let began = Instant::now();
            self.tick();
            // Hits on many different keys make a tick long, so they are counted more often.
            let speed_up = began.elapsed().div_duration_f64(TICK_WORK).max(0.8);
            pause = pause.div_f64(speed_up).clamp(TICK / 20, TICK);
            sleep(pause).await;
        }
    }

    pub fn tick(self: &Arc<Self>) {
        let Uses { cache, forwarder, clock, .. } = &self.uses;
        let (now, backend) = (clock.now(), forwarder.backend());
        cache.tick(now).into_iter().for_each(|change| self.log_burst(change));
        let mut allowance = self.allowance.lock();
        let most = self.room(&mut allowance, now);
        let due = cache.take_due(most, now, |entry| self.is_needed(entry, now));
        allowance.spend(due.len());
        for entry in due {
            let http = entry.value.request.as_ref().and_then(|packed| packed.unpack());
            if let Some(request) = http.and_then(|http| CacheRequest::background(http, &backend)) {
                self.refresh(request, entry);
            }
        }
    }

    /// Not while the watch keeps it fresh, nor while its answer could not be stored.
    fn is_needed(&self, entry: &Entry, now: Time) -> bool {
        let facts = self.uses.ledger.review(entry, now);
        let is_watched = facts.cause.is_none() && facts.watched_until > Some(now + TICK);
        !is_watched && !self.uses.ledger.state(now).blocks(&entry.value)
    }

    fn log_burst(&self, change: Change<Key>) {
        let (Change::Started(key, ..) | Change::Ended(key, _)) = change;
        let (telemetry, entry) = (&self.uses.telemetry, self.uses.cache.find(&key));
        let query = telemetry.name(&key, entry.as_deref()).query;
        let Change::Started(_, rule, _) = change else {
            return tracing::info!(?query, "a burst ended");
        };
        telemetry.counters().add(Count::Bursts, 1);
        if let Some(entry) = entry {
            telemetry.remember_name(key, &entry.value.subject);
        }
        tracing::info!(?query, ?rule, "a burst began");
    }

    /// Fetches an entry again in the background, unless that is being done. The task gives the
    /// request back.
    pub fn refresh(
        self: &Arc<Self>,
        mut request: CacheRequest,
        entry: Arc<Entry>,
    ) -> Option<JoinHandle<Arc<CacheRequest>>> {
        let Uses { fetcher, credentials, telemetry, background, clock, .. } = &self.uses;
        if request.http.method() == Method::HEAD {
            *request.http.method_mut() = Method::GET;
        }
        if !entry.value.subject.scopes.contains(&Scope::OWN_SPELLING) {
            request.lookup.fold();
        }
        // A refresh that is to renew a credential has to show it to the backend.
        let is_accepted = credentials.is_young(&request.lookup, clock.now());
        let role = fetcher.lock(&request, entry.key, &entry.value.subject, is_accepted);
        let Role::Leader(leader) = role else { return None };
        let fetch = Fetch {
            about: request.describe(),
            request: Arc::new(request),
            key: entry.key,
            old: Some(entry),
            keeps_conditions: false,
            may_use_fleet: is_accepted,
            asks_once: false,
        };
        telemetry.counters().add(Count::Refreshes, 1);
        let (turn, request) = (self.turn(), fetch.request.clone());
        Some(background.spawn(async move {
            turn.0.uses.fetcher.fetch(fetch, Some(leader)).await;
            drop(turn);
            request
        }))
    }
}
