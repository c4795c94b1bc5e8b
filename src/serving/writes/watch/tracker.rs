//! From one server's readings to the changes that our own writes don't account for. No I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::domain::engine::{ALL, Reading};
use crate::support::time::Time;

/// An outside write may wait this many settling times for the refresh that shows it.
const UNSHOWN_SETTLES: u32 = 30;

/// One poll at one server.
pub struct Poll {
    pub reading: Reading,
    /// How far our own writes had moved the count: those under way may or may not have.
    pub own: RangeInclusive<u64>,
    pub now: Time,
    /// How long a write takes to show.
    pub settle: Duration,
    /// A write of ours will invalidate its answers again, after this poll.
    pub own_is_settling: bool,
}

pub struct Verdict {
    /// The indexes that have changed.
    pub moved: BTreeSet<String>,
    /// No outside write can be hiding behind one of ours that is under way.
    pub is_certain: bool,
}

pub struct Tracker {
    last: Reading,
    last_own: RangeInclusive<u64>,
    /// The count less our own writes, as of the last change that was reported.
    level: i128,
    /// Indexes that changed while it was not certain whose write that was.
    suspects: BTreeSet<String>,
    /// What the last poll reported, if that may have been before it showed.
    unsettled: BTreeSet<String>,
    /// Until then, an index that changes with no new write may be showing someone else's.
    outside_showing_until: Time,
}

impl Poll {
    /// The least and the most that others can have moved the count.
    fn outside(&self) -> Option<(i128, i128)> {
        let count = i128::from(self.reading.count?);
        Some((count - i128::from(*self.own.end()), count - i128::from(*self.own.start())))
    }
}

impl Tracker {
    pub fn new(poll: Poll) -> Self {
        Self {
            level: poll.outside().map_or(0, |(least, _)| least),
            unsettled: poll.reading.is_busy.then(|| ALL.to_owned()).into_iter().collect(),
            suspects: BTreeSet::new(),
            // Nothing is known of the writes before the first poll.
            outside_showing_until: poll.now + poll.settle * 2,
            last: poll.reading,
            last_own: poll.own,
        }
    }

    /// The last reading, if every change up to it has been reported for good.
    pub fn settled_reading(&self) -> Option<Reading> {
        let is_settled = self.suspects.is_empty()
            && self.unsettled.is_empty()
            && self.last_own.start() == self.last_own.end();
        is_settled.then(|| self.last.clone())
    }

    pub fn compare(&mut self, poll: Poll) -> Verdict {
        self.suspects.extend(differing(&self.last.indexes, &poll.reading.indexes));
        let own_moved = *poll.own.end() != *self.last_own.start();

        // Below the level, the count has started again or we have credited ourselves too much.
        let bounds = poll.outside();
        let is_outside = bounds.is_some_and(|(least, most)| !(least..=most).contains(&self.level));
        if let Some((least, _)) = bounds.filter(|_| is_outside) {
            self.level = least;
            self.outside_showing_until = poll.now + poll.settle.saturating_mul(UNSHOWN_SETTLES);
        }
        let is_certain = bounds.is_none_or(|(_, most)| most == self.level);
        let is_ours = bounds.is_some()
            && !is_outside
            && (own_moved || poll.own_is_settling)
            && poll.now >= self.outside_showing_until;

        let mut moved = BTreeSet::new();
        if !is_ours {
            moved.append(&mut self.suspects);
        } else if is_certain {
            self.suspects.clear();
        }
        if is_outside && moved.is_empty() {
            moved.insert(ALL.to_owned());
        }
        moved.extend(differing(&self.last.versions, &poll.reading.versions));
        let reported = if is_outside { moved.clone() } else { BTreeSet::new() };
        // Another node's write that was taken for an outside one may have hidden a real one since.
        let mut earlier = std::mem::replace(&mut self.unsettled, reported);
        if self.last.is_busy && poll.reading.is_busy {
            self.unsettled.extend(earlier.iter().cloned());
        }
        if self.last.is_busy || own_moved {
            moved.append(&mut earlier);
        }
        (self.last, self.last_own) = (poll.reading, poll.own);
        Verdict { moved, is_certain }
    }
}

