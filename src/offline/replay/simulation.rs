//! One run of a trace through one policy at one size.

use std::io;
use std::time::Duration;

use super::baselines::{self, Kind};
use super::conditions::{Capacity, Conditions};
use super::outcome::{Outcome, Score, Simulated};
use super::serving::Serving;
use super::trace::Trace;
use crate::support::units::span;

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
            name.split_once('@').map_or((name, None), |(base, suffix)| (base, Some(suffix)));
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

impl Conditions {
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
