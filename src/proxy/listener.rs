//! Accepting connections, up to a bound, and draining them at the end.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use super::Proxy;

/// Accepting fails mostly for want of file descriptors, which takes a moment to pass.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

impl Proxy {
    /// Serves until [`Proxy::stop`], and then until the requests under way are answered.
    pub async fn listen(self: Arc<Self>, listener: TcpListener) {
        let room = Arc::new(Semaphore::new(self.setup().settings.limits.connections));
        let connections = TaskTracker::new();
        let accept = async {
            while let Ok(place) = room.clone().acquire_owned().await {
                match listener.accept().await {
                    Ok((stream, peer)) => {
                        let connection = self.clone().serve_connection(stream, peer.ip());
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
        self.tasks.close();
        let drained = async {
            connections.wait().await;
            self.tasks.wait().await;
        };
        let patience = self.setup().settings.limits.drain_time;
        if tokio::time::timeout(patience, drained).await.is_err() {
            tracing::warn!(connections = connections.len(), "gave up waiting for connections");
        }
    }

    pub fn stop(&self) {
        self.stopping.cancel();
    }
}
