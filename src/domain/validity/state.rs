//! What the events so far have changed, and what that means for an answer.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashSet;

use super::changes::Changes;
use super::deadlines::Deadlines;
use super::event::{AffectedScopes, Detail, Event, Selector};
use super::holds::{Hold, Holds};
use crate::domain::cache::{Record, Stamp};
use crate::domain::predict::{Marks, Rule, Timeline};
use crate::domain::query::{Scope, Subject};
use crate::support::time::Time;

pub const PURGES_KEPT: usize = 4096;
const MOST_UNCOMMITTED: usize = 256;

/// Which writes may leave answers in place. An event's detail counts only as far as this allows,
/// whatever the node that recorded it was set to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InvalidationPolicy {
    /// Bytes for prediction, of which half are for writes that are settling. Zero turns it off.
    pub memory: usize,
    pub ignores: bool,
    pub within: Option<Duration>,
}

/// What has ended an answer's life before its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    SoftPurge,
    /// A write that was not predicted, or a change that the watch saw.
    Change,
    Predicted(Rule),
    Within,
    Purge,
}

#[derive(Default)]
pub struct LedgerState {
    pub stamp: Stamp,
    pub holds: Holds,
    /// Answers born before this have outlived a write.
    pub last_spared: Time,
    policy: InvalidationPolicy,
    purges: VecDeque<(Stamp, Selector, bool)>,
    changes: Changes,
    /// Where predicted writes have reached, and what they wrote.
    predicted: Changes,
    timeline: Option<Timeline>,
    deadlines: Deadlines,
    /// Where a predicted write's time ran out with no commit. An engine that commits only when
    /// told to has yet to show it.
    uncommitted: HashSet<AffectedScopes>,
}

impl LedgerState {
    pub fn configure(&mut self, policy: InvalidationPolicy, now: Time) {
        let before = std::mem::replace(&mut self.policy, policy);
        if before == policy {
            return;
        }
        self.stamp.0 += 1;
        // The policy changed, so invalidate the entries that survived writes under the old one.
        if self.last_spared != Time::default() {
            self.changes.record(&AffectedScopes::Everything, self.stamp);
        }
        self.timeline = (policy.memory > 0).then(|| Timeline::new(policy.memory / 2));
        self.deadlines = Deadlines::default();
        if let Some(within) = policy.within {
            // Answers from a snapshot or the fleet may have been spared before now.
            self.deadlines.assume_writes(now, within);
        }
    }

    pub fn record(&mut self, event: &Event, now: Time) {
        self.stamp.0 += 1;
        match event {
            Event::Purge { selector, soft } => {
                self.purges.push_back((self.stamp, selector.clone(), *soft));
                if self.purges.len() > PURGES_KEPT
                    && let Some((forgotten, ..)) = self.purges.pop_front()
                {
                    self.changes.record(&AffectedScopes::Everything, forgotten);
                }
            }
            Event::Change(reach) => self.changes.record(reach, self.stamp),
            Event::Hold { id, reach, at_most, detail } => {
                self.write(reach, detail, now);
                if detail.commits {
                    self.commit(reach, now);
                }
                if !at_most.is_zero() {
                    let (reach, detail) = (reach.clone(), detail.clone());
                    let hold =
                        Hold { id: *id, reach, until: now + *at_most, since: self.stamp, detail };
                    self.holds.add(hold, self.policy.memory / 2);
                }
            }
            Event::Release { id } => {
                for hold in self.holds.release(*id) {
                    self.write(&hold.reach, &hold.detail, now);
                }
            }
        }
    }

    fn write(&mut self, reach: &AffectedScopes, detail: &Detail, now: Time) {
        if detail.only_revokes {
            return self
                .changes
                .record(&AffectedScopes::Scopes(vec![Scope::CREDENTIALS]), self.stamp);
        }
        if detail.reconfigures {
            self.changes.record(&AffectedScopes::Scopes(vec![Scope::INDEX_SETTINGS]), self.stamp);
        }
        match (&mut self.timeline, &detail.marks) {
            _ if detail.ignored && self.policy.ignores => {}
            (Some(timeline), Some(marks)) => {
                timeline.record(marks, self.stamp.0);
                self.predicted.record(reach, self.stamp);
            }
            _ => return self.changes.record(reach, self.stamp),
        }
        self.note_spared(now);
        if let Some(within) = self.policy.within {
            self.deadlines.add(reach, self.last_spared, within);
        }
    }

    pub fn has_ignored_writes(&self) -> bool {
        self.policy.ignores && self.last_spared != Time::default()
    }

