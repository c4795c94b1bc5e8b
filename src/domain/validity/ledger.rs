//! Purges and writes, as a numbered log that entries are checked against when they are read.
//!
//! Recording an event puts it in force at once, whatever the number of entries. An answer carries
//! the stamp from before its fetch began, so an event during the fetch touches it too. The log is
//! bounded: an answer older than what the log remembers counts as invalidated.

use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

use super::event::{AffectedScopes, Detail, Event};
use super::holds;
use super::state::{Cause, InvalidationPolicy, LedgerState};
use crate::domain::cache::{Entry, Record, Stamp};
use crate::domain::predict::Marks;
use crate::domain::query::{Scope, Subject};
use crate::support::time::Time;

/// What the events since an answer's stamp have done to it; the worst comes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validity {
    Good,
    /// Softly purged: to be served only as a stale answer.
    Stale,
    /// Never to be served again, though its key keeps its tier.
    Invalidated,
    Purged,
}

/// The atomics are copies of the state's, so that a hit on an entry that is up to date takes no lock.
pub struct Ledger {
    stamp: AtomicU64,
    next_due: AtomicU64,
    last_spared: AtomicU64,
    state: RwLock<LedgerState>,
}

impl Default for Ledger {
    fn default() -> Self {
        let state = RwLock::default();
        Self { stamp: 0.into(), next_due: u64::MAX.into(), last_spared: 0.into(), state }
    }
}

impl Ledger {
    fn change(&self, change: impl FnOnce(&mut LedgerState)) -> Stamp {
        let mut state = self.state.write();
        change(&mut state);
        self.last_spared.store(state.last_spared.0, Ordering::Release);
        self.stamp.store(state.stamp.0, Ordering::Release);
        // Last, so that a reader who finds nothing due also finds the stamp of what was.
        self.next_due.store(state.next_due().map_or(u64::MAX, |due| due.0), Ordering::Release);
        state.stamp
    }

    pub fn configure(&self, policy: InvalidationPolicy, now: Time) {
        self.change(|state| state.configure(policy, now));
    }

    pub fn record(&self, event: &Event, now: Time) -> Stamp {
        self.change(|state| state.record(event, now))
    }

    /// Notes a write that left every answer in place, with no deadline.
    pub fn note_spared(&self, now: Time) {
        self.change(|state| state.note_spared(now));
    }

    /// Invalidates the fetches that are under way within any hold that keeps answers out.
    pub fn fence(&self, now: Time) {
        self.change(|state| state.fence(now));
    }

    /// The stamp, once all that was due by `now` has been recorded. Since every reader comes
    /// through here, a write shows at its very time and not at some later tick.
    pub fn stamp_at(&self, now: Time) -> Stamp {
        if now.0 >= self.next_due.load(Ordering::Acquire) {
            self.change(|state| state.pass(now));
        }
        self.stamp()
    }

