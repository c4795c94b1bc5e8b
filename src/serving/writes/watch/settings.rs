//! The `[watch]` settings.

use std::time::Duration;

use http::HeaderMap;
use http::uri::PathAndQuery;
use serde::{Deserialize, Serialize};

use crate::adapters::upstream::HeaderLines;
use crate::support::units::{Invalid, require, span};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WatchSettings {
    pub enabled: bool,
    #[serde(with = "span")]
    pub interval: Duration,
    #[serde(with = "span")]
    pub longest: Duration,
    /// A page that changes with the content, in place of the engine's own counter.
    pub target: Option<String>,
    pub headers: HeaderLines,
}

impl Default for WatchSettings {
    fn default() -> Self {
        Self {
            enabled: false,
            interval: Duration::from_secs(1),
            longest: Duration::from_secs(24 * 3600),
            target: None,
            headers: HeaderLines::default(),
        }
    }
}

impl WatchSettings {
    pub fn header_map(&self) -> HeaderMap {
        self.headers.parse("watch.headers").unwrap_or_default()
    }

    pub fn validate(&self, has_counter: bool) -> Result<(), Invalid> {
        let intervals = Duration::from_millis(10)..=Duration::from_secs(24 * 3600);
        require(intervals.contains(&self.interval), "watch.interval", "must be 10ms to 24h")?;
        require(!self.longest.is_zero(), "watch.longest", "must be longer than zero")?;
        let is_path = |path: &String| path.starts_with('/') && path.parse::<PathAndQuery>().is_ok();
        require(
            self.target.as_ref().is_none_or(is_path),
            "watch.target",
            "must be a path such as \"/feed\"",
        )?;
        self.headers.parse("watch.headers")?;
        require(
            !self.enabled || has_counter || self.target.is_some(),
            "watch.enabled",
            "this backend has no change counter; name its --engine, or set watch.target to a page \
             that changes with the content, such as /feed",
        )
    }
}
