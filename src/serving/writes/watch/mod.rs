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
use tokio::sync::Notify;
use tokio::time::{Instant, timeout, timeout_at};

pub use settings::WatchSettings;

use super::invalidator::{Invalidator, Unchanged};
use crate::adapters::forward::{Backend, Forwarder};
use crate::adapters::telemetry::{WatchReport, WatchState};
use crate::domain::query::Scope;
use crate::domain::validity::AffectedScopes;
use crate::support::time::{Clock, Time};
use churn::ChurnTracker;
use poll::Asker;
use tracker::{ALL, Poll, Tracker};

/// How late a poll may be before answers fall back to their tier's lifetime.
const GRACE: Duration = Duration::from_secs(1);
const LONGEST_POLL: Duration = Duration::from_secs(5);
/// An engine may count a write a moment before it shows.
const COUNTER_LEAD: Duration = Duration::from_millis(100);
/// `Last-Modified` hides a second change within its second.
const PAGE_LEAD: Duration = Duration::from_secs(1);
/// More than this many changed or restless indexes stand for all.
const MOST_INDEXES: usize = 64;

/// What has been learnt from one list of servers, under one version of the settings.
#[derive(Default)]
struct Memory {
    watched: Option<(Arc<WatchSettings>, Vec<String>, u64)>,
    trackers: Vec<Tracker>,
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
    invalidator: Arc<Invalidator>,
    forwarder: Arc<Forwarder>,
    clock: Clock,
}

impl Watch {
    pub fn new(
        settings: WatchSettings,
        invalidator: Arc<Invalidator>,
        forwarder: Arc<Forwarder>,
        clock: Clock,
    ) -> Self {
        let (reconfigured, memory, report) = Default::default();
        Self {
            settings: ArcSwap::from_pointee(settings),
            reconfigured,
            memory,
            report,
            invalidator,
            forwarder,
            clock,
        }
    }

    pub fn configure(&self, settings: WatchSettings) {
        if **self.settings.load() != settings {
            self.settings.store(Arc::new(settings));
            self.invalidator.set_unchanged(None);
        }
        self.reconfigured.notify_one();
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
        let (settings, backend) = (self.settings.load_full(), self.forwarder.backend());
        let watched = (
            settings.clone(),
            backend.upstream().settings().url_names(),
            backend.planner().fingerprint(),
        );
        if memory.watched.as_ref() != Some(&watched) {
            *memory = Memory { watched: Some(watched), ..Memory::default() };
            self.invalidator.set_unchanged(None);
            self.invalidator.own_writes.set_wanted(settings.enabled && settings.target.is_none());
        }
        if !settings.enabled {
            return;
        }
        let began = self.clock.now();
        let polls = timeout(LONGEST_POLL, self.ask_each_server(&settings, &backend)).await;
        self.report.lock().looks += 1;
        match polls.unwrap_or_else(|_| Err("the backend did not answer in time".into())) {
            Ok(polls) => self.judge(polls, &mut memory, &settings, &backend, began),
            Err(error) => {
                memory.proved.iter_mut().for_each(|proved| proved.until = proved.until.min(began));
                // Unlike a counter, a page may have changed and changed back meanwhile.
                memory.from.take_if(|_| settings.target.is_some());
                self.set_state(WatchState::Failing, Some(error));
            }
        }
        self.invalidator.set_unchanged(memory.proved.clone());
    }

    /// Replicas may differ in their counters, so each is compared with itself.
    async fn ask_each_server(
        &self,
        settings: &WatchSettings,
        backend: &Backend,
    ) -> Result<Vec<Poll>, String> {
        let mut polls = Vec::new();
        for server in 0..backend.upstream().settings().urls.len() {
            let least = self.invalidator.own_writes.at_least();
            let reading =
                Asker { settings, forwarder: &self.forwarder, backend, server }.read().await?;
            self.invalidator.catch_up_with_fleet().await;
            let (own, now) = (least..=self.invalidator.own_writes.at_most(), self.clock.now());
            let (settle, own_is_settling) =
                (backend.planner().settings().settle(), self.invalidator.is_settling());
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
        for (server, poll) in polls.into_iter().enumerate() {
            match memory.trackers.get_mut(server) {
                Some(tracker) => {
                    let mut verdict = tracker.compare(poll);
                    moved.append(&mut verdict.moved);
                    is_certain &= verdict.is_certain;
                }
                None => memory.trackers.push(Tracker::new(poll)),
            }
        }
        if !moved.is_empty() {
            if !backend.planner().settings().indexes_are_independent() {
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
            self.invalidator.note_outside_change(reach, lead.max(settle));
        }

        let restless = reach_of(memory.churn.restless());
        self.set_state(
            if restless.is_some() { WatchState::Restless } else { WatchState::Quiet },
            None,
        );
        let from = *memory.from.get_or_insert(now);
        let last = memory.proved.take().map(|proved| proved.until).unwrap_or_default();
        let until = if is_certain { began + settings.interval + GRACE } else { last };
        let proved = |except| Some(Unchanged { from, until, longest: settings.longest, except });
        memory.proved = match restless {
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
                tracing::warn!("an index never rests, so the tiers' lifetimes apply to it");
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
