//! The connection to a primary or a cluster, with a time-out and a breaker on every call.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use redis::{FromRedisValue, Pipeline};
use tokio::time::{Instant, sleep, timeout};

use super::Settings;
use super::access::{self, Access};
use super::failure::Failure;
use super::locator::{Address, Connection, Locator};

const FAILURES_TO_REST: u32 = 3;
const REST: Duration = Duration::from_millis(500);
const SENTINEL_PERIOD: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Breaker {
    failures: u32,
    next_refresh_at: Option<Instant>,
}

#[derive(Clone, Copy)]
enum Lane {
    Log,
    Rest,
}

pub struct Link {
    locator: Locator,
    /// What every key in Redis starts with.
    prefix: String,
    timeout: Duration,
    connection: Mutex<Option<Connection>>,
    access: Mutex<Access>,
    breaker: Mutex<Breaker>,
    errors: AtomicU64,
}

impl Link {
    pub fn new(urls: &str, prefix: String, settings: &Settings) -> Result<Self, String> {
        Ok(Self {
            locator: Locator::new(urls, settings)?,
            prefix,
            timeout: settings.timeout,
            connection: Mutex::default(),
            access: Mutex::default(),
            breaker: Mutex::default(),
            errors: AtomicU64::new(0),
        })
    }

    pub fn prefix(&self) -> &str {
        &self.prefix
    }

    /// Makes a new connection, and keeps the old one if it can't.
    pub async fn connect(&self) -> Result<(), Failure> {
        let found = self.locator.find().await;
        self.access.lock().note_connection(found.as_ref().err());
        *self.connection.lock() = Some(found?);
        Ok(())
    }

    pub fn longest_connect(&self) -> Duration {
        self.locator.longest_search()
    }

    /// A primary that the Sentinels have replaced, and can't reach, goes on taking writes. So no
    /// failure would make this node leave it. Goes on for as long as it is polled.
    pub async fn follow_sentinels(&self) {
        loop {
            sleep(SENTINEL_PERIOD).await;
            let Some(here) = self.named_primary() else { continue };
            if let Ok(found) = self.locator.find().await
                && matches!(&found, Connection::Single { named: Some(there), .. } if *there != here)
            {
                *self.connection.lock() = Some(found);
                self.access.lock().note_connection(None);
            }
        }
    }

    fn named_primary(&self) -> Option<Address> {
        match &*self.connection.lock() {
            Some(Connection::Single { named, .. }) => named.clone(),
            _ => None,
        }
    }

    /// A cluster's connection finds its way to new primaries by itself.
    pub fn is_cluster(&self) -> bool {
        matches!(*self.connection.lock(), Some(Connection::Cluster { .. }))
    }

    /// Finds out what the user may not do, on a new connection and after a call has failed.
    pub async fn check_access(&self) -> Result<(), Failure> {
        if self.access.lock().is_due() {
            // In the log's slot, so that it needs no other shard.
            let check = access::check(&self.beside_log("check"), self.is_cluster());
            match self.send::<()>(Lane::Log, &check).await {
                Err(failure @ Failure::Unreachable(_)) => return Err(failure),
                outcome => self.access.lock().note_check(outcome.err()),
            }
        }
        Ok(())
    }

    pub fn denial(&self) -> Option<String> {
        self.access.lock().denial().map(str::to_owned)
    }

    pub fn is_denied(&self) -> bool {
        self.access.lock().denial().is_some()
    }

    pub fn log_key(&self) -> String {
        format!("{}:log", self.prefix)
    }

    /// A key in the log's slot of a cluster.
    pub fn beside_log(&self, name: &str) -> String {
        format!("{}:{{{}}}:{name}", self.prefix, self.log_key())
    }

    /// A call of the task that follows the log, with all its commands on one key.
    pub async fn call<T: FromRedisValue>(&self, commands: &mut Pipeline) -> Result<T, Failure> {
        let answer = self.send(Lane::Log, self.as_one(commands)).await;
        answer.inspect_err(|failure| self.access.lock().note(failure))
    }

    /// A call that the proxy can do without: after a few failures in a row, none is made for a
    /// while. Every key must be in one slot.
    pub async fn try_call<T: FromRedisValue>(&self, commands: &mut Pipeline) -> Option<T> {
        if self.is_resting() {
            return None;
        }
        let answer = self.send(Lane::Rest, self.as_one(commands)).await.inspect_err(|failure| {
            tracing::debug!("a call failed: {failure}");
            self.access.lock().note(failure);
        });
        let mut breaker = self.breaker.lock();
        breaker.failures = if answer.is_ok() { 0 } else { breaker.failures.saturating_add(1) };
        if breaker.failures >= FAILURES_TO_REST {
            breaker.next_refresh_at = Some(Instant::now() + REST);
        }
        answer.ok()
    }

    /// In a slot that migrates, `ASKING` admits one command or one transaction. A user who may
    /// lack `MULTI` is better off with the log than without.
    fn as_one<'a>(&self, commands: &'a mut Pipeline) -> &'a Pipeline {
        let is_transaction = commands.len() > 1 && self.is_cluster() && !self.is_denied();
        if is_transaction { commands.atomic() } else { commands }
    }

    async fn send<T: FromRedisValue>(&self, lane: Lane, commands: &Pipeline) -> Result<T, Failure> {
        let unreachable = |cause: &str| Failure::Unreachable(cause.into());
        let connection = self.connection.lock().clone();
        let connection = connection.ok_or_else(|| unreachable("not connected"))?;
        let answer = async {
            match (connection, lane) {
                (Connection::Single { mut server, .. }, _) => {
                    commands.query_async(&mut server).await
                }
                (Connection::Cluster { log: mut cluster, .. }, Lane::Log)
                | (Connection::Cluster { rest: mut cluster, .. }, Lane::Rest) => {
                    commands.query_async(&mut cluster).await
                }
            }
        };
        let answer = match timeout(self.timeout, answer).await {
            Ok(answer) => answer.map_err(Failure::from),
            Err(_) => Err(unreachable("it did not answer in time")),
        };
        answer.inspect_err(|_| _ = self.errors.fetch_add(1, Relaxed))
    }

    pub fn is_resting(&self) -> bool {
        self.breaker.lock().next_refresh_at.is_some_and(|until| Instant::now() < until)
    }

    pub fn errors(&self) -> u64 {
        self.errors.load(Relaxed)
    }
}

/// A stream's entries, each with its id and its one field's name and value.
pub type Entries = Vec<(String, (String, Vec<u8>))>;

/// The time in a stream entry's id, which is the server's.
pub fn time_of(id: &str) -> crate::support::time::Time {
    crate::support::time::Time(
        id.split('-').next().and_then(|millis| millis.parse().ok()).unwrap_or(0),
    )
}
