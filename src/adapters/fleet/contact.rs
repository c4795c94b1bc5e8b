//! How this node stands with its fleet. The follower writes it, and requests read it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use crate::support::time::millis;

/// As of the follower's last round.
#[derive(Clone, Default)]
pub struct Status {
    /// Why the round failed.
    pub trouble: Option<String>,
    /// The cache must not be used, and waiting a moment won't change that.
    pub is_cut_off: bool,
    /// Some round has gone well, with every permission.
    pub has_joined: bool,
    pub has_left: bool,
    pub silent: Vec<String>,
}

pub struct Contact {
    origin: Instant,
    /// Milliseconds after `origin`.
    trusted_until: AtomicU64,
    connected: AtomicBool,
    status: watch::Sender<Status>,
    /// For each call to Redis.
    timeout: Duration,
}

impl Contact {
    pub fn new(timeout: Duration) -> Self {
        Self {
            origin: Instant::now(),
            trusted_until: 0.into(),
            connected: false.into(),
            status: watch::Sender::default(),
            timeout,
        }
    }

    pub fn trust_until(&self, until: Instant) {
        self.trusted_until.store(millis(until - self.origin), Ordering::Release);
    }

    pub fn is_current(&self, now: Instant) -> bool {
        millis(now - self.origin) < self.trusted_until.load(Ordering::Acquire)
    }

    pub fn is_connected(&self) -> bool {
        self.connected.load(Ordering::Relaxed)
    }

    pub fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    pub fn end_round(&self, status: Status) {
        self.connected.store(status.trouble.is_none(), Ordering::Relaxed);
        self.status.send_replace(status);
    }

    /// Waits a short while for the end of the round that `start` brings about.
    pub async fn next_round(&self, start: impl FnOnce()) {
        let mut rounds = self.status.subscribe();
        start();
        let _ = timeout(self.timeout, rounds.changed()).await;
    }

    /// Waits a short while for `is_over`, which is asked now and after each round.
    pub async fn wait_for(&self, is_over: impl FnMut(&Status) -> bool) {
        let mut rounds = self.status.subscribe();
        let _ = timeout(Duration::from_secs(1) + 2 * self.timeout, rounds.wait_for(is_over)).await;
    }
}
