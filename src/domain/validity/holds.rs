//! The writes that may not show yet.
//!
//! A timed one is promised at a known time, so answers may be stored until then. Any other may
//! show at any moment, so what it touches is not stored at all. Both kinds are bounded: a timed
//! one that does not fit becomes the other kind, and that merges with its like.
//!
//! A write that is only sent keeps nothing out, for as long as its node goes on saying so.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::event::{AffectedScopes, Detail, Event};
use crate::domain::cache::Stamp;
use crate::support::time::Time;

const MOST_BLOCKING: usize = 512;
const MOST_SENT: usize = 4096;
const MOST_TIMED: usize = 4096;
/// The id of the hold that takes in those which don't fit.
const OVERFLOW: u64 = 0;

#[derive(Clone)]
pub struct Hold {
    pub id: u64,
    pub reach: AffectedScopes,
    pub until: Time,
    pub since: Stamp,
    pub detail: Detail,
}

impl Hold {
    /// The event that would put it in force for the time that it has left.
    pub fn event(&self, now: Time) -> Event {
        let detail = Detail { commits: false, counted: None, ..self.detail.clone() };
        Event::Hold {
            id: self.id,
            reach: self.reach.clone(),
            at_most: self.until.since(now),
            detail,
        }
    }
}

#[derive(Default)]
pub struct Holds {
    blocking: HashMap<u64, Hold>,
    /// Each write has its own, since each has its own time.
    timed: BTreeMap<(Time, Stamp), Hold>,
    sent: HashMap<u64, Hold>,
    /// Of all their marks.
    bytes: usize,
}

impl Holds {
    /// `room` is the memory that the marks of all holds may take.
    pub fn add(&mut self, mut hold: Hold, room: usize) {
        if self.bytes + hold.detail.bytes() > room {
            hold.detail.marks = None;
        }
        if hold.detail.timed && self.timed.len() < MOST_TIMED {
            self.bytes += hold.detail.bytes();
            self.timed.insert((hold.until, hold.since), hold);
            return;
        }
        hold.detail.timed = false;
        if self.blocking.len() >= MOST_BLOCKING && !self.blocking.contains_key(&hold.id) {
            (hold.id, hold.detail.task) = (OVERFLOW, None);
        }
        if let Some(old) = self.blocking.remove(&hold.id) {
            self.bytes -= old.detail.bytes();
            hold.until = hold.until.max(old.until);
            hold.reach = hold.reach.union(&old.reach);
            // A task's follower renews its own hold, and knows best.
            if old.detail != hold.detail && hold.detail.task.is_none() {
                hold.detail = Detail {
                    ignored: old.detail.ignored && hold.detail.ignored,
                    reconfigures: old.detail.reconfigures || hold.detail.reconfigures,
                    ..Detail::default()
                };
            }
        }
        self.bytes += hold.detail.bytes();
        self.blocking.insert(hold.id, hold);
    }

    /// One that does not fit is left to its own node.
    pub fn add_sent(&mut self, hold: Hold) {
        if self.sent.len() < MOST_SENT || self.sent.contains_key(&hold.id) {
            self.sent.insert(hold.id, hold);
        }
    }

    pub fn end_sent(&mut self, id: u64) {
        self.sent.remove(&id);
    }

    /// The sent ones whose nodes have fallen silent.
    pub fn take_unanswered(&mut self, now: Time) -> Vec<Hold> {
        self.sent.extract_if(|_, hold| hold.until <= now).map(|(_, hold)| hold).collect()
    }

    pub fn mark_shown(&mut self, id: u64) {
        let holds = self.timed.values_mut().chain(self.blocking.values_mut());
        holds.filter(|hold| hold.id == id).for_each(|hold| hold.detail.shown = true);
    }

    pub fn release(&mut self, id: u64) -> Vec<Hold> {
        let timed = self.timed.extract_if(.., |_, hold| hold.id == id).map(|(_, hold)| hold);
        let released = timed.chain(self.blocking.remove(&id)).collect();
        self.uncount(released)
    }

    pub fn take_due(&mut self, now: Time) -> Vec<Hold> {
        let timed = self.timed.extract_if(..=(now, Stamp(u64::MAX)), |_, _| true);
        let blocking = self.blocking.extract_if(|_, hold| hold.until <= now);
        let due = timed.map(|(_, hold)| hold).chain(blocking.map(|(_, hold)| hold)).collect();
        self.uncount(due)
    }

    fn uncount(&mut self, holds: Vec<Hold>) -> Vec<Hold> {
        self.bytes -= holds.iter().map(|hold| hold.detail.bytes()).sum::<usize>();
        holds
    }

    pub fn next_due(&self) -> Option<Time> {
        self.blocking()
            .chain(self.timed.values().next())
            .chain(self.sent.values())
            .map(|hold| hold.until)
            .min()
    }

    pub fn blocking(&self) -> impl Iterator<Item = &Hold> {
        self.blocking.values()
    }

    pub fn all(&self) -> impl Iterator<Item = &Hold> {
        self.blocking().chain(self.timed.values())
    }
}
