//! The `[upstream]` settings.

use std::path::PathBuf;
use std::time::Duration;

use http::uri::PathAndQuery;
use serde::{Deserialize, Serialize};

use super::{Address, HeaderLines, own_headers, tls};
use crate::support::units::{Invalid, require, span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub urls: Vec<Address>,
    #[serde(with = "span")]
    pub timeout: Duration,
    #[serde(with = "span")]
    pub connect_timeout: Duration,
    pub max_in_flight: usize,
    pub max_waiting: Option<usize>,
    pub preserve_host: bool,
    pub headers: HeaderLines,
    pub ca_file: Option<PathBuf>,
    pub client_cert: Option<PathBuf>,
    pub client_key: Option<PathBuf>,
    pub server_name: Option<String>,
    pub health_path: Option<String>,
    #[serde(with = "span")]
    pub health_interval: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            urls: Vec::new(),
            timeout: Duration::from_secs(30),
            connect_timeout: Duration::from_secs(3),
            max_in_flight: 256,
            max_waiting: None,
            preserve_host: false,
            headers: HeaderLines::default(),
            ca_file: None,
            client_cert: None,
            client_key: None,
            server_name: None,
            health_path: None,
            health_interval: Duration::from_secs(2),
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), Invalid> {
        for (key, span) in [
            ("upstream.timeout", self.timeout),
            ("upstream.connect_timeout", self.connect_timeout),
            ("upstream.health_interval", self.health_interval),
        ] {
            require(span >= Duration::from_millis(1), key, "must be longer than zero")?;
        }
        let in_flight = (1..=100_000).contains(&self.max_in_flight);
        require(in_flight, "upstream.max_in_flight", "must be 1 to 100000")?;
        let waiting = self.max_waiting.is_none_or(|most| most <= 1_000_000);
        require(waiting, "upstream.max_waiting", "must be at most 1000000")?;
        own_headers::parse(&self.headers)?;
        self.validate_tls()?;
        let is_path = |path: &String| path.starts_with('/') && path.parse::<PathAndQuery>().is_ok();
        let health = self.health_path.as_ref().is_none_or(is_path);
        require(health, "upstream.health_path", "must be a path such as \"/health\"")
    }

    fn validate_tls(&self) -> Result<(), Invalid> {
        let (has_cert, has_name) = (self.client_cert.is_some(), self.server_name.is_some());
        require(
            has_cert == self.client_key.is_some(),
            if has_cert { "upstream.client_cert" } else { "upstream.client_key" },
            "upstream.client_cert and upstream.client_key go together",
        )?;
        tls::server_name(self)?;
        let is_plain = !self.urls.is_empty() && !self.urls.iter().any(Address::is_tls);
        require(
            !(is_plain && (has_cert || has_name)),
            if has_cert { "upstream.client_cert" } else { "upstream.server_name" },
            "needs a backend whose URL starts with https://",
        )
    }

    /// Whether the two name one backend: replicas come and go, so any URL in common says so.
    pub fn overlaps(&self, urls: &[String]) -> bool {
        self.urls.iter().any(|url| urls.contains(&url.to_string()))
    }

    pub fn url_names(&self) -> Vec<String> {
        self.urls.iter().map(Address::to_string).collect()
    }
}
