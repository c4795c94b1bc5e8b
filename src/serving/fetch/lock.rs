//! The cache lock: of concurrent misses on a key, a leader fetches and the others wait for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::adapters::upstream::UpstreamError;
use crate::domain::cache::{Entry, Stamp};
use crate::domain::query::Key;
use crate::support::reason::Reason;
use crate::support::recent::{Recent, recent};
use crate::support::time::Time;

/// How long after an answer that could not be shared its key's requests take no lock.
const UNSHAREABLE_FOR: Duration = Duration::from_secs(60);
const UNSHAREABLE_KEYS: u64 = 10_000;

/// What a leader tells its waiters.
#[derive(Clone)]
pub enum Outcome {
    Shared(Arc<Entry>, Result<(), Reason>),
    FromFleet(Arc<Entry>),
    Failed(UpstreamError),
    /// The answer is the leader's alone. If it was an error, a stale one may serve instead.
    Private {
        was_error: bool,
    },
}

struct Lock {
    stamp: Stamp,
    outcome: watch::Sender<Option<Outcome>>,
}

type Table = Arc<Mutex<HashMap<Key, Lock>>>;

/// Each leader holds a place at the backend or in its queue, which bounds the number of locks.
pub struct Locks {
    table: Table,
    unshareable_until: Recent<Key, Time>,
    /// Spares the look-up before a backend whose every answer can be shared.
    has_unshareable: AtomicBool,
}

pub enum Role {
    Leader(Leader),
    Waiter(Waiter),
}

/// Dropping it frees the lock, so no waiter can be stranded.
pub struct Leader {
    table: Table,
    key: Key,
    pub(super) stamp: Stamp,
    outcome: watch::Sender<Option<Outcome>>,
}

pub struct Waiter(watch::Receiver<Option<Outcome>>);

impl Default for Locks {
    fn default() -> Self {
        Self {
            table: Table::default(),
            unshareable_until: recent(UNSHAREABLE_KEYS),
            has_unshareable: false.into(),
        }
    }
}

impl Locks {
    /// Waits for the key's leader, unless that began before an event that `is_overtaken` finds.
    pub fn acquire(
        &self,
        key: Key,
        stamp: Stamp,
        is_overtaken: impl FnOnce(Stamp) -> bool,
    ) -> Role {
        let mut table = self.table.lock();
        if let Some(lock) = table.get(&key).filter(|lock| !is_overtaken(lock.stamp)) {
            return Role::Waiter(Waiter(lock.outcome.subscribe()));
        }
        let outcome = watch::Sender::new(None);
        table.insert(key, Lock { stamp, outcome: outcome.clone() });
        Role::Leader(Leader { table: self.table.clone(), key, stamp, outcome })
    }

    pub fn is_unshareable(&self, key: &Key, now: Time) -> bool {
        self.has_unshareable.load(Relaxed)
            && self.unshareable_until.get(key).is_some_and(|until| now < until)
    }

    pub fn note_shareable(&self, key: Key, shareable: bool, now: Time) {
        if !shareable {
            self.has_unshareable.store(true, Relaxed);
            self.unshareable_until.insert(key, now + UNSHAREABLE_FOR);
        } else if self.is_unshareable(&key, now) {
            self.unshareable_until.invalidate(&key);
        }
    }

    pub fn waiters(&self) -> usize {
        self.table.lock().values().map(|lock| lock.outcome.receiver_count()).sum()
    }
}

impl Leader {
    pub fn release(self, outcome: Outcome) {
        let sender = self.outcome.clone();
        // Out of the table first: a waiter that tries again must not find this lock.
        drop(self);
        sender.send_replace(Some(outcome));
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        let mut table = self.table.lock();
        if table.get(&self.key).is_some_and(|lock| lock.outcome.same_channel(&self.outcome)) {
            table.remove(&self.key);
        }
    }
}

impl Waiter {
    /// Takes as long as the fetch does, which the upstream's time-outs bound.
    pub async fn outcome(mut self) -> Outcome {
        let told = self.0.wait_for(Option::is_some).await.ok().and_then(|told| told.clone());
        told.unwrap_or(Outcome::Private { was_error: false })
    }
}
