//! `writes.within`: the answers that a write has spared are invalidated a set time after it.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;

use super::event::AffectedScopes;
use crate::domain::query::Subject;
use crate::support::time::Time;

/// Writes that are closer than this part of the time share the first one's deadline.
const STEPS: u32 = 32;
const MOST_REACHES: usize = 64;

#[derive(Default)]
struct Limit {
    /// Answers born before this are invalidated.
    floor: Time,
    /// When the floor is to rise, and to what.
    pending: VecDeque<(Time, Time)>,
}

#[derive(Default)]
pub struct Deadlines(HashMap<AffectedScopes, Limit>);

impl Deadlines {
    /// Notes a write that spared the answers born before `written`.
    pub fn add(&mut self, reach: &AffectedScopes, written: Time, within: Duration) {
        let fits = self.0.len() < MOST_REACHES || self.0.contains_key(reach);
        let limit = self
            .0
            .entry(if fits { reach.clone() } else { AffectedScopes::Everything })
            .or_default();
        let due = written + within - Duration::from_millis(1);
        match limit.pending.back_mut() {
            Some((last, floor)) if due <= *last + within / STEPS => *floor = written.max(*floor),
            _ => limit.pending.push_back((due, written)),
        }
    }

    /// What was written before `now` is unknown, so a write is assumed at every moment.
    pub fn assume_writes(&mut self, now: Time, within: Duration) {
        let step = within / STEPS;
        let pending = (0..STEPS).map(|n| (now + step * n, now - step * (STEPS - 1 - n))).collect();
        self.0.insert(AffectedScopes::Everything, Limit { floor: now - within, pending });
    }

    pub fn next_due(&self) -> Option<Time> {
        self.0.values().filter_map(|limit| Some(limit.pending.front()?.0)).min()
    }

    /// True if any has passed.
    pub fn pass(&mut self, now: Time) -> bool {
        let mut has_passed = false;
        for limit in self.0.values_mut() {
            while let Some((_, floor)) = limit.pending.pop_front_if(|(due, _)| *due <= now) {
                (limit.floor, has_passed) = (limit.floor.max(floor), true);
            }
        }
        has_passed
    }

    pub fn invalidate(&self, subject: &Subject, born: Time) -> bool {
        self.0.iter().any(|(reach, limit)| born < limit.floor && reach.covers(subject))
    }
}
