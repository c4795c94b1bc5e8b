//! The sizes and settings under which a trace is replayed.

use std::time::Duration;

use super::trace::Trace;
use crate::domain::cache;
use crate::domain::cache::{ENTRY_OVERHEAD, allocated};
use crate::domain::freshness::StaleSettings;
use crate::domain::query::Key;
use crate::serving::refresh;

/// What an entry holds beside its body in a typical case: headers, target and request.
const TYPICAL_EXTRAS: u64 = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Capacity {
    Entries(u64),
    Memory(u64),
}

impl Capacity {
    pub fn amount(self) -> u64 {
        let (Self::Entries(amount) | Self::Memory(amount)) = self;
        amount
    }

    pub fn entries(self) -> Option<u64> {
        matches!(self, Self::Entries(_)).then(|| self.amount())
    }

    pub fn memory(self) -> Option<u64> {
        matches!(self, Self::Memory(_)).then(|| self.amount())
    }

    pub fn halved(self) -> Self {
        match self {
            Self::Entries(entries) => Self::Entries(entries / 2),
            Self::Memory(bytes) => Self::Memory(bytes / 2),
        }
    }

    /// In memory every policy pays the proxy's overhead for an entry.
    pub fn weigh(self, bytes: u32) -> u64 {
        match self {
            Self::Entries(_) => 1,
            Self::Memory(_) => (allocated(bytes as usize) + ENTRY_OVERHEAD) as u64 + TYPICAL_EXTRAS,
        }
    }
}

impl std::fmt::Display for Capacity {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        match *self {
            Self::Entries(entries) => entries.fmt(to),
            Self::Memory(bytes) => crate::support::units::size::show(bytes as usize).fmt(to),
        }
    }
}

/// What all runs of one replay have in common.
pub struct Conditions {
    pub cache: cache::Settings,
    pub stale: StaleSettings,
    pub refresh: refresh::Settings,
    pub preloaded: Vec<Key>,
    pub warm_up: u64,
    pub expiry: bool,
    /// The thesis policies' static part.
    pub static_share: f64,
    /// `writes.within`: the longest that a spared answer is served after a change.
    pub within: Option<Duration>,
    /// `watch.longest`: the life of an answer while the index stands still.
    pub longest: Duration,
    /// `watch.interval`: the time between two looks at the index.
    pub interval: Duration,
}

impl Conditions {
    pub(super) fn cache_settings(&self, capacity: Capacity, trace: &Trace) -> cache::Settings {
        let own = &self.cache;
        match capacity {
            Capacity::Memory(bytes) => {
                cache::Settings::within(bytes as usize, &own.statics, &own.burst, &own.dynamic)
            }
            // The same history for an entry as a budget in bytes gives to answers of 4 KiB.
            Capacity::Entries(budget) => cache::Settings {
                budget,
                history: 16 * budget.min(trace.requests) as usize,
                ..own.clone()
            },
        }
    }
}
