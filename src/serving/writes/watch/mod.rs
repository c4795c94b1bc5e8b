//! The watch: asking the backend whether it has changed, for the writes that go around the proxy.
//!
//! A change that our own writes don't account for invalidates the answers in its reach. Only a poll
//! at every server that found no such change lets answers outlive their tier's lifetime, and only
//! until the next poll is overdue.

mod churn;
mod poll;
mod settings;
mod tracker;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

pub use settings::WatchSettings;

use super::invalidator::Invalidator;
use super::probe::{Asker, Probe};
use crate::adapters::fleet::Host;
use crate::adapters::forward::Backend;
use crate::adapters::telemetry::{WatchReport, WatchState};
use crate::domain::engine::{ALL, Reading};
use crate::domain::query::{Key, Scope};
use crate::domain::validity::{AffectedScopes, Event, Unchanged};
use crate::support::time::{Clock, Time};
use churn::ChurnTracker;
use poll::Poller;
use tracker::{Poll, Tracker};

/// How late a poll may be before answers fall back to their tier's lifetime.
const GRACE: Duration = Duration::from_secs(1);

/// An engine may count a write a moment before it shows.
const COUNTER_LEAD: Duration = Duration::from_millis(100);
/// `Last-Modified` hides a second change within its second.
const PAGE_LEAD: Duration = Duration::from_secs(1);
/// More than this many changed or restless indexes stand for all.
const MOST_INDEXES: usize = 64;

/// A reading of each server, up to which every change is in the ledger. A later process, or one
/// with other settings, goes on from it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Baseline {
    /// A hash of the servers, and of the page that was asked for.
    source: u64,
    readings: Vec<Reading>,
}

/// What has been learnt from one list of servers, under one version of the settings.
#[derive(Default)]
struct Memory {
    watched: Option<(Arc<WatchSettings>, Vec<String>, u64)>,
    trackers: Vec<Tracker>,
    layouts: Vec<(Value, Value)>,
    churn: ChurnTracker,
    /// Since when no change can have been missed.
    from: Option<Time>,
    proved: Option<Unchanged>,
}

pub struct Watch {
    settings: ArcSwap<WatchSettings>,
    reconfigured: Notify,
    /// Held for the length of a poll.
    memory: tokio::sync::Mutex<Memory>,
    report: Mutex<WatchReport>,
    baseline: Mutex<Option<Baseline>>,
    invalidator: Arc<Invalidator>,
    probe: Arc<Probe>,
    clock: Clock,
}

impl Watch {
    pub fn new(
        settings: WatchSettings,
        invalidator: Arc<Invalidator>,
        probe: Arc<Probe>,
        clock: Clock,
    ) -> Self {
        let (reconfigured, memory, report, baseline) = Default::default();
        Self {
            settings: ArcSwap::from_pointee(settings),
            reconfigured,
            memory,
            report,
            baseline,
            invalidator,
            probe,
            clock,
        }
    }

    pub fn configure(&self, settings: WatchSettings) {
        if **self.settings.load() != settings {
            self.settings.store(Arc::new(settings));
            self.invalidator.ledger.set_unchanged(None);
        }
        self.reconfigured.notify_one();
    }

    pub fn baseline(&self) -> Option<Baseline> {
        self.baseline.lock().clone()
    }

    /// Has the first poll compare with it.
    pub fn resume(&self, baseline: Baseline) {
        *self.baseline.lock() = Some(baseline);
    }

    /// `None` if it is off.
    pub fn report(&self) -> Option<WatchReport> {
        self.settings.load().enabled.then(|| self.report.lock().clone())
    }

    /// Polls at each `watch.interval`, for as long as it is polled.
    pub async fn run(&self) {
        let mut began = Instant::now();
        loop {
            let _ = timeout_at(began + self.settings.load().interval, self.reconfigured.notified())
                .await;
            began = Instant::now();
            self.poll().await;
        }
    }

    pub async fn poll(&self) {
        let mut memory = self.memory.lock().await;
        let (settings, operator) = (self.settings.load_full(), self.probe.operator());
        let backend = &*operator.backend;
        let watched = (
            settings.clone(),
            backend.upstream().settings().url_names(),
            backend.planner().fingerprint(),
        );
        if memory.watched.as_ref() != Some(&watched) {
            *memory = Memory { watched: Some(watched), ..Memory::default() };
            self.invalidator.ledger.set_unchanged(None);
            self.invalidator.own_writes.set_wanted(settings.enabled && settings.target.is_none());
        }
        if !settings.enabled {
            *self.baseline.lock() = None;
            return;
        }
        let began = self.clock.now();
        let polls = self.ask_each_server(&settings, &operator, &mut memory.layouts).await;
        self.report.lock().looks += 1;
        match polls {
            Ok(polls) => self.judge(polls, &mut memory, &settings, backend, began),
            Err(error) => {
                memory.proved.iter_mut().for_each(|proved| proved.until = proved.until.min(began));
                // Unlike a counter, a page may have changed and changed back meanwhile.
                memory.from.take_if(|_| settings.target.is_some());
                self.set_state(WatchState::Failing, Some(error));
            }
        }
        self.invalidator.ledger.set_unchanged(memory.proved.clone());
    }

