//! All that the proxy is told.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::freshness::{HttpSettings, StaleSettings};
use crate::units::{Invalid, require, size, span};
use crate::{cache, engine, fleet, snapshot, upstream};

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub cache: cache::Settings,
    pub engine: engine::Settings,
    pub upstream: upstream::Settings,
    pub stale: StaleSettings,
    pub http: HttpSettings,
    pub limits: Limits,
    pub refresh: RefreshSettings,
    pub tls: TlsSettings,
    pub state: snapshot::Settings,
    pub fleet: fleet::Settings,
    pub access_log: Option<PathBuf>,
    pub hide_queries: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    #[serde(with = "size")]
    pub target: usize,
    #[serde(with = "size")]
    pub headers: usize,
    #[serde(with = "span")]
    pub header_time: Duration,
    #[serde(with = "span")]
    pub body_stall: Duration,
    #[serde(with = "span")]
    pub idle_time: Duration,
    #[serde(with = "span")]
    pub drain_time: Duration,
    #[serde(with = "size")]
    pub search_body: usize,
    pub json_depth: usize,
    #[serde(with = "size")]
    pub answer: usize,
    pub connections: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            target: 32 << 10,
            headers: 64 << 10,
            header_time: Duration::from_secs(10),
            body_stall: Duration::from_secs(30),
            idle_time: Duration::from_secs(75),
            drain_time: Duration::from_secs(20),
            search_body: 1 << 20,
            json_depth: 128,
            answer: 8 << 20,
            connections: 10_000,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RefreshSettings {
    /// Refreshes a second.
    pub rate: u32,
    pub concurrency: usize,
}

impl Default for RefreshSettings {
    fn default() -> Self {
        Self { rate: 200, concurrency: 16 }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TlsSettings {
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

impl Settings {
    pub fn validate(&self) -> Result<(), Invalid> {
        let limits = &self.limits;
        for (key, bytes, most) in [
            // The `http` crate holds no longer target.
            ("limits.target", limits.target, 63 << 10),
            ("limits.headers", limits.headers, 1 << 20),
            ("limits.search_body", limits.search_body, 1 << 30),
            ("limits.answer", limits.answer, 1 << 30),
        ] {
            require(
                (1..=most).contains(&bytes),
                key,
                format!("must be 1B to {}", size::show(most)),
            )?;
        }
        for (key, span) in [
            ("limits.header_time", limits.header_time),
            ("limits.body_stall", limits.body_stall),
            ("limits.idle_time", limits.idle_time),
        ] {
            require(span >= Duration::from_millis(10), key, "must be at least 10ms")?;
        }
        for (key, number, most) in [
            // Parsing recurses, and must fit a worker's stack.
            ("limits.json_depth", limits.json_depth, 512),
            ("limits.connections", limits.connections, 1_000_000),
            ("refresh.rate", self.refresh.rate as usize, 1_000_000),
            ("refresh.concurrency", self.refresh.concurrency, 10_000),
        ] {
            require((1..=most).contains(&number), key, format!("must be 1 to {most}"))?;
        }
        let given = if self.tls.cert.is_some() { "tls.cert" } else { "tls.key" };
        let paired = self.tls.cert.is_some() == self.tls.key.is_some();
        require(paired, given, "tls.cert and tls.key go together")?;
        self.cache.validate()?;
        self.engine.validate()?;
        self.state.validate()?;
        self.fleet.validate()?;
        self.upstream.validate()
    }
}
