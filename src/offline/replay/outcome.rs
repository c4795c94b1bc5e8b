//! Keeping score of a run, and what is reported of it. Field names are a promise to users.

use std::collections::BTreeMap;

use serde::Serialize;

use super::conditions::Capacity;
use super::trace::Visit;
use crate::domain::cache::Tier;
use crate::support::time::Time;

/// A size is enough when no larger one that was tried gains more than this.
const NEAR_ENOUGH: f64 = 0.01;

/// A hit.
#[derive(Clone, Copy)]
pub struct Served {
    pub tier: Tier,
    pub born: Time,
}

#[derive(Clone, Copy, Default)]
struct Ages {
    answers: u64,
    seconds: f64,
}

impl Ages {
    fn add(&mut self, seconds: f64) {
        self.answers += 1;
        self.seconds += seconds;
    }

    fn mean(self) -> Option<f64> {
        (self.answers > 0).then(|| self.seconds / self.answers as f64)
    }
}

#[derive(Default)]
pub struct Score {
    pub refreshes: u64,
    pub preloads: u64,
    bytes: u64,
    hit_bytes: u64,
    /// A miss is an answer of age zero.
    all: Ages,
    bursting: Ages,
    tiers: [Ages; 3],
}

#[derive(Serialize)]
pub struct Outcome {
    pub policy: String,
    #[serde(skip)]
    pub capacity: Capacity,
    pub entries: Option<u64>,
    pub memory: Option<u64>,
    pub requests: u64,
    pub hits: u64,
    pub hit_ratio: f64,
    pub byte_hit_ratio: f64,
    pub backend_requests: u64,
    pub refreshes: u64,
    pub preloads: u64,
    pub mean_age_seconds: Option<f64>,
    pub bursting_requests: u64,
    pub bursting_mean_age_seconds: Option<f64>,
    pub tiers: BTreeMap<&'static str, TierOutcome>,
}

#[derive(Serialize)]
pub struct TierOutcome {
    pub hits: u64,
    pub mean_age_seconds: Option<f64>,
}

impl Score {
    pub fn count(&mut self, visit: &Visit, served: Option<Served>) {
        let age = served.map_or(0.0, |served| visit.time.since(served.born).as_secs_f64());
        self.bytes += u64::from(visit.bytes);
        self.all.add(age);
        if visit.bursting {
            self.bursting.add(age);
        }
        if let Some(served) = served {
            self.hit_bytes += u64::from(visit.bytes);
            self.tiers[served.tier as usize].add(age);
        }
    }

    pub fn outcome(&self, policy: &str, capacity: Capacity) -> Outcome {
        let (requests, hits) = (self.all.answers, self.tiers.iter().map(|tier| tier.answers).sum());
        let tier = |tier: Tier| {
            let ages = self.tiers[tier as usize];
            (tier.label(), TierOutcome { hits: ages.answers, mean_age_seconds: ages.mean() })
        };
        Outcome {
            policy: policy.to_owned(),
            capacity,
            entries: capacity.entries(),
            memory: capacity.memory(),
            requests,
            hits,
            hit_ratio: hits as f64 / requests.max(1) as f64,
            byte_hit_ratio: self.hit_bytes as f64 / self.bytes.max(1) as f64,
            backend_requests: requests - hits + self.refreshes + self.preloads,
            refreshes: self.refreshes,
            preloads: self.preloads,
            mean_age_seconds: self.all.mean(),
            bursting_requests: self.bursting.answers,
            bursting_mean_age_seconds: self.bursting.mean(),
            tiers: Tier::ALL.map(tier).into(),
        }
    }
}

/// The smallest size that was tried at which the policy is within a point of its best.
pub struct Advice<'a> {
    pub outcome: &'a Outcome,
    /// It is the largest that was tried, so more might do better still.
    pub is_largest: bool,
}

impl<'a> Advice<'a> {
    /// For the serving policy if it ran, or else the first; and only among several sizes.
    pub fn of(outcomes: &'a [Outcome]) -> Option<Self> {
        let serving = outcomes.iter().find(|outcome| outcome.policy == super::Policy::SERVING);
        let policy = &serving.or(outcomes.first())?.policy;
        let own = || outcomes.iter().filter(|outcome| outcome.policy == *policy);
        own().nth(1)?;
        let best = own().map(|outcome| outcome.hit_ratio).fold(0.0, f64::max);
        let enough = own().filter(|outcome| outcome.hit_ratio >= best - NEAR_ENOUGH);
        let outcome = enough.min_by_key(|outcome| outcome.capacity)?;
        Some(Self { outcome, is_largest: own().all(|other| other.capacity <= outcome.capacity) })
    }
}

impl std::fmt::Display for Advice<'_> {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Outcome { capacity, hit_ratio, requests, backend_requests, .. } = self.outcome;
        let unit = if matches!(capacity, Capacity::Entries(_)) { " entries" } else { "" };
        let load = 100.0 * *backend_requests as f64 / (*requests).max(1) as f64;
        write!(
            to,
            "Recommended size: {capacity}{unit}, for {:.1}% hits and {load:.1}% of the backend's present load. ",
            100.0 * hit_ratio
        )?;
        to.write_str(match self.is_largest {
            true => "It is the largest size tried, so a larger one may gain more.",
            false => "No larger size that was tried gains more than a point.",
        })
    }
}

/// A cache under test.
pub trait Simulated {
    /// Counts in `score` any request that it sends to the backend on its own.
    fn request(&mut self, visit: &Visit, score: &mut Score) -> Option<Served>;
}
