//! Several proxies on one Redis or Valkey: a shared tier, one log of purges, and merged counts.
//!
//! Sharding, replication and failover are Redis's job. Nothing here is on the way of a local hit,
//! and every call has a short time-out, after which the proxy goes on alone.

mod chain;
mod gossip;
mod link;
mod log;
mod settings;
mod tier;

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::Serialize;

pub use chain::Position;
pub use gossip::Hot;
pub use log::Host;
pub use settings::Settings;
pub use tier::Shared;

use crate::query::Key;

/// Part of every key in Redis, so nodes with different formats never read each other's values.
const FORMAT: u32 = 1;

pub struct Fleet {
    link: link::Link,
    log: log::Log,
    settings: Settings,
    /// What every key in Redis starts with.
    prefix: String,
    /// Tells this node's counts from the others'.
    node: u64,
    written_back: AtomicU64,
}

#[derive(Serialize)]
pub struct Health {
    /// The log of purges was read a moment ago.
    pub connected: bool,
    /// Redis is failing, so the shared tier is left alone for the moment.
    pub breaker_open: bool,
    pub errors: u64,
    pub undelivered: usize,
    pub written_back: u64,
}

impl Fleet {
    /// Opens no connection. Nodes share what they cache if their `upstreams`, or names, are equal.
    pub fn new(settings: &Settings, upstreams: &[String]) -> Result<Option<Self>, String> {
        let Some(urls) = &settings.url else { return Ok(None) };
        let mut upstreams = upstreams.to_vec();
        upstreams.sort_unstable();
        let name = settings.name.clone().unwrap_or_else(|| upstreams.join(" "));
        Ok(Some(Self {
            link: link::Link::new(urls, settings)?,
            log: log::Log::new(),
            settings: settings.clone(),
            prefix: format!("rafaga:{FORMAT}:{:016x}", Key::of(&[name.as_bytes()]).short()),
            node: fastrand::u64(..),
            written_back: AtomicU64::new(0),
        }))
    }

    /// Whether the shared tier is worth asking now.
    pub fn is_usable(&self) -> bool {
        self.is_connected() && !self.link.is_resting()
    }

    pub fn health(&self) -> Health {
        Health {
            connected: self.is_connected(),
            breaker_open: self.link.is_resting(),
            errors: self.link.errors(),
            undelivered: self.undelivered(),
            written_back: self.written_back.load(Relaxed),
        }
    }
}