    pub fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(Ordering::Acquire))
    }

    /// Checks an entry against the events that it has not met. A soft purge ends its freshness.
    #[inline]
    pub fn review(&self, entry: &Entry, now: Time) -> Validity {
        let is_checked = entry.value.checked.load(Ordering::Acquire) == self.stamp_at(now).0;
        if is_checked { Validity::Good } else { self.review_in_full(entry, now) }
    }

    /// As [`Self::review`], but for any entry: one from elsewhere may be past a deadline here.
    pub fn review_in_full(&self, entry: &Entry, now: Time) -> Validity {
        let state = self.state.read();
        let validity = match cause(&state, entry) {
            None => Validity::Good,
            Some(Cause::SoftPurge) => Validity::Stale,
            Some(Cause::Change | Cause::Predicted(_) | Cause::Within) => Validity::Invalidated,
            Some(Cause::Purge) => Validity::Purged,
        };
        if validity == Validity::Stale {
            entry.expire_by(now);
        }
        if validity <= Validity::Stale {
            entry.value.checked.store(state.stamp.0, Ordering::Release);
        }
        validity
    }

    pub fn cause(&self, entry: &Entry) -> Option<Cause> {
        cause(&self.state.read(), entry)
    }

    /// Whether any event after `since` touches an answer about `subject`.
    pub fn touches(
        &self,
        since: Stamp,
        subject: &Subject,
        answer: Option<&Record>,
        now: Time,
    ) -> bool {
        since != self.stamp_at(now) && self.state.read().cause(since, subject, answer).is_some()
    }

    /// Whether one of `scopes` itself has changed after `since`.
    pub fn has_changed(&self, scopes: &[Scope], since: Stamp) -> bool {
        since != self.stamp() && self.state.read().has_changed(scopes, since)
    }

    pub fn has_ignored_writes(&self) -> bool {
        self.state.read().has_ignored_writes()
    }

    /// Whether it is older than a write that left answers in place.
    pub fn has_outlived_write(&self, entry: &Entry) -> bool {
        entry.life.born.0 < self.last_spared.load(Ordering::Acquire)
    }

    /// Whether a write that may show at any moment touches the answer.
    pub fn is_blocked(&self, answer: &Record) -> bool {
        self.state.read().blocks(answer)
    }

    /// False while a write in its reach is settling, and once a prediction has spared it.
    pub fn is_shareable(&self, entry: &Entry) -> bool {
        self.state.read().is_shareable(&entry.value.subject, entry.life.born)
    }

    /// Whether documents with these `ids` may have been written after `since`.
    pub fn has_written(&self, ids: &Marks, reach: &AffectedScopes, since: Stamp) -> bool {
        since != self.stamp() && self.state.read().has_written(ids, reach, since)
    }

    /// Whether a write that the engine may not have applied yet may name any of these `ids`.
    pub fn may_yet_write(&self, ids: &Marks) -> bool {
        self.state.read().may_yet_write(ids)
    }

    /// The events that would put the present holds in force for the time that they have left.
    pub fn holds_in_force(&self, now: Time) -> Vec<Event> {
        self.stamp_at(now);
        let event = |hold: &holds::Hold| Event::Hold {
            id: hold.id,
            reach: hold.reach.clone(),
            at_most: hold.until.since(now),
            detail: Detail { commits: false, counted: None, ..hold.detail.clone() },
        };
        self.state.read().holds.all().map(event).collect()
    }

    /// The stamp at which a hold was last renewed, if it is in force.
    pub fn held_since(&self, id: u64) -> Option<Stamp> {
        self.state.read().holds.all().filter(|hold| hold.id == id).map(|hold| hold.since).max()
    }
}

fn cause(state: &LedgerState, entry: &Entry) -> Option<Cause> {
    let record = &entry.value;
    match state.cause(record.stamp(), &record.subject, Some(record)) {
        None | Some(Cause::SoftPurge)
            if state.is_past_deadline(&record.subject, entry.life.born) =>
        {
            Some(Cause::Within)
        }
        cause => cause,
    }
}

#[cfg(test)]
mod tests {
    use super::super::changes::SCOPES_PER_GENERATION;
    use super::super::event::Selector;
    use super::super::state::PURGES_KEPT;
    use super::*;

    fn about(target: &str) -> Subject {
        Subject { target: target.into(), text: "".into(), scopes: [Scope::target(target)].into() }
    }

    #[test]
    fn what_the_log_has_forgotten_still_counts() {
        let ledger = Ledger::default();
        let change =
            |target: &str| Event::Change(AffectedScopes::Scopes(vec![Scope::target(target)]));
        let after = ledger.record(&change("/a"), Time(0));
        for other in 0..SCOPES_PER_GENERATION * 3 / 2 {
            ledger.record(&change(&format!("/{other}")), Time(0));
        }
        assert!(!ledger.touches(after, &about("/a"), None, Time(0)));
        for other in 0..SCOPES_PER_GENERATION {
            ledger.record(&change(&format!("/more/{other}")), Time(0));
        }
        assert!(ledger.touches(Stamp(0), &about("/a"), None, Time(0)));

        let before = ledger.stamp();
        for page in 0..=PURGES_KEPT {
            let selector = Selector::Target(format!("/{page}"));
            ledger.record(&Event::Purge { selector, soft: false }, Time(0));
        }
        assert!(ledger.touches(before, &about("/0"), None, Time(0)));
    }
}
