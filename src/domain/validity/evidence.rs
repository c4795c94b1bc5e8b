//! Whether an engine's searchers hold a write, from readings that were taken after its answer.
//!
//! A refresh that was under way when the write came may lack it. So a shard's copy has the write
//! only if it says that it is current, has refreshed twice, or began a refresh after the answer.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::News;
use crate::domain::engine::{Searcher, Searchers};
use crate::support::time::Time;

pub struct Evidence {
    answered: Time,
    /// The last reading and when it was asked for; at first, one from before the write was sent.
    last: Option<(Arc<Searchers>, Time)>,
    /// The copies that may lack the write, each with its refreshes since. `None` until a reading.
    behind: Option<BTreeMap<String, u64>>,
}

impl Evidence {
    pub fn new(before: Option<Arc<Searchers>>, answered: Time) -> Self {
        Self { answered, last: before.map(|before| (before, Time::default())), behind: None }
    }

    /// The same, for a write that has been made only now, by a task.
    pub fn restart(&mut self, answered: Time) {
        (self.answered, self.behind) = (answered, None);
    }

    pub fn read(&mut self, reading: &Arc<Searchers>, asked: Time) -> News {
        let (last, last_asked) = self.last.replace((reading.clone(), asked)).unwrap_or_default();
        let is_first = self.behind.is_none();
        let behind = self.behind.get_or_insert_with(|| {
            let may_be_written = |(name, copy): &(&String, &Searcher)| {
                copy.written.is_none()
                    || last.get(*name).is_none_or(|old| old.written != copy.written)
            };
            reading.iter().filter(may_be_written).map(|(name, _)| (name.clone(), 0)).collect()
        });
        let mut has_refreshed = false;
        behind.retain(|name, refreshes| {
            let Some(copy) = reading.get(name).filter(|copy| !copy.is_current) else {
                return false;
            };
            let Some(old) = last.get(name).filter(|old| old.version != copy.version) else {
                return true;
            };
            has_refreshed = true;
            if is_first {
                return true;
            }
            let took =
                copy.time_spent.zip(old.time_spent).and_then(|(new, old)| new.checked_sub(old));
            *refreshes += if took.is_some() { copy.version.saturating_sub(old.version) } else { 1 };
            // It had not ended at the last reading. Times are cut to the millisecond.
            let began = took.map(|took| Time((last_asked - took).0.saturating_sub(1)));
            *refreshes < 2 && began.is_none_or(|began| began <= self.answered)
        });
        match (behind.is_empty(), has_refreshed) {
            (true, _) => News::Done,
            (false, true) => News::Refreshed,
            (false, false) => News::Waiting,
        }
    }
}