fn differing(old: &BTreeMap<String, u64>, new: &BTreeMap<String, u64>) -> Vec<String> {
    old.keys().chain(new.keys()).filter(|name| old.get(*name) != new.get(*name)).cloned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A poll at `second`, with the count, the one index's version and our own writes.
    fn poll(second: u64, count: u64, index: u64, own: RangeInclusive<u64>) -> Poll {
        let reading = Reading {
            count: Some(count),
            indexes: [("i".into(), index)].into(),
            ..Reading::default()
        };
        Poll {
            reading,
            own,
            now: Time::from_secs(second),
            settle: Duration::from_secs(2),
            own_is_settling: false,
        }
    }

    fn moved(tracker: &mut Tracker, poll: Poll) -> String {
        tracker.compare(poll).moved.into_iter().collect()
    }

    #[test]
    fn our_own_writes_and_their_refresh_are_no_change() {
        let mut tracker = Tracker::new(poll(0, 50, 0, 0..=0));
        assert_eq!(moved(&mut tracker, poll(10, 53, 1, 3..=3)), "");
        assert_eq!(
            moved(&mut tracker, Poll { own_is_settling: true, ..poll(11, 53, 2, 3..=3) }),
            ""
        );
        // Once they have settled, nothing else would invalidate what a late refresh shows.
        assert_eq!(moved(&mut tracker, poll(12, 53, 3, 3..=3)), "i");
    }

    #[test]
    fn an_outside_write_behind_one_of_ours_is_found_when_ours_ends() {
        let mut tracker = Tracker::new(poll(0, 50, 0, 0..=0));
        let verdict = tracker.compare(poll(10, 51, 1, 0..=1));
        assert!(verdict.moved.is_empty() && !verdict.is_certain);
        assert_eq!(moved(&mut tracker, poll(11, 52, 1, 1..=1)), "i");
    }

    #[test]
    fn our_refresh_is_no_excuse_while_an_outside_write_may_be_waiting_for_it() {
        let mut tracker = Tracker::new(poll(0, 50, 0, 0..=0));
        assert_eq!(moved(&mut tracker, poll(10, 51, 1, 0..=0)), "i");
        assert_eq!(moved(&mut tracker, poll(11, 51, 1, 0..=0)), "");
        assert_eq!(moved(&mut tracker, poll(30, 52, 2, 1..=1)), "i");
    }

    #[test]
    fn a_count_that_starts_again_or_falls_short_of_our_writes_is_a_change() {
        let mut tracker = Tracker::new(poll(0, 50, 0, 0..=0));
        assert_eq!(moved(&mut tracker, poll(10, 1, 0, 0..=0)), ALL);
        assert_eq!(moved(&mut tracker, poll(11, 1, 0, 0..=0)), "");
        assert_eq!(moved(&mut tracker, poll(12, 1, 0, 1..=1)), ALL);
        // The surplus does not hide the next outside write.
        assert_eq!(moved(&mut tracker, poll(13, 2, 0, 1..=1)), ALL);
    }

    #[test]
    fn a_change_is_reported_again_until_the_engine_has_applied_it() {
        let busy = |second| {
            let mut poll = poll(second, 51, 0, 0..=0);
            poll.reading.is_busy = true;
            poll
        };
        let mut tracker = Tracker::new(poll(0, 50, 0, 0..=0));
        let polls = [busy(1), busy(2), poll(3, 51, 0, 0..=0), poll(4, 51, 0, 0..=0)];
        assert_eq!(polls.map(|poll| moved(&mut tracker, poll)), [ALL, ALL, ALL, ""]);
    }
}
