//! What one node knows of the fleet's log, and has yet to tell it. No I/O.
//!
//! A shared answer carries the position up to which its publisher had checked it. A reader turns
//! that into a stamp of its own ledger, from before the first event that the publisher had not
//! seen, and checks the answer against the events since, just as it would its own.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::domain::cache::Stamp;
use crate::domain::validity::{AffectedScopes, Detail, Event};
use crate::support::time::Time;

/// Redis trims the log to about this length.
pub const LOG_LENGTH: usize = 4096;
const LONGEST_OUTBOX: usize = 1024;
/// The most bytes of marks in a run of about [`MARKS_RUN`] own notices. This bounds the outbox, the
/// log, and one read of it.
const MOST_MARKS: usize = 2 << 20;
const MARKS_RUN: usize = 512;
/// If Redis loses the log, each node tells it again the events of this long.
pub const MEMORY: Duration = Duration::from_secs(120);

/// The id of the last notice read. It is random, so a log that was lost and begun again shares none.
pub type Position = u64;

/// One entry of the log, as JSON. One with no event only starts a log.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Notice {
    pub id: Position,
    pub event: Option<Event>,
}

impl Notice {
    pub fn new(event: Option<Event>) -> Self {
        Self { id: fastrand::u64(..), event }
    }
}

#[derive(Default)]
pub struct Chain {
    pub cursor: Option<(String, Position)>,
    /// Each notice read, with the lowest stamp that the ledger had before it or any later one.
    read: VecDeque<(Position, Stamp)>,
    /// Own notices that have not been read back yet, each with the ledger's stamp before it.
    outbox: VecDeque<(Notice, Stamp)>,
    /// How many of those Redis has taken.
    sent: usize,
    /// The last notice that took the place of those in a full outbox.
    summary: Option<Position>,
    remembered: VecDeque<(Notice, Time)>,
    /// When the newest notice that no longer fits `remembered` came.
    overflowed: Option<Time>,
    applied: HashSet<Position>,
    /// Bytes of marks told lately, fading with each notice.
    marks: usize,
}

impl Chain {
    /// Queues an event that this node has just put in force, over a ledger that stood at `before`.
    pub fn tell(&mut self, event: &Event, before: Stamp, now: Time) {
        let bytes = event.detail().map_or(0, Detail::bytes);
        self.marks -= self.marks.div_ceil(MARKS_RUN);
        let fits = self.marks + bytes <= MOST_MARKS;
        self.marks += if fits { bytes } else { 0 };
        let event = if fits { event.clone() } else { event.without_marks() };
        let mut queued = (Notice::new(Some(event)), before);
        if self.outbox.len() - self.sent >= LONGEST_OUTBOX {
            // Too many to keep: the others are told that everything has changed.
            let earliest =
                self.outbox.drain(self.sent..).map(|(_, before)| before).min().unwrap_or(before);
            let all = Notice::new(Some(Event::Change(AffectedScopes::Everything)));
            self.remember(&all, now);
            self.summary = Some(all.id);
            self.outbox.push_back((all, earliest));
            queued.1 = earliest;
        }
        self.remember(&queued.0, now);
        self.outbox.push_back(queued);
    }

    /// Stands where an earlier process stood, so answers checked up to there can be used.
    pub fn resume(&mut self, cursor: Option<(String, Position)>) {
        self.read.extend(cursor.iter().map(|(_, position)| (*position, Stamp::default())));
        self.cursor = cursor;
    }

    pub fn unsent(&self) -> impl Iterator<Item = &Notice> {
        self.outbox.iter().skip(self.sent).map(|(notice, _)| notice)
    }

    /// Whether Redis has taken an own notice, or the one that may have taken its place.
    pub fn is_sent(&self, id: Position) -> bool {
        self.unsent().all(|notice| notice.id != id && Some(notice.id) != self.summary)
    }

    pub fn mark_sent(&mut self, notices: &[Notice]) {
        let is_sent = |queued: &&Notice| notices.iter().any(|notice| notice.id == queued.id);
        self.sent += self.unsent().take_while(is_sent).count();
    }

