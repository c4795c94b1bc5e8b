//! Purges and writes, as a numbered log that entries are checked against when they are read.
//!
//! Recording an event takes constant time and puts it in force at once. An answer carries the
//! stamp from before its fetch began, so an event during the fetch touches it too. The log is
//! bounded: an answer older than what the log remembers counts as outdated.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::Record;
use crate::query::{Scope, Subject, unescaped};
use crate::time::Time;

const PURGES_KEPT: usize = 4096;
const SCOPES_PER_GENERATION: usize = 1 << 15;
const MOST_HOLDS: usize = 256;

/// The number of events recorded so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp(pub u64);

/// Targets are normalized, and hold no credentials.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Selector {
    All,
    Target(String),
    Prefix(String),
    Term(String),
    Tag(String),
}

impl Selector {
    /// An answer that has yet to arrive may have any tag.
    fn selects(&self, subject: &Subject, answer: Option<&Record>) -> bool {
        match self {
            Self::All => true,
            Self::Target(target) => unescaped(target) == unescaped(&subject.target),
            Self::Prefix(prefix) => subject.has_prefix(prefix),
            Self::Term(terms) => subject.has_terms(terms),
            Self::Tag(tag) => answer.is_none_or(|answer| answer.has_tag(tag)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Reach {
    Everything,
    Scopes(Vec<Scope>),
}

impl Reach {
    fn covers(&self, subject: &Subject) -> bool {
        match self {
            Self::Everything => true,
            Self::Scopes(scopes) => scopes.iter().any(|scope| subject.scopes.contains(scope)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Purge {
        selector: Selector,
        soft: bool,
    },
    /// The backend has changed.
    Change(Reach),
    /// The backend has changed, but may not show it yet. Nothing within reach is stored until the
    /// hold is released or its time is up, and that counts as a second change.
    Hold {
        id: u64,
        reach: Reach,
        at_most: Duration,
    },
    Release {
        id: u64,
    },
}

/// Where a node stands in its fleet's log of events. It is part of the snapshot's format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bookmark {
    pub fleet: String,
    /// Redis's id for the last notice read, and the notice's own.
    pub cursor: Option<(String, u64)>,
}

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

struct Hold {
    reach: Reach,
    until: Time,
    since: Stamp,
}

#[derive(Default)]
struct Book {
    stamp: Stamp,
    /// Answers stamped before this are outdated.
    floor: Stamp,
    purges: VecDeque<(Stamp, Selector, bool)>,
    /// The latest change to each scope, in two generations of which the older is dropped whole.
    recent: HashMap<Scope, Stamp>,
    earlier: HashMap<Scope, Stamp>,
    earlier_ends: Stamp,
    holds: HashMap<u64, Hold>,
}

impl Book {
    fn record(&mut self, event: &Event, now: Time) {
        self.stamp.0 += 1;
        match event {
            Event::Purge { selector, soft } => {
                self.purges.push_back((self.stamp, selector.clone(), *soft));
                if self.purges.len() > PURGES_KEPT {
                    let forgotten = self.purges.pop_front().map(|(stamp, ..)| stamp);
                    self.floor = self.floor.max(forgotten.unwrap_or_default());
                }
            }
            Event::Change(reach) => self.change(reach),
            Event::Hold { id, reach, at_most } => {
                self.change(reach);
                let fits = self.holds.len() < MOST_HOLDS || self.holds.contains_key(id);
                let new = Hold { reach: reach.clone(), until: now, since: self.stamp };
                let hold = self.holds.entry(if fits { *id } else { 0 }).or_insert(new);
                if hold.reach != *reach {
                    hold.reach = Reach::Everything;
                }
                (hold.until, hold.since) = (hold.until.max(now + *at_most), self.stamp);
            }
            Event::Release { id } => {
                if let Some(hold) = self.holds.remove(id) {
                    self.change(&hold.reach);
                }
            }
        }
    }

    fn change(&mut self, reach: &Reach) {
        match reach {
            Reach::Everything => self.floor = self.stamp,
            Reach::Scopes(scopes) => self.recent.extend(scopes.iter().map(|s| (*s, self.stamp))),
        }
        if self.recent.len() >= SCOPES_PER_GENERATION {
            self.floor = self.floor.max(self.earlier_ends);
            self.earlier = std::mem::take(&mut self.recent);
            self.earlier_ends = self.stamp;
        }
    }

    fn has_changed(&self, scope: &Scope, since: Stamp) -> bool {
        let latest = self.recent.get(scope).or_else(|| self.earlier.get(scope));
        latest.is_some_and(|&stamp| stamp > since)
    }

    fn standing(&self, since: Stamp, subject: &Subject, answer: Option<&Record>) -> Standing {
        let changed =
            since < self.floor || subject.scopes.iter().any(|scope| self.has_changed(scope, since));
        let purges = self.purges.iter().rev().take_while(|(stamp, ..)| *stamp > since);
        purges
            .filter(|(_, selector, _)| selector.selects(subject, answer))
            .map(|&(_, _, soft)| if soft { Standing::Stale } else { Standing::Purged })
            .fold(if changed { Standing::Outdated } else { Standing::Good }, Standing::max)
    }
}

#[derive(Default)]
pub struct Ledger {
    /// A copy of the book's, so that a hit on an entry that is up to date takes no lock.
    stamp: AtomicU64,
    book: RwLock<Book>,
}

impl Ledger {
    pub fn stamp(&self) -> Stamp {
        Stamp(self.stamp.load(Ordering::Acquire))
    }

    pub fn record(&self, event: &Event, now: Time) -> Stamp {
        let mut book = self.book.write();
        book.record(event, now);
        self.stamp.store(book.stamp.0, Ordering::Release);
        book.stamp
    }

    /// Checks an entry against the events that it has not met. A soft purge ends its freshness.
    pub fn review(&self, entry: &super::Entry<Record>, now: Time) -> Standing {
        let record = &entry.value;
        if record.checked.load(Ordering::Acquire) == self.stamp().0 {
            return Standing::Good;
        }
        let book = self.book.read();
        let standing = book.standing(record.stamp(), &record.subject, Some(record));
        if standing == Standing::Stale {
            entry.expire_by(now);
        }
        if standing <= Standing::Stale {
            record.checked.store(book.stamp.0, Ordering::Release);
        }
        standing
    }

    /// Whether any event after `since` touches an answer about `subject`.
    pub fn touches(&self, since: Stamp, subject: &Subject, answer: Option<&Record>) -> bool {
        since != self.stamp() && self.book.read().standing(since, subject, answer) != Standing::Good
    }

    /// Whether `scope` itself has changed after `since`.
    pub fn has_changed(&self, scope: Scope, since: Stamp) -> bool {
        since != self.stamp() && self.book.read().has_changed(&scope, since)
    }

    pub fn is_held(&self, subject: &Subject) -> bool {
        self.book.read().holds.values().any(|hold| hold.reach.covers(subject))
    }

    /// The events that would put the present holds in force for the time that they have left.
    pub fn holds_in_force(&self, now: Time) -> Vec<Event> {
        let event = |(&id, hold): (&u64, &Hold)| Event::Hold {
            id,
            reach: hold.reach.clone(),
            at_most: hold.until.since(now),
        };
        self.book.read().holds.iter().map(event).collect()
    }

    /// The stamp at which a hold was last renewed, if it is in force.
    pub fn held_since(&self, id: u64) -> Option<Stamp> {
        self.book.read().holds.get(&id).map(|hold| hold.since)
    }

    /// Outdates the fetches that are under way within any hold.
    pub fn fence(&self) {
        let reaches: Vec<_> =
            self.book.read().holds.values().map(|hold| hold.reach.clone()).collect();
        for reach in reaches {
            self.record(&Event::Change(reach), Time::default());
        }
    }

    /// Releases the holds whose time is up.
    pub fn tick(&self, now: Time) {
        let mut book = self.book.write();
        let over = book.holds.iter().filter(|(_, hold)| hold.until <= now).map(|(id, _)| *id);
        for id in over.collect::<Vec<_>>() {
            book.record(&Event::Release { id }, now);
        }
        self.stamp.store(book.stamp.0, Ordering::Release);
    }
}

#[cfg(test)]
mod tests {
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
        assert!(!ledger.touches(after, &about("/a"), None));
        for other in 0..SCOPES_PER_GENERATION {
            ledger.record(&change(&format!("/more/{other}")), Time(0));
        }
        assert!(ledger.touches(Stamp(0), &about("/a"), None));

        let before = ledger.stamp();
        for page in 0..=PURGES_KEPT {
            let selector = Selector::Target(format!("/{page}"));
            ledger.record(&Event::Purge { selector, soft: false }, Time(0));
        }
        assert!(ledger.touches(before, &about("/0"), None));
    }
}
