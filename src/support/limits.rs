//! The `[limits]` settings, which every module that reads or writes a message obeys.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::support::units::{Invalid, require, require_count, size, span};

/// Room in hyper's buffer for what the limits on target and headers leave out.
const HEAD_SLACK: usize = 8 * 1024;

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
    #[serde(with = "size")]
    pub buffers: usize,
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
            buffers: 48 << 20,
        }
    }
}

impl Limits {
    /// The longest head of a request that is read.
    pub fn head(&self) -> usize {
        self.target + self.headers + HEAD_SLACK
    }

    /// What connections may hold. It always has room for what the other limits allow one of them.
    pub fn buffer_budget(&self) -> usize {
        self.buffers.max(4 * self.head()).max(2 * self.answer.max(self.search_body))
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        for (key, bytes, most) in [
            // The `http` crate holds no longer target.
            ("limits.target", self.target, 63 << 10),
            ("limits.headers", self.headers, 1 << 20),
            ("limits.search_body", self.search_body, 1 << 30),
            ("limits.answer", self.answer, 1 << 30),
        ] {
            require(
                (1..=most).contains(&bytes),
                key,
                format!("must be 1B to {}", size::show(most)),
            )?;
        }
        for (key, span) in [
            ("limits.header_time", self.header_time),
            ("limits.body_stall", self.body_stall),
            ("limits.idle_time", self.idle_time),
        ] {
            require(span >= Duration::from_millis(10), key, "must be at least 10ms")?;
        }
        // Parsing recurses, and must fit a worker's stack.
        require_count(self.json_depth, 512, "limits.json_depth")?;
        require_count(self.connections, 1_000_000, "limits.connections")
    }
}