    /// Replicas may differ in their counters, so each is compared with itself.
    async fn ask_each_server(
        &self,
        settings: &WatchSettings,
        operator: &Asker,
        layouts: &mut Vec<(Value, Value)>,
    ) -> Result<Vec<Poll>, String> {
        let (backend, mut polls) = (&operator.backend, Vec::new());
        layouts.resize_with(backend.upstream().settings().urls.len(), Default::default);
        for (server, layout) in layouts.iter_mut().enumerate() {
            let least = self.invalidator.own_writes.at_least();
            let poller = Poller { probe: &self.probe, operator, server };
            let reading = match &settings.target {
                Some(target) => poller.read_page(target).await?,
                None => poller.read_counter(layout).await?,
            };
            self.invalidator.catch_up_with_fleet().await;
            let (own, now) = (least..=self.invalidator.own_writes.at_most(), self.clock.now());
            let (settle, own_is_settling) = (
                backend.planner().settings().settle(),
                self.invalidator.ledger.state(now).is_settling(),
            );
            polls.push(Poll { reading, own, now, settle, own_is_settling });
        }
        Ok(polls)
    }

    fn judge(
        &self,
        polls: Vec<Poll>,
        memory: &mut Memory,
        settings: &WatchSettings,
        backend: &Backend,
        began: Time,
    ) {
        let (mut moved, mut is_certain, now) = (BTreeSet::new(), true, self.clock.now());
        let source =
            [backend.upstream().settings().url_names(), Vec::from_iter(settings.target.clone())]
                .concat();
        let source = Key::of(&source.iter().map(String::as_bytes).collect::<Vec<_>>()).short();
        let earlier = memory
            .trackers
            .is_empty()
            .then(|| self.baseline())
            .flatten()
            .filter(|saved| saved.source == source);
        let has_aliases = polls.iter().all(|poll| poll.reading.has_aliases);
        let uncounted: BTreeSet<_> =
            polls.iter().flat_map(|poll| poll.reading.uncounted.clone()).collect();
        for (server, poll) in polls.into_iter().enumerate() {
            if memory.trackers.len() == server {
                let saved = earlier.as_ref().and_then(|saved| saved.readings.get(server));
                let reading = saved.unwrap_or(&poll.reading).clone();
                memory.trackers.push(Tracker::new(Poll { reading, own: poll.own.clone(), ..poll }));
                if saved.is_none() {
                    continue;
                }
            }
            let mut verdict = memory.trackers[server].compare(poll);
            moved.append(&mut verdict.moved);
            is_certain &= verdict.is_certain;
        }
        if !moved.is_empty() {
            if !has_aliases && !backend.planner().settings().indexes_are_independent() {
                moved = [ALL.to_owned()].into();
            }
            let mut report = self.report.lock();
            (report.changes, report.last_change) =
                (report.changes + 1, Some(self.clock.wall().rfc3339()));
        }
        let invalidated = memory.churn.note(moved);
        if let Some(reach) = reach_of(invalidated.iter().map(String::as_str)) {
            let lead = if settings.target.is_some() { PAGE_LEAD } else { COUNTER_LEAD };
            let settle = backend.planner().settings().writes.settle.unwrap_or_default();
            // Each node of a fleet has its own watch.
            self.invalidator.apply(&Event::outside_change(reach, lead.max(settle)));
        }
        let readings = memory.trackers.iter().map(Tracker::settled_reading).collect::<Option<_>>();
        if let Some(readings) = readings.filter(|_| memory.churn.restless().next().is_none()) {
            self.resume(Baseline { source, readings });
        }

        let needs = backend.planner().writes().counter().filter(|_| uncounted.contains(ALL));
        let error = needs.map(|counter| {
            format!(
                "the counter leaves out what any search may depend on; the watch needs {}",
                counter.needs()
            )
        });
        let state = match memory.churn.restless().next() {
            _ if error.is_some() => WatchState::Failing,
            Some(_) => WatchState::Restless,
            None => WatchState::Quiet,
        };
        self.set_state(state, error);
        let unproved =
            reach_of(memory.churn.restless().chain(uncounted.iter().map(String::as_str)));
        let from = *memory.from.get_or_insert(now);
        let last = memory.proved.take().map(|proved| proved.until).unwrap_or_default();
        let until = if is_certain { began + settings.interval + GRACE } else { last };
        let proved = |except| Some(Unchanged { from, until, longest: settings.longest, except });
        memory.proved = match unproved {
            None => proved(Vec::new()),
            Some(AffectedScopes::Scopes(except)) => proved(except),
            Some(AffectedScopes::Everything) => None,
        };
    }

    fn set_state(&self, state: WatchState, error: Option<String>) {
        let mut report = self.report.lock();
        match (state, &error) {
            _ if state == report.state => {}
            (WatchState::Failing, Some(error)) => {
                tracing::warn!("the watch is failing, so the tiers' lifetimes apply: {error}");
            }
            (WatchState::Restless, _) => {
                tracing::warn!("an index changes constantly, so the tiers' lifetimes apply to it");
            }
            _ => {
                tracing::info!("the watch is working: answers live on while the index stands still")
            }
        }
        (report.state, report.error) = (state, error);
    }
}

/// `None` for no names.
fn reach_of<'a>(names: impl Iterator<Item = &'a str>) -> Option<AffectedScopes> {
    let names: Vec<_> = names.collect();
    if names.contains(&ALL) || names.len() > MOST_INDEXES {
        return Some(AffectedScopes::Everything);
    }
    let scopes = names.iter().map(|name| Scope::index(name)).chain([Scope::ANY_INDEX]);
    (!names.is_empty()).then(|| AffectedScopes::Scopes(scopes.collect()))
}
