//! This node's beats, and the others', in a hash beside the log. A node of a release that has no
//! beats never looks there.
//!
//! A beat is also a write. So a node finds out that Redis refuses writes before it has a notice.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::failure::Failure;
use super::link::Link;
use super::roster::{Beat, Review, Roster};
use crate::support::time::Time;

/// Every second poll of the log.
const PERIOD: Duration = Duration::from_millis(150);

pub struct Pulse {
    link: Arc<Link>,
    id: String,
    beat: Beat,
    /// When the last beat began, unless it failed.
    last: Option<Instant>,
    forgotten: Vec<String>,
    pub roster: Roster,
}

impl Pulse {
    pub fn new(
        link: Arc<Link>,
        seat: Option<String>,
        started: Time,
        forget_after: Duration,
    ) -> Self {
        Self {
            link,
            id: format!("{:016x}", fastrand::u64(..)),
            beat: Beat { seat, started, ..Beat::default() },
            last: None,
            forgotten: Vec::new(),
            roster: Roster::new(forget_after),
        }
    }

    pub fn has_left(&self) -> bool {
        self.beat.left && self.last.is_some()
    }

    /// Tells the others that Redis has taken every notice so far, and reads their beats, if that is
    /// due. The notices must have been gathered after the last call ended.
    pub async fn beat(&mut self, wall: Time, leaves: bool) -> Result<Review, Failure> {
        if self.last.is_some_and(|last| last.elapsed() < PERIOD) && leaves == self.beat.left {
            return Ok(Review::default());
        }
        (self.last, self.beat.at, self.beat.left) = (None, wall, leaves);
        let (key, began, mut commands) =
            (self.link.beside_log("nodes"), Instant::now(), redis::pipe());
        let json = serde_json::to_vec(&self.beat).unwrap_or_default();
        commands.cmd("HSET").arg(&key).arg(&self.id).arg(json).ignore();
        if !self.forgotten.is_empty() {
            commands.cmd("HDEL").arg(&key).arg(std::mem::take(&mut self.forgotten)).ignore();
        }
        let (fields,): (Vec<(String, Vec<u8>)>,) =
            self.link.call(commands.cmd("HGETALL").arg(&key)).await?;
        (self.last, self.beat.count) = (Some(began), self.beat.count + 1);

        // One that can't be read is a node that is never heard.
        let others = fields.into_iter().filter(|(id, _)| *id != self.id);
        let beats =
            others.map(|(id, json)| (id, serde_json::from_slice(&json).unwrap_or_default()));
        self.roster.read(beats, began, wall);
        let mut review = self.roster.review(&self.beat);
        self.forgotten = std::mem::take(&mut review.forgotten);
        Ok(review)
    }
}

/// What a restart of this node would have in common with it, if that can be known.
pub fn seat(listen: SocketAddr) -> Option<String> {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").ok()?;
    (listen.port() != 0).then(|| format!("{} {listen}", host.trim()))
}
