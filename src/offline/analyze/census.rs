//! Exact counts of each query in a log, and when it was asked.
//!
//! Time is cut into slots that widen as the log grows, so a query's memory is bounded.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::domain::query::Key;
use crate::offline::logs::Request;
use crate::support::time::Time;

const MOST_SLOTS: usize = 1024;
/// In seconds. Each divides the next, so slots merge whole; past the last, they double.
const WIDTHS: [u64; 11] = [1, 5, 10, 30, 60, 300, 900, 3600, 7200, 21_600, 86_400];

/// The places of the slots in which something was asked, in order, each with its requests.
pub type History = SmallVec<[(u32, u32); 2]>;

pub struct Query {
    /// The first request for it.
    pub example: Request,
    pub requests: u64,
    pub history: History,
    /// The sum of the sizes that are known, and their number.
    sizes: (u64, u64),
}

impl Query {
    pub fn mean_bytes(&self) -> Option<u64> {
        self.sizes.0.checked_div(self.sizes.1)
    }
}

pub struct Slot {
    /// In seconds.
    pub start: u64,
    pub requests: u64,
}

pub struct Timeline {
    /// In seconds.
    pub width: u64,
    /// Only those with requests, so that a gap or one wrong time does not stretch the log.
    pub slots: Vec<Slot>,
}

pub struct Census {
    /// In order of first request.
    pub queries: Vec<Query>,
    pub timeline: Timeline,
    pub last: Time,
    places: HashMap<Key, u32>,
}

impl Default for Census {
    fn default() -> Self {
        let (queries, last, places) = Default::default();
        Self { queries, timeline: Timeline { width: 1, slots: Vec::new() }, last, places }
    }
}

impl Census {
    /// Returns the query's place in `queries`.
    pub fn add(&mut self, request: &Request) -> u32 {
        if self.timeline.slots.len() > MOST_SLOTS {
            self.widen();
        }
        self.last = request.time;
        let slot = self.timeline.count(request.time.0 / 1000, request.count);
        let place = *self.places.entry(request.key).or_insert_with(|| {
            let (example, history) = (request.clone(), History::new());
            self.queries.push(Query { example, requests: 0, history, sizes: (0, 0) });
            self.queries.len() as u32 - 1
        });
        let query = &mut self.queries[place as usize];
        query.requests += request.count;
        note(&mut query.history, slot, request.count.try_into().unwrap_or(u32::MAX));
        if let Some(bytes) = request.bytes {
            query.sizes = (query.sizes.0 + u64::from(bytes), query.sizes.1 + 1);
        }
        place
    }

    /// Widens the slots of a sparse log, which would otherwise count requests rather than time.
    pub fn finish(&mut self) {
        let span = |Timeline { slots, width }: &Timeline| {
            let outliers = slots.len() / 20;
            let inner = &slots[outliers..slots.len() - outliers];
            inner.first().zip(inner.last()).map_or(0, |(from, to)| (to.start - from.start) / width)
        };
        while span(&self.timeline) > MOST_SLOTS as u64 {
            self.widen();
        }
    }

    /// The mean size of a query's answer, if the log has sizes.
    pub fn mean_bytes(&self) -> Option<u64> {
        let sizes = || self.queries.iter().filter_map(Query::mean_bytes);
        sizes().sum::<u64>().checked_div(sizes().count() as u64)
    }

    fn widen(&mut self) {
        let narrow = self.timeline.width;
        let width = WIDTHS.into_iter().find(|width| *width > narrow).unwrap_or(narrow * 2);
        let old = std::mem::replace(&mut self.timeline, Timeline { width, slots: Vec::new() });
        let moves: Vec<_> =
            old.slots.iter().map(|slot| self.timeline.count(slot.start, slot.requests)).collect();
        for query in &mut self.queries {
            for (slot, requests) in std::mem::take(&mut query.history) {
                note(&mut query.history, moves[slot as usize], requests);
            }
        }
    }
}

impl Timeline {
    fn count(&mut self, second: u64, requests: u64) -> u32 {
        match self.slots.last_mut().filter(|last| second < last.start + self.width) {
            Some(last) => last.requests += requests,
            None => self.slots.push(Slot { start: second - second % self.width, requests }),
        }
        self.slots.len() as u32 - 1
    }
}

/// Slots must come in order.
pub fn note(history: &mut History, slot: u32, requests: u32) {
    match history.last_mut().filter(|(last, _)| *last == slot) {
        Some((_, sum)) => *sum = sum.saturating_add(requests),
        None => history.push((slot, requests)),
    }
}
