//! One search for the many lines that a slow log has of it: one for each shard and phase.
//!
//! No line names its search. So lines with the same source that follow each other closely are taken
//! together, and they are as many searches as their busiest shard has lines in one phase. This sees
//! the logs of all nodes, once they are merged.

use std::hash::{BuildHasher, Hash};
use std::rc::Rc;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use hashlink::LruCache;
use serde::{Deserialize, Serialize};

use super::search::Search;
use crate::support::time::Time;

/// In milliseconds: how long a shard may wait for its turn, and how far nodes' clocks may differ.
const SLACK: u64 = 1000;
const MOST_SOURCES: usize = 4096;
const MOST_STEPS: usize = 4096;

#[derive(Clone, Serialize, Deserialize)]
pub struct Part {
    search: u64,
    step: u64,
    millis: u64,
    pub line: u64,
}

impl Part {
    /// `search` is equal for the parts of one search, and `step` for one shard's phase.
    pub fn new(search: impl Hash, step: impl Hash, millis: u64, line: u64) -> Box<Self> {
        let hasher = FixedState::default();
        Box::new(Self {
            search: hasher.hash_one(search),
            step: hasher.hash_one(step),
            millis,
            line,
        })
    }
}

struct Run {
    first: Rc<Search>,
    /// It went to several indexes, whose shards may end in any order.
    spans_indexes: bool,
    last: Time,
    lines: HashMap<u64, u64>,
    searches: u64,
}

pub struct Shards(LruCache<u64, Run>);

impl Shards {
    pub fn new() -> Self {
        Self(LruCache::new(MOST_SOURCES))
    }

    /// The search that this part begins. `None` if that has been counted.
    pub fn begins(&mut self, time: Time, part: &Part, search: Rc<Search>) -> Option<Rc<Search>> {
        if !self.0.contains_key(&part.search) {
            let (first, lines) = (search.clone(), HashMap::default());
            self.0.insert(
                part.search,
                Run { first, spans_indexes: false, last: time, lines, searches: 0 },
            );
        }
        let run = self.0.get_mut(&part.search)?;
        if time.0.saturating_sub(part.millis) > run.last.0 + SLACK || run.lines.len() > MOST_STEPS {
            (run.lines, run.searches) = Default::default();
            if !run.spans_indexes {
                run.first = search.clone();
            }
        }
        run.last = time;
        run.spans_indexes |= search.key != run.first.key;
        let lines = run.lines.entry(part.step).or_default();
        *lines += 1;
        let is_new = *lines > run.searches;
        run.searches += u64::from(is_new);
        is_new.then(|| run.first.clone())
    }
}
