//! A bounded buffer that puts slightly unordered items in order of time, keeping ties as they came.

use std::collections::{BTreeMap, VecDeque};

use crate::support::time::Time;

/// A time, and the number of items that came before.
pub type Place = (Time, u64);

pub struct Reorder<T> {
    /// Items that came in order, which are nearly all and cost no search.
    run: VecDeque<(Place, usize, T)>,
    strays: BTreeMap<Place, (usize, T)>,
    pub pushed: u64,
    room: usize,
    held: usize,
    given: Time,
    /// The first item's time, and how many items were earlier and later than that.
    start: (Time, u64, u64),
    /// Items that came too late for their place, and got the time of the one given before.
    pub late: u64,
}

impl<T> Reorder<T> {
    pub fn new(room: usize) -> Self {
        let (run, strays, given, start) = Default::default();
        Self { run, strays, pushed: 0, room, held: 0, given, start, late: 0 }
    }

    pub fn is_full(&self) -> bool {
        self.held >= self.room
    }

    /// Whether the items so far fail to move forward in time, so that no buffer is sure to do.
    pub fn is_stuck(&self) -> bool {
        let (_, earlier, later) = self.start;
        earlier * 16 > self.pushed || later == 0
    }

    pub fn push(&mut self, time: Time, weight: usize, item: T) {
        let (first, earlier, later) = &mut self.start;
        *first = if self.pushed == 0 { time } else { *first };
        *earlier += u64::from(time < *first);
        *later += u64::from(time > *first);
        self.late += u64::from(time < self.given);
        self.put((time.max(self.given), self.pushed), weight, item);
        self.pushed += 1;
    }

    pub fn pop(&mut self) -> Option<(Time, T)> {
        let ((time, _), _, item) = self.take()?;
        self.given = time;
        Some((time, item))
    }

    pub fn first(&self) -> Option<Place> {
        let next = self.run.front().map(|(place, ..)| *place);
        next.into_iter().chain(self.strays.keys().next().copied()).min()
    }

    #[inline]
    pub fn put(&mut self, place: Place, weight: usize, item: T) {
        self.held += weight;
        if self.run.back().is_none_or(|(last, ..)| *last < place) {
            self.run.push_back((place, weight, item));
        } else {
            self.strays.insert(place, (weight, item));
        }
    }

    /// The first item, as `put` takes it back.
    #[inline]
    pub fn take(&mut self) -> Option<(Place, usize, T)> {
        let next = self.run.front().map(|(place, ..)| *place);
        let stray = self.strays.first_entry().filter(|stray| next.is_none_or(|n| *stray.key() < n));
        let (place, weight, item) = match stray.map(|stray| stray.remove_entry()) {
            Some((place, (weight, item))) => (place, weight, item),
            None => self.run.pop_front()?,
        };
        self.held -= weight;
        Some((place, weight, item))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn through(times: &[u64]) -> (Vec<(u64, usize)>, u64) {
        let (mut buffer, mut given) = (Reorder::new(3), Vec::new());
        for (place, time) in times.iter().enumerate() {
            buffer.push(Time(*time), 1, place);
            given.extend(buffer.is_full().then(|| buffer.pop()).flatten());
        }
        given.extend(std::iter::from_fn(|| buffer.pop()));
        (given.into_iter().map(|(time, place)| (time.0, place)).collect(), buffer.late)
    }

    #[test]
    fn one_time_in_the_future_does_not_drag_the_others_along() {
        assert_eq!(through(&[99, 2, 1, 2, 3]), (vec![(1, 2), (2, 1), (2, 3), (3, 4), (99, 0)], 0));
    }

    #[test]
    fn time_never_runs_backwards() {
        assert_eq!(through(&[5, 6, 7, 1]), (vec![(5, 0), (5, 3), (6, 1), (7, 2)], 1));
    }
}
