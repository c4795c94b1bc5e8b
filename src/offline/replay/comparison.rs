//! The cache that serves, run once in each mode while the index changes. Field names are a promise
//! to users.

use std::io;

use serde::Serialize;

use super::changes::Changes;
use super::conditions::{Capacity, Conditions};
use super::modes::{Mode, Rule};
use super::outcome::Score;
use super::outcome::Simulated;
use super::serving::Serving;
use super::trace::Trace;
use crate::support::units::span;

const LEGEND: &str = "before a change: answers that were fetched before the latest change. \
    outdated: those that such a change touches.\n\
    invalidate, predict and writes.within need changes to go through the proxy. For those that go \
    around it, compare ignore with watch.\n";

#[derive(Serialize)]
pub struct ModeOutcome {
    pub mode: &'static str,
    #[serde(skip)]
    capacity: Capacity,
    pub entries: Option<u64>,
    pub memory: Option<u64>,
    pub requests: u64,
    pub hits: u64,
    pub hit_ratio: f64,
    pub backend_requests: u64,
    pub refreshes: u64,
    /// Of all answers, those that were fetched before a change.
    pub before_change_ratio: f64,
    /// Of all answers, those that were fetched before a change that touches them.
    pub outdated_ratio: f64,
    /// The index never rested, so the watch left answers to the tiers' lifetimes.
    pub fell_back: bool,
}

impl Conditions {
    pub fn run_mode(
        &self,
        trace: &Trace,
        changes: &Changes,
        mode: Mode,
        capacity: Capacity,
    ) -> io::Result<ModeOutcome> {
        let (settings, rule) =
            (self.cache_settings(capacity, trace), Rule::new(mode, changes, self));
        let (lifetimes, fell_back) = (settings.lifetimes(), rule.restless_from <= trace.last);
        let mut score = Score::default();
        let mut cache =
            Serving::new(self, &settings, lifetimes, Some(rule), capacity, trace, &mut score);
        let (mut seen, mut before_change, mut outdated) = (0, 0_u64, 0_u64);
        trace.each(u64::MAX, |visit| {
            let served = cache.request(&visit, &mut score);
            score.count(&visit, served);
            if let Some(served) = served {
                before_change += u64::from(changes.next(served.born) <= visit.time);
                outdated += u64::from(changes.next_touching(visit.key, served.born) <= visit.time);
            }
            seen += 1;
            if seen == self.warm_up {
                (score, before_change, outdated) = Default::default();
            }
        })?;
        let outcome = score.outcome(mode.label(), capacity);
        let share = |answers: u64| answers as f64 / outcome.requests.max(1) as f64;
        Ok(ModeOutcome {
            mode: mode.label(),
            capacity,
            entries: outcome.entries,
            memory: outcome.memory,
            requests: outcome.requests,
            hits: outcome.hits,
            hit_ratio: outcome.hit_ratio,
            backend_requests: outcome.backend_requests,
            refreshes: outcome.refreshes,
            before_change_ratio: share(before_change),
            outdated_ratio: share(outdated),
            fell_back,
        })
    }
}

/// The assumptions, a row for each outcome, and how to read them.
pub fn text(outcomes: &[ModeOutcome], changes: &Changes, conditions: &Conditions) -> String {
    let headings = ["size", "mode", "hits", "hit %", "backend", "before a change %", "outdated %"];
    let row = |outcome: &ModeOutcome| {
        let percent = |ratio: f64| format!("{:.2}", 100.0 * ratio);
        vec![
            outcome.capacity.to_string(),
            outcome.mode.to_owned(),
            outcome.hits.to_string(),
            percent(outcome.hit_ratio),
            outcome.backend_requests.to_string(),
            percent(outcome.before_change_ratio),
            percent(outcome.outdated_ratio),
        ]
    };
    let table = super::table::aligned(&headings, outcomes.iter().map(row));
    let within = conditions.within.map_or("none".into(), span::show);
    let (interval, longest) = (span::show(conditions.interval), span::show(conditions.longest));
    let mut text = format!(
        "Above, the index stands still. Below, it changes.\n{changes}\
         writes.within is {within}, watch.interval {interval} and watch.longest {longest}.\n\n\
         {table}\n{LEGEND}"
    );
    if outcomes.iter().any(|outcome| outcome.fell_back) {
        text += "The index never rests, so watch falls back to the tiers' lifetimes.\n";
    }
    text
}
