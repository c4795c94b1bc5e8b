//! The `[burst]` settings.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::support::units::{Invalid, require, span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(with = "span")]
    pub refresh: Duration,
    pub counters: usize,
    pub top_k: usize,
    #[serde(with = "span")]
    pub interval: Duration,
    /// The published rule's x.
    pub deviations: f64,
    /// The published rule's r.
    pub variation: f64,
    pub floor: u64,
    pub countdown: u32,
    pub early: bool,
    #[serde(with = "span")]
    pub window: Duration,
    pub min_requests: u64,
    pub watch_static: bool,
    pub end_when_calm: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            refresh: Duration::from_secs(10),
            counters: 10_000,
            top_k: 1000,
            interval: Duration::from_secs(60),
            deviations: 0.5,
            variation: 0.3,
            floor: 100,
            countdown: 60,
            early: true,
            window: Duration::from_secs(10),
            min_requests: 20,
            watch_static: true,
            end_when_calm: true,
        }
    }
}

impl Settings {
    /// The published detector, with none of our additions.
    pub fn thesis() -> Self {
        Self { early: false, watch_static: false, end_when_calm: false, ..Self::default() }
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        let shortest = Duration::from_millis(100);
        let window = shortest..=Duration::from_secs(120);
        let counters = 1..=1_000_000;
        require(counters.contains(&self.counters), "burst.counters", "must be 1 to 1000000")?;
        let top_k = 1..=self.counters;
        require(top_k.contains(&self.top_k), "burst.top_k", "must be 1 to burst.counters")?;
        require(self.interval >= shortest, "burst.interval", "must be at least 100ms")?;
        require(window.contains(&self.window), "burst.window", "must be 100ms to 2m")?;
        require(self.deviations >= 0.0, "burst.deviations", "must not be negative")?;
        require(self.variation >= 0.0, "burst.variation", "must not be negative")?;
        require(self.min_requests > 0, "burst.min_requests", "must be at least 1")
    }
}
