//! What the events so far have changed, and what that means for an answer.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::changes::Changes;
use super::deadlines::Deadlines;
use super::doubts::Doubts;
use super::event::{AffectedScopes, Detail, Event, Selector, WATCH_ID, commit_covers};
use super::holds::{Hold, Holds};
use super::verdict::Cause;
use crate::domain::cache::{Entry, Record, Stamp, Tier};
use crate::domain::predict::{Marks, Rule, Timeline};
use crate::domain::query::{Scope, Subject};
use crate::support::time::Time;

pub const PURGES_KEPT: usize = 4096;
/// A node renews each write that it has sent every second, until it has the answer.
const SENT_LEASE: Duration = Duration::from_secs(3);

/// Which writes may leave answers in place. An event's detail counts only as far as this allows,
/// whatever the node that recorded it was set to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct InvalidationPolicy {
    /// Bytes for prediction, of which half are for writes that are settling. Zero turns it off.
    pub memory: usize,
    pub ignores: bool,
    pub within: Option<Duration>,
}

#[derive(Default)]
pub struct LedgerState {
    pub(super) stamp: Stamp,
    holds: Holds,
    /// Answers born before this have outlived a write.
    pub(super) last_spared: Time,
    policy: InvalidationPolicy,
    purges: VecDeque<(Stamp, Selector, bool)>,
    changes: Changes,
    /// Where predicted writes have reached, and what they wrote.
    predicted: Changes,
    timeline: Option<Timeline>,
    deadlines: Deadlines,
    doubts: Doubts,
    /// When the last change that the watch saw was due to show. The fleet's log has no such event.
    outside_change: Time,
}

impl LedgerState {
    pub(super) fn configure(&mut self, policy: InvalidationPolicy, now: Time) {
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
        self.doubts.forget_marks();
        self.deadlines = Deadlines::default();
        if let Some(within) = policy.within {
            // Answers from a snapshot or the fleet may have been spared before now.
            self.deadlines.assume_writes(now, within);
        }
    }