    /// Moves on to the next notice of the log. `apply` puts an event in force, and is called only
    /// for one that this node has not met; `stamp` is the ledger's before that.
    pub fn advance(
        &mut self,
        stream_id: String,
        notice: Notice,
        stamp: Stamp,
        now: Time,
        apply: impl FnOnce(&Event),
    ) {
        let own = self.outbox.iter().position(|(queued, _)| queued.id == notice.id);
        self.sent -= usize::from(own.is_some_and(|place| place < self.sent));
        let before = match own.and_then(|place| self.outbox.remove(place)) {
            Some((_, before)) => before,
            // Told twice, after a time-out or a lost log; when it first came is no longer known.
            None if self.applied.contains(&notice.id) => Stamp::default(),
            None => {
                if let Some(event) = &notice.event {
                    apply(event);
                }
                self.remember(&notice, now);
                stamp
            }
        };
        self.read
            .iter_mut()
            .rev()
            .take_while(|(_, lowest)| *lowest > before)
            .for_each(|(_, lowest)| *lowest = before);
        self.read.push_back((notice.id, before));
        if self.read.len() > LOG_LENGTH {
            self.read.pop_front();
        }
        self.cursor = Some((stream_id, notice.id));
    }

    fn remember(&mut self, notice: &Notice, now: Time) {
        self.applied.insert(notice.id);
        let event = notice.event.as_ref().map(|event| event.without_marks().heard_late());
        self.remembered.push_back((Notice { id: notice.id, event }, now));
        if self.remembered.len() > 2 * LOG_LENGTH
            && let Some((oldest, came)) = self.remembered.pop_front()
        {
            self.applied.remove(&oldest.id);
            self.overflowed = Some(came);
        }
    }

    /// The stamp from which to check an answer that was checked up to `position`; `None` if that
    /// is not in the log as this node has read it.
    pub fn stamp_for(&self, position: Position, current: Stamp) -> Option<Stamp> {
        let place = self.read.iter().rposition(|(id, _)| *id == position)?;
        let later = self.read.get(place + 1).map(|(_, lowest)| *lowest);
        later
            .into_iter()
            .chain(self.outbox.iter().map(|(_, before)| *before))
            .chain([current])
            .min()
    }

