//! Several proxies on one Redis or Valkey: a shared tier, one log of purges, and merged counts.
//!
//! Sharding, replication and failover are Redis's job. Nothing here is on the way of a local hit,
//! and every call has a short time-out, after which the proxy goes on alone.

mod access;
mod chain;
mod contact;
mod failure;
mod follower;
mod gossip;
mod link;
mod locator;
mod log;
mod pulse;
mod roster;
mod settings;
mod tier;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde::Serialize;
use tokio::time::Instant;

pub use chain::{Chain, Notice, Position};
pub use gossip::Hot;
pub use log::Host;
pub use roster::{Beat, Roster};
pub use settings::Settings;
pub use tier::Shared;

use crate::domain::query::Key;

/// Part of every key in Redis, so nodes with different formats never read each other's values.
const FORMAT: u32 = 1;

pub struct Fleet {
    pub log: log::Log,
    pub answers: tier::Answers,
    pub gossip: gossip::Gossip,
    link: Arc<link::Link>,
    contact: contact::Contact,
    settings: Settings,
    seat: Option<String>,
    is_leaving: AtomicBool,
}

#[derive(Serialize)]
pub struct Health {
    /// The log of purges was read a moment ago, and Redis took a write.
    pub connected: bool,
    /// Redis is failing, so the shared tier is left alone for the moment.
    pub breaker_open: bool,
    pub errors: u64,
    pub undelivered: usize,
    pub written_back: u64,
    /// Why it is not connected, or which permission it lacks.
    pub trouble: Option<String>,
    /// The other nodes whose notices may be missing.
    pub silent: Vec<String>,
}

impl Fleet {
    /// Opens no connection. Nodes share what they cache if their `upstreams`, or names, are equal.
    pub fn new(
        settings: &Settings,
        upstreams: &[String],
        listen: SocketAddr,
    ) -> Result<Option<Self>, String> {
        let Some(urls) = &settings.url else { return Ok(None) };
        let mut upstreams = upstreams.to_vec();
        upstreams.sort_unstable();
        let name = settings.name.clone().unwrap_or_else(|| upstreams.join(" "));
        let prefix = format!("rafaga:{FORMAT}:{:016x}", Key::of(&[name.as_bytes()]).short());
        let link = Arc::new(link::Link::new(urls, prefix, settings)?);
        Ok(Some(Self {
            log: log::Log::new(link.clone()),
            answers: tier::Answers::new(link.clone(), settings),
            gossip: gossip::Gossip::new(link.clone()),
            link,
            contact: contact::Contact::new(settings.timeout),
            settings: settings.clone(),
            seat: pulse::seat(listen),
            is_leaving: false.into(),
        }))
    }

    /// Reads and writes the log for as long as it is polled.
    pub async fn follow(&self, host: &dyn Host) {
        let Self { link, log, contact, settings, seat, is_leaving, .. } = self;
        let pulse =
            pulse::Pulse::new(link.clone(), seat.clone(), host.wall(), settings.forget_after);
        let uses = follower::Uses { link, log, contact, settings, is_leaving, host };
        tokio::join!(follower::Follower::new(uses, pulse).run(), link.follow_sentinels());
    }

    /// Tells the others that no more notices will come, so that they don't miss this node.
    pub async fn leave(&self) {
        self.is_leaving.store(true, Relaxed);
        self.log.wake();
        self.contact.wait_for(|status| status.has_left || status.trouble.is_some()).await;
    }

    /// Waits a short while for what has been told to reach Redis. False if some of it has not.
    pub async fn delivered(&self) -> bool {
        let last = self.log.last_unsent();
        let is_sent = || last.is_none_or(|last| self.log.is_sent(last));
        self.contact.wait_for(|_| is_sent() || !self.is_connected()).await;
        is_sent()
    }

    /// Whether the log was read, or found out of reach, recently enough to serve from the cache.
    pub fn is_current(&self, now: std::time::Instant) -> bool {
        self.contact.is_current(now.into())
    }

    /// Waits a short while to be current. False if the cache must not be used.
    pub async fn catch_up(&self) -> bool {
        let is_current = || self.contact.is_current(Instant::now());
        self.contact.wait_for(|status| is_current() || status.is_cut_off).await;
        is_current()
    }

    /// Has the log read without waiting for the next poll.
    pub async fn read_now(&self) {
        self.contact.next_round(|| self.log.wake()).await;
    }

    pub fn is_connected(&self) -> bool {
        self.contact.is_connected()
    }

    /// Whether the shared tier is worth asking now.
    pub fn is_usable(&self) -> bool {
        self.is_connected() && !self.link.is_resting() && !self.link.is_denied()
    }

    /// The permission, password or name that the operator must mend.
    pub fn denial(&self) -> Option<String> {
        self.link.denial()
    }

    /// A denial keeps only a new node from being ready. Otherwise one mistake in Redis would take
    /// every node out of its load balancer.
    pub fn unready(&self) -> Option<String> {
        let denial = self.denial().filter(|_| !self.contact.status().has_joined)?;
        Some(format!("cannot join the fleet: {denial}"))
    }

    pub fn health(&self) -> Health {
        let status = self.contact.status();
        Health {
            connected: self.is_connected(),
            breaker_open: self.link.is_resting(),
            errors: self.link.errors(),
            undelivered: self.log.undelivered(),
            written_back: self.answers.written_back(),
            trouble: self.denial().or(status.trouble),
            silent: status.silent,
        }
    }
}
