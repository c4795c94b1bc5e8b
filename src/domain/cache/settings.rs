//! The settings of the three tiers.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::domain::detector;
use crate::support::units::{Invalid, require, span};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// Bytes for entries.
    pub budget: u64,
    /// Keys whose popularity is remembered.
    pub history: usize,
    pub statics: StaticSettings,
    pub burst: detector::Settings,
    pub dynamic: DynamicSettings,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StaticSettings {
    #[serde(with = "span")]
    pub refresh: Duration,
    pub preload: Option<PathBuf>,
    pub learn: bool,
    pub max_share: f64,
}

impl Default for StaticSettings {
    fn default() -> Self {
        Self { refresh: Duration::from_secs(1800), preload: None, learn: true, max_share: 0.95 }
    }
}

impl StaticSettings {
    /// The published static tier: chosen off line, with at most half of the cache.
    pub fn thesis() -> Self {
        Self { learn: false, max_share: 0.5, ..Self::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DynamicSettings {
    #[serde(with = "span")]
    pub ttl: Duration,
    pub policy: Eviction,
    pub admission: Admission,
}

impl Default for DynamicSettings {
    fn default() -> Self {
        Self { ttl: Duration::from_secs(300), policy: Eviction::Lru, admission: Admission::All }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Eviction {
    Lru,
    TinyLfu,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Admission {
    All,
    SecondSight,
}

impl Settings {
    /// Splits `memory` between entries and the popularity table, which takes one part in 32.
    pub fn within(
        memory: usize,
        statics: &StaticSettings,
        burst: &detector::Settings,
        dynamic: &DynamicSettings,
    ) -> Self {
        let history = memory / 32 / size_of::<u64>();
        Self {
            budget: (memory - history * size_of::<u64>()) as u64,
            history,
            statics: statics.clone(),
            burst: burst.clone(),
            dynamic: dynamic.clone(),
        }
    }

    /// Indexed by [`Tier`](super::Tier).
    pub fn lifetimes(&self) -> [Duration; 3] {
        [self.statics.refresh, self.burst.refresh, self.dynamic.ttl]
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        let keys = ["static.refresh", "burst.refresh", "dynamic.ttl"];
        for (key, lifetime) in keys.into_iter().zip(self.lifetimes()) {
            require(lifetime >= Duration::from_millis(1), key, "must be longer than zero")?;
        }
        let share = self.statics.max_share;
        require((0.0..=1.0).contains(&share), "static.max_share", "must be 0 to 1")?;
        self.burst.validate()
    }
}