    pub fn note_spared(&mut self, now: Time) {
        // An answer of this very millisecond may be from before the write.
        self.last_spared = now + Duration::from_millis(1);
    }

    /// The earlier writes show now, whichever node they went through.
    fn commit(&mut self, reach: &AffectedScopes, now: Time) {
        if self.uncommitted.remove(reach) || self.uncommitted.contains(&AffectedScopes::Everything)
        {
            self.changes.record(reach, self.stamp);
        }
        let overlaps =
            |hold: &&Hold| hold.reach == *reach || hold.reach == AffectedScopes::Everything;
        for hold in self.holds.all().filter(overlaps).cloned().collect::<Vec<_>>() {
            self.write(&hold.reach, &hold.detail, now);
        }
    }

    /// Counts the writes that may show at any moment as having shown now.
    pub fn fence(&mut self, now: Time) {
        for hold in self.holds.blocking().cloned().collect::<Vec<_>>() {
            self.stamp.0 += 1;
            self.write(&hold.reach, &hold.detail, now);
        }
    }

    pub fn next_due(&self) -> Option<Time> {
        self.holds.next_due().into_iter().chain(self.deadlines.next_due()).min()
    }

    pub fn pass(&mut self, now: Time) {
        for hold in self.holds.take_due(now) {
            self.stamp.0 += 1;
            self.write(&hold.reach, &hold.detail, hold.until);
            if hold.detail.marks.is_some() {
                let fits = self.uncommitted.len() < MOST_UNCOMMITTED;
                self.uncommitted.insert(if fits { hold.reach } else { AffectedScopes::Everything });
            }
        }
        self.stamp.0 += u64::from(self.deadlines.pass(now));
    }

    pub fn has_changed(&self, scopes: &[Scope], since: Stamp) -> bool {
        scopes.iter().any(|scope| self.changes.names(scope, since))
    }

    /// The worst that the events after `since` have done to an answer, which may be yet to arrive.
    pub fn cause(&self, since: Stamp, subject: &Subject, answer: Option<&Record>) -> Option<Cause> {
        let later = self.purges.iter().rev().take_while(|(stamp, ..)| *stamp > since);
        let purges = later.filter(|(_, selector, _)| selector.selects(subject, answer));
        let is_soft = purges.map(|(.., soft)| *soft).min();
        if is_soft == Some(false) {
            return Some(Cause::Purge);
        }
        if self.changes.touch(subject, since) {
            return Some(Cause::Change);
        }
        let timeline = self.timeline.as_ref().filter(|_| self.predicted.touch(subject, since));
        let rule = timeline.and_then(|timeline| {
            match answer.and_then(|record| record.footprint.as_ref()) {
                Some(footprint) => footprint.touched_by(&timeline.since(since.0)),
                None => Some(Rule::UnreadAnswer),
            }
        });
        rule.map(Cause::Predicted).or(is_soft.map(|_| Cause::SoftPurge))
    }

    pub fn is_past_deadline(&self, subject: &Subject, born: Time) -> bool {
        self.deadlines.invalidate(subject, born)
    }

    /// Whether a write that may show at any moment touches the answer.
    pub fn blocks(&self, answer: &Record) -> bool {
        let spares = |detail: &Detail| match (&detail.marks, &answer.footprint) {
            _ if detail.ignored && self.policy.ignores => true,
            (Some(marks), Some(footprint)) => footprint.touched_by(marks).is_none(),
            _ => false,
        };
        self.holds
            .blocking()
            .any(|hold| hold.reach.covers(&answer.subject) && !spares(&hold.detail))
    }

    /// Whether a node that predicts nothing, or hears of writes later, could rely on the answer.
    pub fn is_shareable(&self, subject: &Subject, born: Time) -> bool {
        let is_settling = || self.holds.all().any(|hold| hold.reach.covers(subject));
        self.policy.ignores || (born >= self.last_spared && !is_settling())
    }

    /// Whether documents with these `ids` may have been written after `since`.
    pub fn has_written(&self, ids: &Marks, reach: &AffectedScopes, since: Stamp) -> bool {
        let scopes = if let AffectedScopes::Scopes(scopes) = reach { &scopes[..] } else { &[] };
        self.changes.cover(scopes, since)
            || self.timeline.as_ref().is_none_or(|timeline| ids.overlaps(&timeline.since(since.0)))
    }

    /// Whether a write that the engine may not have applied yet may name any of these `ids`.
    pub fn may_yet_write(&self, ids: &Marks) -> bool {
        let names_one =
            |hold: &Hold| hold.detail.marks.as_ref().is_none_or(|marks| ids.overlaps(marks));
        self.holds.blocking().any(names_one)
    }
}
