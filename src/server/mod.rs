//! The listener, TLS and clients' connections. Each request goes to the proxy.
//!
//! Connections are bounded in number, and one whose client stalls is closed.

mod connection;
mod escaping;
mod linger;
mod scanner;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use connection::Settings;
pub use escaping::Escaping;
pub use scanner::Scanner;
pub use tls::TlsSettings;

use crate::proxy::Proxy;

/// Accepting fails mostly for want of file descriptors, which takes a moment to pass.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub struct Server {
    settings: ArcSwap<Settings>,
    proxy: Arc<Proxy>,
    stopping: CancellationToken,
}

impl Server {
    pub fn new(settings: Settings, proxy: Arc<Proxy>, stopping: CancellationToken) -> Self {
        Self { settings: ArcSwap::from_pointee(settings), proxy, stopping }
    }

    pub fn configure(&self, settings: Settings) {
        self.settings.store(Arc::new(settings));
    }

    /// Serves until it is stopped, and then until the requests and `background` work under way end.
    pub async fn listen(self: Arc<Self>, listener: TcpListener, background: TaskTracker) {
        let room = Arc::new(Semaphore::new(self.settings.load().limits.connections));
        let connections = TaskTracker::new();
        let accept = async {
            while let Ok(place) = room.clone().acquire_owned().await {
                match listener.accept().await {
                    Ok((stream, peer)) => {
                        let (settings, proxy) = (self.settings.load_full(), self.proxy.clone());
                        let connection = connection::run(
                            stream,
                            peer.ip(),
                            settings,
                            proxy,
                            self.stopping.clone(),
                        );
                        connections.spawn(async move {
                            connection.await;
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
        self.stopping.run_until_cancelled(accept).await;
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
