//! The `[fleet]` settings.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::roster::BOUND;
use crate::support::units::{Invalid, require, size, span};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// One URL, or several with commas between: of one cluster, of a primary and its replicas, or
    /// of Sentinels. It may hold a password.
    pub url: Option<String>,
    pub name: Option<String>,
    pub ca_file: Option<PathBuf>,
    #[serde(with = "span")]
    pub timeout: Duration,
    #[serde(with = "span")]
    pub lease: Duration,
    #[serde(with = "size")]
    pub largest: usize,
    pub serve_when_cut_off: bool,
    #[serde(with = "span")]
    pub forget_after: Duration,
    pub sentinel_primary: Option<String>,
    pub sentinel_user: Option<String>,
    pub sentinel_password: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            url: None,
            name: None,
            ca_file: None,
            timeout: Duration::from_millis(200),
            lease: Duration::from_secs(5),
            largest: 1 << 20,
            serve_when_cut_off: true,
            forget_after: Duration::from_secs(15 * 60),
            sentinel_primary: None,
            sentinel_user: None,
            sentinel_password: None,
        }
    }
}

impl std::fmt::Debug for Settings {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        to.debug_struct("Settings").field("name", &self.name).finish_non_exhaustive()
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), Invalid> {
        let mut urls = self.url.iter().flat_map(|urls| urls.split(','));
        let is_url = |url: &str| {
            url.contains("://")
                && redis::IntoConnectionInfo::into_connection_info(url.trim()).is_ok()
        };
        require(
            urls.all(is_url),
            "fleet.url",
            "is not a URL such as redis://127.0.0.1:6379 or rediss://:PASSWORD@HOST:6379",
        )?;
        let timeouts = Duration::from_millis(1)..=Duration::from_secs(5);
        require(timeouts.contains(&self.timeout), "fleet.timeout", "must be 1ms to 5s")?;
        require(self.forget_after >= BOUND, "fleet.forget_after", "must be at least 5s")?;
        require(self.lease >= Duration::from_millis(10), "fleet.lease", "must be at least 10ms")
    }
}
