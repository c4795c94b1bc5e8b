//! One run of a trace through one policy at one size.

use std::io;
use std::time::Duration;

use super::baselines::{self, Kind};
use super::outcome::{Outcome, Score, Served};
use super::serving::Serving;
use super::trace::{Trace, Visit};
use crate::cache::{ENTRY_OVERHEAD, allocated};
use crate::freshness::StaleSettings;
use crate::query::Key;
use crate::units::span;
use crate::{cache, refresh};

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
            Self::Memory(bytes) => crate::units::size::show(bytes as usize).fmt(to),
        }
    }
}

/// A policy as the user named it: `lru`, or `lru@10s` for one with its own dynamic lifetime.
#[derive(Clone, Debug)]
pub struct Policy {
    pub name: String,
    /// `None` for the one that serves.
    kind: Option<Kind>,
    lifetime: Option<Duration>,
}

impl Policy {
    pub const SERVING: &str = "rafaga";

    pub fn parse(name: &str) -> Result<Self, String> {
        let (base, lifetime) =
            name.split_once('@').map_or((name, None), |(base, own)| (base, Some(own)));
        let kind = Kind::ALL.iter().find(|(known, _)| *known == base).map(|(_, kind)| *kind);
        if kind.is_none() && base != Self::SERVING {
            return Err(format!(
                "it can be {}, {}",
                Self::SERVING,
                Kind::ALL.map(|(name, _)| name).join(", ")
            ));
        }
        Ok(Self { name: name.to_owned(), kind, lifetime: lifetime.map(span::parse).transpose()? })
    }

    pub fn needs_warm_up(&self) -> bool {
        matches!(self.kind, Some(Kind::ThesisLru | Kind::ThesisLfu))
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

/// A cache under test.
pub trait Simulated {
    /// Counts in `score` any request that it sends to the backend on its own.
    fn request(&mut self, visit: &Visit, score: &mut Score) -> Option<Served>;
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

    pub fn run(&self, trace: &Trace, policy: &Policy, capacity: Capacity) -> io::Result<Outcome> {
        let mut settings = self.cache_settings(capacity, trace);
        settings.dynamic.ttl = policy.lifetime.unwrap_or(settings.dynamic.ttl);
        let lifetimes = if self.expiry { settings.lifetimes() } else { [Duration::MAX; 3] };
        let mut score = Score::default();
        let mut cache: Box<dyn Simulated> = match policy.kind {
            None => Box::new(Serving::new(
                self, &settings, lifetimes, None, capacity, trace, &mut score,
            )),
            Some(kind) => baselines::build(kind, self, lifetimes, capacity, trace)?,
        };
        let mut seen = 0;
        trace.each(u64::MAX, |visit| {
            let served = cache.request(&visit, &mut score);
            score.count(&visit, served);
            seen += 1;
            if seen == self.warm_up {
                score = Score::default();
            }
        })?;
        Ok(score.outcome(&policy.name, capacity))
    }
}
