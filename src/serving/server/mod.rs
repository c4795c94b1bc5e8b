//! The listener, TLS and clients' connections. Each request goes to the proxy.
//!
//! Connections are bounded in number and in the memory that they hold, and one
//! whose client stalls is closed.

mod batching;
mod budget;
mod client;
mod connection;
mod escaping;
mod holding;
mod linger;
mod scanner;
mod socket;
mod tcp;
mod tls;
mod watchdog;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::sync::Semaphore;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use escaping::Escaping;
pub use scanner::Scanner;
pub use tcp::{Listener, bind};
pub use tls::TlsSettings;

use crate::adapters::telemetry::BuffersReport;
use crate::serving::proxy::Proxy;
use crate::support::limits::Limits;
use budget::Budget;

/// Accepting fails mostly for want of file descriptors, which takes a moment to pass.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// A connection keeps the ones that it began with.
pub struct Settings {
    pub limits: Limits,
    pub tls: Option<TlsAcceptor>,
}

pub struct Server {
    settings: ArcSwap<Settings>,
    budget: Budget,
    proxy: Arc<Proxy>,
    stopping: CancellationToken,
}

impl Server {
    pub fn new(settings: Settings, proxy: Arc<Proxy>, stopping: CancellationToken) -> Self {
        let budget = Budget::default();
        budget.set_limit(settings.limits.buffer_budget());
        Self { settings: ArcSwap::from_pointee(settings), budget, proxy, stopping }
    }

    pub fn configure(&self, settings: Settings) {
        self.budget.set_limit(settings.limits.buffer_budget());
        self.settings.store(Arc::new(settings));
    }

    pub fn buffers(&self) -> BuffersReport {
        self.budget.report()
    }

    /// Serves until it is stopped, and then until the requests and `background` work under way end.
    pub async fn listen(self: Arc<Self>, mut listener: Listener, background: TaskTracker) {
        let room = Arc::new(Semaphore::new(self.settings.load().limits.connections));
        let connections = TaskTracker::new();
        let accept = async {
            while let Ok(place) = room.clone().acquire_owned().await {
                match listener.accept().await {
                    Ok((stream, peer)) => {
                        let server = self.clone();
                        connections.spawn(async move {
                            connection::run(stream, peer.ip(), server).await;
                            drop(place);
                        });
                    }
                    Err(error) => {
                        tracing::warn!("cannot accept a connection: {error}");
                        tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                    }
                }
            }
        };
        self.stopping.run_until_cancelled(async { tokio::join!(accept, self.budget.run()) }).await;
        drop(listener);

        connections.close();
        background.close();
        let drained = async {
            connections.wait().await;
            background.wait().await;
        };
        let patience = self.settings.load().limits.drain_time;
        if tokio::time::timeout(patience, drained).await.is_err() {
            tracing::warn!(connections = connections.len(), "gave up waiting for connections");
        }
    }
}

#[cfg(test)]
mod tests;
