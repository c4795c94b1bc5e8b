//! Belady's rule: evict the key whose next request is furthest off, or don't store it at all.
//! It is the optimum for entries of one size that never expire, and holds the whole future.

use std::io;

use foldhash::HashMap;

use super::Order;
use super::counting::Ranked;
use crate::domain::query::Key;
use crate::offline::replay::trace::Trace;
use crate::support::time::Time;

const NEVER: i64 = i64::MAX;

pub struct Belady {
    /// For each request still to come, the number of the next one with its key.
    future: std::vec::IntoIter<i64>,
    next: i64,
    resident: Ranked,
}

impl Belady {
    pub fn new(trace: &Trace) -> io::Result<Self> {
        let mut future = Vec::new();
        let mut latest = HashMap::default();
        trace.each(u64::MAX, |visit| {
            if let Some(earlier) = latest.insert(visit.key, future.len()) {
                future[earlier] = future.len() as i64;
            }
            future.push(NEVER);
        })?;
        Ok(Self { future: future.into_iter(), next: NEVER, resident: Ranked::default() })
    }
}

impl Order for Belady {
    fn tick(&mut self, _now: Time) {
        self.next = self.future.next().unwrap_or(NEVER);
    }

    fn hit(&mut self, key: Key) {
        self.resident.set(key, -self.next);
    }

    fn admits(&mut self, _key: Key, _weight: u64, is_full: bool) -> bool {
        self.next != NEVER && (!is_full || self.resident.lowest() < Some(-self.next))
    }

    fn evict(&mut self) -> Option<Key> {
        self.resident.pop()
    }

    fn insert(&mut self, key: Key, _weight: u64) {
        self.hit(key);
    }
}