    /// Redis has lost the log, or its end. Reading starts again, and what this node knows of the
    /// last minutes is told again, for any node that missed it. So is all that came after the last
    /// `survivor`, since the answers from before it may have come back with it.
    pub fn start_over(&mut self, survivor: Option<Position>, now: Time) {
        let is_recent = |came: Time| now.since(came) < MEMORY;
        let read = self.read.iter().rev().map(|(id, _)| *id);
        let lost: HashSet<_> =
            read.take_while(|id| survivor.is_some_and(|last| last != *id)).collect();
        let is_unknown = survivor.is_some_and(|last| self.read.iter().all(|(id, _)| *id != last));
        let mut retold: Vec<_> = self
            .remembered
            .iter()
            .filter(|(notice, came)| is_recent(*came) || lost.contains(&notice.id))
            .filter(|(notice, _)| notice.event.is_some())
            .map(|(notice, _)| notice.clone())
            .collect();
        if is_unknown || retold.len() > LONGEST_OUTBOX || self.overflowed.is_some_and(is_recent) {
            retold = vec![Notice::new(Some(Event::Change(AffectedScopes::Everything)))];
            self.remember(&retold[0], now);
        }
        retold.retain(|notice| self.outbox.iter().all(|(queued, _)| queued.id != notice.id));
        for notice in retold.into_iter().rev() {
            self.outbox.push_front((notice, Stamp::default()));
        }
        (self.cursor, self.sent) = (None, 0);
        self.read.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHANGE: Event = Event::Change(AffectedScopes::Everything);

    /// Reads a notice over a ledger at `stamp`, and says whether it was applied.
    fn read(chain: &mut Chain, notice: &Notice, stamp: u64) -> bool {
        let mut applied = false;
        chain.advance(String::new(), notice.clone(), Stamp(stamp), Time(0), |_| applied = true);
        applied
    }

    #[test]
    fn an_answer_is_checked_against_every_event_that_its_publisher_had_not_seen() {
        let mut chain = Chain::default();
        let [first, second] = [0; 2].map(|_| Notice::new(Some(CHANGE)));
        read(&mut chain, &first, 3);
        assert_eq!(chain.stamp_for(first.id, Stamp(9)), Some(Stamp(9)));

        // Our own event is in force here first, but comes last in the log.
        chain.tell(&CHANGE, Stamp(9), Time(0));
        let own = chain.unsent().next().unwrap().clone();
        assert_eq!(chain.stamp_for(first.id, Stamp(10)), Some(Stamp(9)));
        assert!(read(&mut chain, &second, 10) && !read(&mut chain, &own, 11));

        let stamps = [first.id, second.id, own.id, 7].map(|id| chain.stamp_for(id, Stamp(11)));
        assert_eq!(stamps, [Some(Stamp(9)), Some(Stamp(9)), Some(Stamp(11)), None]);
    }

    #[test]
    fn notices_of_format_1_are_read_and_written_alike() {
        for line in include_str!("../../../tests/fixtures/fleet-log-1.jsonl").lines() {
            let notice: Notice = serde_json::from_str(line).unwrap();
            assert_eq!(serde_json::to_string(&notice).unwrap(), line);
        }
    }

    #[test]
    fn a_restarted_node_can_use_answers_from_where_it_stood() {
        let mut chain = Chain::default();
        chain.resume(Some(("1-0".into(), 7)));
        assert_eq!(chain.stamp_for(7, Stamp(2)), Some(Stamp(2)));
    }

    #[test]
    fn a_lost_log_is_told_again_and_nothing_is_applied_twice() {
        let mut chain = Chain::default();
        let notice = Notice::new(Some(CHANGE));
        read(&mut chain, &notice, 0);
        chain.start_over(None, Time(1000));
        assert_eq!(chain.stamp_for(notice.id, Stamp(1)), None);
        assert_eq!(chain.unsent().map(|notice| notice.id).collect::<Vec<_>>(), [notice.id]);
        assert!(!read(&mut chain, &notice, 1) && !read(&mut chain, &notice, 1));
    }

    #[test]
    fn a_log_that_comes_back_shorter_is_told_all_that_it_lacks_however_old() {
        let notices = [1, 2, 3].map(|id| Notice::new(Some(Event::Release { id })));
        let retold = |survivor| {
            let mut chain = Chain::default();
            notices.iter().for_each(|notice| _ = read(&mut chain, notice, 0));
            chain.start_over(survivor, Time(0) + 2 * MEMORY);
            chain.unsent().map(|notice| notice.event.clone().unwrap()).collect::<Vec<_>>()
        };
        assert_eq!(retold(Some(notices[0].id)), [2, 3].map(|id| Event::Release { id }));
        assert_eq!(retold(Some(7)), [CHANGE]);
        assert_eq!(retold(None), []);
    }

    #[test]
    fn an_outbox_that_overflows_says_that_everything_has_changed() {
        let mut chain = Chain::default();
        chain.tell(&CHANGE, Stamp(0), Time(0));
        let first = chain.unsent().next().cloned().unwrap();
        for id in 1..=LONGEST_OUTBOX as u64 {
            chain.tell(&Event::Release { id }, Stamp(id), Time(0));
        }
        let events: Vec<_> = chain.unsent().map(|notice| notice.event.clone().unwrap()).collect();
        assert_eq!(events, [CHANGE, Event::Release { id: LONGEST_OUTBOX as u64 }]);

        // Those that it replaced have reached the fleet only when it has.
        assert!(!chain.is_sent(first.id));
        chain.mark_sent(&chain.unsent().cloned().collect::<Vec<_>>());
        assert!(chain.is_sent(first.id));
    }
}
