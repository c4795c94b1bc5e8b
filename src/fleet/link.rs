//! The connection to a single server or a cluster, with a time-out and a breaker on every call.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{
    AsyncConnectionConfig, Client, FromRedisValue, Pipeline, RedisResult, TlsCertificates,
};
use tokio::time::{Instant, timeout};

use super::Settings;

const FAILURES_TO_REST: u32 = 3;
const REST: Duration = Duration::from_millis(500);
const CONNECT_TIME: Duration = Duration::from_secs(1);

#[derive(Clone)]
enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

#[derive(Default)]
struct Breaker {
    failures: u32,
    resting_until: Option<Instant>,
}

pub struct Link {
    urls: Vec<String>,
    authority: Option<TlsCertificates>,
    timeout: Duration,
    connection: Mutex<Option<Connection>>,
    breaker: Mutex<Breaker>,
    errors: AtomicU64,
}

impl Link {
    pub fn new(urls: &str, settings: &Settings) -> Result<Self, String> {
        let read = |path: &std::path::PathBuf| {
            std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
        };
        let authority = settings.ca_file.as_ref().map(read).transpose()?;
        Ok(Self {
            urls: urls.split(',').map(|url| url.trim().to_owned()).collect(),
            authority: authority
                .map(|pem| TlsCertificates { client_tls: None, root_cert: Some(pem) }),
            timeout: settings.timeout,
            connection: Mutex::default(),
            breaker: Mutex::default(),
            errors: AtomicU64::new(0),
        })
    }

    /// Makes a new connection, and keeps the old one if it can't. No error names a password.
    pub async fn connect(&self) -> Result<(), String> {
        let mut failure = String::new();
        for url in &self.urls {
            match timeout(CONNECT_TIME, self.connect_to(url)).await {
                Ok(Ok(connection)) => {
                    *self.connection.lock() = Some(connection);
                    return Ok(());
                }
                Ok(Err(error)) => failure = error.to_string(),
                Err(_) => failure = "connecting timed out".into(),
            }
        }
        Err(failure)
    }

    pub fn longest_connect(&self) -> Duration {
        CONNECT_TIME * self.urls.len() as u32
    }

    /// The server itself says whether it is part of a cluster.
    async fn connect_to(&self, url: &str) -> RedisResult<Connection> {
        let client = match self.authority.clone() {
            Some(authority) => Client::build_with_tls(url, authority)?,
            None => Client::open(url)?,
        };
        let config = AsyncConnectionConfig::new().set_response_timeout(None);
        let mut single = client.get_multiplexed_async_connection_with_config(&config).await?;
        let about: String = redis::cmd("INFO").arg("cluster").query_async(&mut single).await?;
        if !about.contains("cluster_enabled:1") {
            return Ok(Connection::Single(single));
        }
        // The retries follow a slot that has moved; a shard that is down is not waited for.
        let mut builder = ClusterClient::builder(self.urls.iter().map(String::as_str))
            .retries(2)
            .min_retry_wait(5)
            .max_retry_wait(10)
            .connection_timeout(self.timeout)
            .response_timeout(self.timeout);
        if let Some(authority) = self.authority.clone() {
            builder = builder.certs(authority);
        }
        Ok(Connection::Cluster(builder.build()?.get_async_connection().await?))
    }

    /// A cluster's connection finds its way to new primaries by itself.
    pub fn mends_itself(&self) -> bool {
        matches!(*self.connection.lock(), Some(Connection::Cluster(_)))
    }

    /// Every key in the pipeline must be in one slot.
    pub async fn call<T: FromRedisValue>(&self, commands: &Pipeline) -> Result<T, String> {
        let connection = self.connection.lock().clone().ok_or("not connected")?;
        let answer = async {
            match connection {
                Connection::Single(mut connection) => commands.query_async(&mut connection).await,
                Connection::Cluster(mut connection) => commands.query_async(&mut connection).await,
            }
        };
        let answer =
            timeout(self.timeout, answer).await.map_err(|_| "it did not answer in time".to_owned());
        answer
            .and_then(|answer| answer.map_err(|error| error.to_string()))
            .inspect_err(|_| _ = self.errors.fetch_add(1, Relaxed))
    }

    /// A call that the proxy can do without: after a few failures in a row, none is made for a while.
    pub async fn try_call<T: FromRedisValue>(&self, commands: &Pipeline) -> Option<T> {
        if self.is_resting() {
            return None;
        }
        let answer = self
            .call(commands)
            .await
            .inspect_err(|cause| tracing::debug!("a call to Redis failed: {cause}"));
        let mut breaker = self.breaker.lock();
        breaker.failures = if answer.is_ok() { 0 } else { breaker.failures.saturating_add(1) };
        if breaker.failures >= FAILURES_TO_REST {
            breaker.resting_until = Some(Instant::now() + REST);
        }
        answer.ok()
    }

    pub fn is_resting(&self) -> bool {
        self.breaker.lock().resting_until.is_some_and(|until| Instant::now() < until)
    }

    pub fn errors(&self) -> u64 {
        self.errors.load(Relaxed)
    }
}

/// A stream's entries, each with its id and its one field's name and value.
pub type Entries = Vec<(String, (String, Vec<u8>))>;

/// The time in a stream entry's id, which is the server's.
pub fn time_of(id: &str) -> crate::time::Time {
    crate::time::Time(id.split('-').next().and_then(|millis| millis.parse().ok()).unwrap_or(0))
}
