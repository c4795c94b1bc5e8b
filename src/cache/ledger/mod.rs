//! Purges and writes, as a numbered log that entries are checked against when they are read.
//!
//! Recording an event puts it in force at once, whatever the number of entries. An answer carries
//! the stamp from before its fetch began, so an event during the fetch touches it too. The log is
//! bounded: an answer older than what the log remembers counts as outdated.

mod book;
mod changes;
mod deadlines;
mod event;
mod holds;

use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::RwLock;

pub use book::{Cause, Sparing};
pub use event::{Bookmark, Detail, Event, Reach, Selector, Stamp};

use super::{Entry, Record};
use crate::predict::Marks;
use crate::query::{Scope, Subject};
use crate::time::Time;
use book::Book;

/// What the events since an answer's stamp have done to it; the worst comes last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Good,
    /// Softly purged: to be served only as a stale answer.
    Stale,
    /// Never to be served again, though its key keeps its tier.
    Outdated,
    Purged,
}

/// The atomics are copies of the book's, so that a hit on an entry that is up to date takes no lock.
pub struct Ledger {
    stamp: AtomicU64,
    next_due: AtomicU64,
    last_spared: AtomicU64,
    book: RwLock<Book>,
}

impl Default for Ledger {
    fn default() -> Self {
        let book = RwLock::default();
        Self { stamp: 0.into(), next_due: u64::MAX.into(), last_spared: 0.into(), book }
    }
}

impl Ledger {
    fn change(&self, change: impl FnOnce(&mut Book)) -> Stamp {
        let mut book = self.book.write();
        change(&mut book);
        self.last_spared.store(book.last_spared.0, Ordering::Release);
        self.stamp.store(book.stamp.0, Ordering::Release);
        // Last, so that a reader who finds nothing due also finds the stamp of what was.
        self.next_due.store(book.next_due().map_or(u64::MAX, |due| due.0), Ordering::Release);
        book.stamp
    }

    pub fn configure(&self, sparing: Sparing, now: Time) {
        self.change(|book| book.configure(sparing, now));
    }

    pub fn record(&self, event: &Event, now: Time) -> Stamp {
        self.change(|book| book.record(event, now))
    }

    /// Notes a write that left every answer in place, with no deadline.
    pub fn note_spared(&self, now: Time) {
        self.change(|book| book.note_spared(now));
    }

    /// Outdates the fetches that are under way within any hold that keeps answers out.
    pub fn fence(&self, now: Time) {
        self.change(|book| book.fence(now));
    }

    /// The stamp, once all that was due by `now` has been recorded. Since every reader comes
    /// through here, a write shows at its very time and not at some later tick.
    pub fn stamp_at(&self, now: Time) -> Stamp {
        if now.0 >= self.next_due.load(Ordering::Acquire) {
            self.change(|book| book.pass(now));
        }
        self.stamp()
    }

    pub fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(Ordering::Acquire))
    }

    /// Checks an entry against the events that it has not met. A soft purge ends its freshness.
    #[inline]
    pub fn review(&self, entry: &Entry, now: Time) -> Standing {
        let is_checked = entry.value.checked.load(Ordering::Acquire) == self.stamp_at(now).0;
        if is_checked { Standing::Good } else { self.review_in_full(entry, now) }
    }

    /// As [`Self::review`], but for any entry: one from elsewhere may be past a deadline here.
    pub fn review_in_full(&self, entry: &Entry, now: Time) -> Standing {
        let book = self.book.read();
        let standing = match cause(&book, entry) {
            None => Standing::Good,
            Some(Cause::SoftPurge) => Standing::Stale,
            Some(Cause::Change | Cause::Predicted(_) | Cause::Within) => Standing::Outdated,
            Some(Cause::Purge) => Standing::Purged,
        };
        if standing == Standing::Stale {
            entry.expire_by(now);
        }
        if standing <= Standing::Stale {
            entry.value.checked.store(book.stamp.0, Ordering::Release);
        }
        standing
    }

    pub fn cause(&self, entry: &Entry) -> Option<Cause> {
        cause(&self.book.read(), entry)
    }

    /// Whether any event after `since` touches an answer about `subject`.
    pub fn touches(
        &self,
        since: Stamp,
        subject: &Subject,
        answer: Option<&Record>,
        now: Time,
    ) -> bool {
        since != self.stamp_at(now) && self.book.read().cause(since, subject, answer).is_some()
    }

    /// Whether one of `scopes` itself has changed after `since`.
    pub fn has_changed(&self, scopes: &[Scope], since: Stamp) -> bool {
        since != self.stamp() && self.book.read().has_changed(scopes, since)
    }

    pub fn has_ignored_writes(&self) -> bool {
        self.book.read().has_ignored_writes()
    }

    /// Whether it is older than a write that left answers in place.
    pub fn has_outlived_write(&self, entry: &Entry) -> bool {
        entry.life.born.0 < self.last_spared.load(Ordering::Acquire)
    }

    /// Whether a write that may show at any moment touches the answer.
    pub fn is_blocked(&self, answer: &Record) -> bool {
        self.book.read().blocks(answer)
    }

    /// False while a write in its reach is settling, and once a prediction has spared it.
    pub fn is_shareable(&self, entry: &Entry) -> bool {
        self.book.read().is_shareable(&entry.value.subject, entry.life.born)
    }

    /// Whether documents with these `ids` may have been written after `since`.
    pub fn has_written(&self, ids: &Marks, reach: &Reach, since: Stamp) -> bool {
        since != self.stamp() && self.book.read().has_written(ids, reach, since)
    }

    /// Whether a write that the engine may not have applied yet may name any of these `ids`.
    pub fn may_yet_write(&self, ids: &Marks) -> bool {
        self.book.read().may_yet_write(ids)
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
        self.book.read().holds.all().map(event).collect()
    }

    /// The stamp at which a hold was last renewed, if it is in force.
    pub fn held_since(&self, id: u64) -> Option<Stamp> {
        self.book.read().holds.all().filter(|hold| hold.id == id).map(|hold| hold.since).max()
    }
}

fn cause(book: &Book, entry: &Entry) -> Option<Cause> {
    let record = &entry.value;
    match book.cause(record.stamp(), &record.subject, Some(record)) {
        None | Some(Cause::SoftPurge)
            if book.is_past_deadline(&record.subject, entry.life.born) =>
        {
            Some(Cause::Within)
        }
        cause => cause,
    }
}

#[cfg(test)]
mod tests {
    use super::book::PURGES_KEPT;
    use super::changes::SCOPES_PER_GENERATION;
    use super::*;

    fn about(target: &str) -> Subject {
        Subject { target: target.into(), text: "".into(), scopes: [Scope::target(target)].into() }
    }

    #[test]
    fn what_the_log_has_forgotten_still_counts() {
        let ledger = Ledger::default();
        let change = |target: &str| Event::Change(Reach::Scopes(vec![Scope::target(target)]));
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
