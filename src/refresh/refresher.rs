//! The cache's tick, and the refreshes that fall due in it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use http::Method;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use tokio_util::task::TaskTracker;

use crate::cache::{Allowance, Cache, Entry, Standing};
use crate::detector::Change;
use crate::fetch::{CacheRequest, Credentials, Fetch, Fetcher, Role};
use crate::forward::Forwarder;
use crate::invalidation::Invalidator;
use crate::query::{Key, Scope};
use crate::telemetry::{Count, Telemetry};
use crate::time::{Clock, Time};
use crate::units::{Invalid, require_count};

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
    pub invalidator: Arc<Invalidator>,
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
    uses: Uses,
}

impl Refresher {
    pub fn new(settings: Settings, uses: Uses) -> Self {
        Self { settings: settings.into(), allowance: Mutex::default(), running: 0.into(), uses }
    }

    pub fn configure(&self, settings: Settings) {
        *self.settings.lock() = settings;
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
        let (now, backend, settings) = (clock.now(), forwarder.backend(), *self.settings.lock());
        cache.tick(now).into_iter().for_each(|change| self.log_burst(change));
        let mut allowance = self.allowance.lock();
        let saved = allowance.available(settings.rate, now);
        let free = settings.concurrency.saturating_sub(self.running.load(Relaxed));
        let most = if backend.upstream().has_spare_room() { free.min(saved) } else { 0 };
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
        let invalidator = &self.uses.invalidator;
        let is_unchanged =
            invalidator.unchanged_until(entry).is_some_and(|until| now + TICK < until)
                && invalidator.review(entry, now) == Standing::Good;
        !is_unchanged && !invalidator.is_blocked(&entry.value)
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

    /// Fetches an entry again in the background, unless that is being done.
    pub fn refresh(self: &Arc<Self>, mut request: CacheRequest, entry: Arc<Entry>) {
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
        let Role::Leader(leader) = role else { return };
        let fetch = Fetch {
            about: request.describe(),
            request: Arc::new(request),
            key: entry.key,
            old: Some(entry),
            keeps_conditions: false,
            may_use_fleet: is_accepted,
        };
        telemetry.counters().add(Count::Refreshes, 1);
        self.running.fetch_add(1, Relaxed);
        let refresher = self.clone();
        background.spawn(async move {
            refresher.uses.fetcher.fetch(fetch, Some(leader)).await;
            refresher.running.fetch_sub(1, Relaxed);
        });
    }
}
