//! Purges and writes, as a numbered log that entries are checked against when they are read.
//!
//! Recording an event puts it in force at once, whatever the number of entries. An answer carries
//! the stamp from before its fetch began, so an event during the fetch touches it too. The log is
//! bounded: an answer older than what the log remembers counts as invalidated.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arc_swap::ArcSwapOption;
use parking_lot::{RwLock, RwLockReadGuard};

use super::event::Event;
use super::state::{InvalidationPolicy, LedgerState};
use super::verdict::{Cause, Facts, Unchanged, Validity};
use crate::domain::cache::{Entry, Stamp};
use crate::domain::query::{Scope, Subject};
use crate::support::time::Time;

/// The atomics are copies from the state, so that a hit on an entry that is up to date takes no lock.
pub struct Ledger {
    stamp: AtomicU64,
    next_due: AtomicU64,
    last_spared: AtomicU64,
    state: RwLock<LedgerState>,
    unchanged: ArcSwapOption<Unchanged>,
}

impl Default for Ledger {
    fn default() -> Self {
        let (state, unchanged) = Default::default();
        Self { stamp: 0.into(), next_due: u64::MAX.into(), last_spared: 0.into(), state, unchanged }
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

    pub fn set_unchanged(&self, unchanged: Option<Unchanged>) {
        self.unchanged.store(unchanged.map(Arc::new));
    }

    /// The verdict on a stored entry.
    #[inline]
    pub fn validity(&self, entry: &Entry, now: Time) -> Validity {
        // The watch matters only once the entry's own lifetime is over.
        let is_plain = entry.value.stamp() == self.stamp_at(now) && now < entry.expires();
        let facts = if is_plain { Facts::default() } else { self.review(entry, now) };
        let watched_until = facts.watched_until.filter(|_| now >= entry.expires());
        Validity::of(entry, Facts { watched_until, ..facts }, now)
    }

    /// The facts about a stored entry, which then need not meet the same events again.
    pub fn review(&self, entry: &Entry, now: Time) -> Facts {
        let mut cause = None;
        if entry.value.stamp() != self.stamp_at(now) {
            let state = self.state.read();
            cause = state.cause_of(entry);
            if cause == Some(Cause::SoftPurge) {
                entry.expire_by(now);
            }
            if matches!(cause, None | Some(Cause::SoftPurge)) {
                entry.value.checked.store(state.stamp.0, Ordering::Release);
            }
        }
        let watched_until =
            self.unchanged.load().as_ref().and_then(|proof| proof.vouches_until(entry));
        Facts { cause, watched_until }
    }

    /// The verdict on an answer that has just come, from the backend or another node. It may be
    /// past a deadline although it has met every event.
    pub fn validity_on_arrival(&self, entry: &Entry, now: Time) -> Validity {
        Validity::of(
            entry,
            Facts { cause: self.state(now).cause_of(entry), watched_until: None },
            now,
        )
    }

    /// Whether any event after `since` touches an answer about `subject` that has yet to come.
    pub fn touches(&self, since: Stamp, subject: &Subject, now: Time) -> bool {
        since != self.stamp_at(now) && self.state.read().cause(since, subject, None).is_some()
    }

    /// Whether one of `scopes` itself has changed after `since`.
    pub fn has_changed(&self, scopes: &[Scope], since: Stamp) -> bool {
        since != self.stamp() && self.state.read().has_changed(scopes, since)
    }

    /// Whether it is older than a write that left answers in place.
    pub fn has_outlived_write(&self, entry: &Entry) -> bool {
        entry.life.born.0 < self.last_spared.load(Ordering::Acquire)
    }

    /// For one question. No other method may be called while it is held.
    pub fn state(&self, now: Time) -> RwLockReadGuard<'_, LedgerState> {
        self.stamp_at(now);
        self.state.read()
    }
}

#[cfg(test)]
mod tests {
    use super::super::changes::SCOPES_PER_GENERATION;
    use super::super::event::{AffectedScopes, Selector};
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
        assert!(!ledger.touches(after, &about("/a"), Time(0)));
        for other in 0..SCOPES_PER_GENERATION {
            ledger.record(&change(&format!("/more/{other}")), Time(0));
        }
        assert!(ledger.touches(Stamp(0), &about("/a"), Time(0)));

        let before = ledger.stamp();
        for page in 0..=PURGES_KEPT {
            let selector = Selector::Target(format!("/{page}"));
            ledger.record(&Event::Purge { selector, soft: false }, Time(0));
        }
        assert!(ledger.touches(before, &about("/0"), Time(0)));
    }
}
