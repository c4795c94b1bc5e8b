//! Fetches under way, so that concurrent misses on a key share one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::Entry;
use super::trust::recent;
use crate::cache::Stamp;
use crate::query::Key;
use crate::reason::Reason;
use crate::time::Time;
use crate::upstream::UpstreamError;

/// How long after an answer that could not be shared its key's requests go alone.
const ALONE_FOR: Duration = Duration::from_secs(60);
const ALONE_KEYS: u64 = 10_000;

/// What a fetch tells those who waited for it.
#[derive(Clone)]
pub enum Landing {
    Shared(Arc<Entry>, Result<(), Reason>),
    Fleet(Arc<Entry>),
    Failed(UpstreamError),
    /// The answer is the leader's alone. If it was an error, a stale one may serve instead.
    Private {
        was_error: bool,
    },
}

struct Flight {
    stamp: Stamp,
    landing: watch::Sender<Option<Landing>>,
}

type Board = Arc<Mutex<HashMap<Key, Flight>>>;

/// Each flight holds a place at the backend or in its queue, which bounds their number.
pub struct Flights {
    board: Board,
    alone_until: moka::sync::Cache<Key, Time>,
    /// Spares the look-up before a backend whose every answer can be shared.
    has_any_alone: AtomicBool,
}

pub enum Seat {
    Lead(Lead),
    Wait(Wait),
}

/// Dropping it ends the flight, so no waiter can be stranded.
pub struct Lead {
    board: Board,
    key: Key,
    pub stamp: Stamp,
    landing: watch::Sender<Option<Landing>>,
}

pub struct Wait(watch::Receiver<Option<Landing>>);

impl Default for Flights {
    fn default() -> Self {
        Self {
            board: Board::default(),
            alone_until: recent(ALONE_KEYS),
            has_any_alone: false.into(),
        }
    }
}

impl Flights {
    /// Joins the key's flight, unless that began before an event that `is_overtaken` finds.
    pub fn board(&self, key: Key, stamp: Stamp, is_overtaken: impl FnOnce(Stamp) -> bool) -> Seat {
        let mut board = self.board.lock();
        if let Some(flight) = board.get(&key).filter(|flight| !is_overtaken(flight.stamp)) {
            return Seat::Wait(Wait(flight.landing.subscribe()));
        }
        let landing = watch::Sender::new(None);
        board.insert(key, Flight { stamp, landing: landing.clone() });
        Seat::Lead(Lead { board: self.board.clone(), key, stamp, landing })
    }

    pub fn goes_alone(&self, key: &Key, now: Time) -> bool {
        self.has_any_alone.load(Relaxed)
            && self.alone_until.get(key).is_some_and(|until| now < until)
    }

    pub fn note_shareable(&self, key: Key, shareable: bool, now: Time) {
        if !shareable {
            self.has_any_alone.store(true, Relaxed);
            self.alone_until.insert(key, now + ALONE_FOR);
        } else if self.goes_alone(&key, now) {
            self.alone_until.invalidate(&key);
        }
    }

    /// The number of requests that are waiting for another's fetch.
    pub fn waiters(&self) -> usize {
        self.board.lock().values().map(|flight| flight.landing.receiver_count()).sum()
    }
}

impl Lead {
    pub fn land(self, landing: Landing) {
        let sender = self.landing.clone();
        // Off the board first: a waiter that boards again must not find this flight.
        drop(self);
        sender.send_replace(Some(landing));
    }
}

impl Drop for Lead {
    fn drop(&mut self) {
        let mut board = self.board.lock();
        if board.get(&self.key).is_some_and(|flight| flight.landing.same_channel(&self.landing)) {
            board.remove(&self.key);
        }
    }
}

impl Wait {
    /// As long as the fetch takes, which the upstream's time-outs bound.
    pub async fn landing(mut self) -> Landing {
        let landing =
            self.0.wait_for(Option::is_some).await.ok().and_then(|landing| landing.clone());
        landing.unwrap_or(Landing::Private { was_error: false })
    }
}