    pub(super) fn record(&mut self, event: &Event, now: Time) {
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
                let (id, reach, detail) = (*id, reach.clone(), detail.clone());
                self.hold(
                    Hold { id, reach, until: now + *at_most, since: self.stamp, detail },
                    now,
                );
            }
            Event::Release { id } => {
                self.doubts.remove(*id);
                for hold in self.holds.release(*id) {
                    self.write(&hold.reach, &hold.detail, now);
                }
            }
        }
    }

    fn hold(&mut self, hold: Hold, now: Time) {
        if hold.detail.sent.is_some() {
            return self.holds.add_sent(Hold { until: now + SENT_LEASE, ..hold });
        }
        self.holds.end_sent(hold.id);
        self.write(&hold.reach, &hold.detail, now);
        if hold.detail.commits {
            self.commit(&hold, now);
        }
        if hold.detail.shown {
            self.holds.mark_shown(hold.id);
            self.doubts.remove(hold.id);
        }
        if hold.id == WATCH_ID {
            self.outside_change = hold.until;
        }
        if hold.until > now {
            self.holds.add(hold, self.policy.memory / 2);
        } else if let Some(age) = hold.detail.overdue {
            self.doubt(Hold { until: now - age, ..hold }, now);
        }
    }

    fn doubt(&mut self, hold: Hold, now: Time) {
        if !hold.detail.shown {
            self.doubts.add(hold, Stamp(self.stamp.0 - 1), now);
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

    pub(super) fn note_spared(&mut self, now: Time) {
        // An answer of this very millisecond may be from before the write.
        self.last_spared = now + Duration::from_millis(1);
    }

    /// The earlier writes show now, whichever node they went through.
    fn commit(&mut self, commit: &Hold, now: Time) {
        for reach in self.doubts.take_uncommitted(&commit.detail.indexes) {
            self.changes.record(&reach, self.stamp);
        }
        let overlaps = |hold: &&Hold| hold.reach.overlaps(&commit.reach);
        for hold in self.holds.all().filter(overlaps).cloned().collect::<Vec<_>>() {
            self.write(&hold.reach, &hold.detail, now);
        }
    }

    /// Counts the writes that may show at any moment as having shown now.
    pub(super) fn fence(&mut self, now: Time) {
        for hold in self.holds.blocking().cloned().collect::<Vec<_>>() {
            self.stamp.0 += 1;
            self.write(&hold.reach, &hold.detail, now);
        }
    }

    pub(super) fn next_due(&self) -> Option<Time> {
        self.holds.next_due().into_iter().chain(self.deadlines.next_due()).min()
    }

    pub(super) fn pass(&mut self, now: Time) {
        for sent in self.holds.take_unanswered(now) {
            self.record(&sent.event(now).unanswered(Duration::ZERO), sent.until);
        }
        for hold in self.holds.take_due(now) {
            self.stamp.0 += 1;
            self.write(&hold.reach, &hold.detail, hold.until);
            self.doubt(hold, now);
        }
        self.stamp.0 += u64::from(self.deadlines.pass(now));
    }

    pub(super) fn has_changed(&self, scopes: &[Scope], since: Stamp) -> bool {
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

    /// What has ended an entry's life before its time, if anything has.
    pub(super) fn cause_of(&self, entry: &Entry) -> Option<Cause> {
        let (record, born) = (&entry.value, entry.life.born);
        match self.cause(record.stamp(), &record.subject, Some(record)) {
            None | Some(Cause::SoftPurge) if self.deadlines.invalidate(&record.subject, born) => {
                Some(Cause::Within)
            }
            cause => cause,
        }
    }
}

/// What the writes that may not show yet mean for an answer that is new here, and for other writes.
impl LedgerState {
    /// Shortens the life of an answer that an overdue write touches.
    pub fn limit(&self, entry: &mut Entry) {
        let lag = if self.policy.ignores {
            self.policy.within.unwrap_or(Duration::MAX)
        } else {
            Duration::ZERO
        };
        let is_touched = |since: Stamp| match (&self.timeline, &entry.value.footprint) {
            (Some(timeline), Some(footprint)) => {
                footprint.touched_by(&timeline.since(since.0)).is_some()
            }
            _ => true,
        };
        if let Some(limit) =
            self.doubts.limit((&entry.value.subject, entry.life.born), lag, is_touched)
        {
            // The watch may take the refresh that shows it for that of a later write.
            entry.value.watchable &=
                Tier::ALL.iter().all(|tier| entry.life.lifetime(*tier) <= limit);
            entry.limit(limit);
        }
    }

    /// Whether another node's answer is as good as one fetched here, if no event has touched it.
    pub fn may_adopt(&self, entry: &Entry) -> bool {
        !self.blocks(&entry.value) && entry.life.born >= self.outside_change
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
    pub fn is_shareable(&self, entry: &Entry) -> bool {
        let (subject, born) = (&entry.value.subject, entry.life.born);
        let is_settling = || self.holds.all().any(|hold| hold.reach.covers(subject));
        self.policy.ignores || (born >= self.last_spared && !is_settling())
    }

    /// Whether documents with these `ids` may have been written after `since`.
    pub fn has_written(&self, ids: &Marks, reach: &AffectedScopes, since: Stamp) -> bool {
        let scopes = if let AffectedScopes::Scopes(scopes) = reach { &scopes[..] } else { &[] };
        since != self.stamp
            && (self.changes.cover(scopes, since)
                || self
                    .timeline
                    .as_ref()
                    .is_none_or(|timeline| ids.overlaps(&timeline.since(since.0))))
    }

    /// Whether a write that the engine may not have applied yet may name any of these `ids`.
    pub fn may_yet_write(&self, ids: &Marks) -> bool {
        let names_one =
            |hold: &Hold| hold.detail.marks.as_ref().is_none_or(|marks| ids.overlaps(marks));
        self.holds.blocking().any(names_one)
    }

    /// Whether a write through the fleet may not show yet.
    pub fn is_settling(&self) -> bool {
        self.holds.all().any(|hold| hold.id != WATCH_ID)
    }

    /// Whether evidence that this write shows would still be news.
    pub fn awaits(&self, id: u64) -> bool {
        self.holds.all().any(|hold| hold.id == id) || self.doubts.has(id)
    }

    /// The writes that a commit to `indexes` has shown: those accepted before it `began`.
    pub fn shown_by(&self, indexes: &[Scope], began: Stamp) -> BTreeSet<u64> {
        let covered = self.holds.all().filter(|hold| commit_covers(indexes, &hold.detail.indexes));
        let mut ids: BTreeSet<_> =
            covered.map(|hold| hold.id).chain(self.doubts.shown_by(indexes, began)).collect();
        // An older node gives all its writes to an index one id.
        let is_open =
            |hold: &&Hold| hold.since > began || !hold.detail.timed || hold.id == WATCH_ID;
        self.holds.all().filter(is_open).for_each(|hold| _ = ids.remove(&hold.id));
        ids
    }

    /// The events that would put the present holds in force for the time that they have left.
    pub fn holds(&self, now: Time) -> Vec<Event> {
        self.holds.all().map(|hold| hold.event(now)).collect()
    }

    /// The same for the writes that wait for a task.
    pub fn tasks(&self, now: Time) -> Vec<Event> {
        self.holds
            .blocking()
            .filter(|hold| hold.detail.task.is_some())
            .map(|hold| hold.event(now))
            .collect()
    }

    /// The same for the writes that are overdue.
    pub fn overdue(&self, now: Time) -> Vec<Event> {
        self.doubts.events(now).collect()
    }
}
