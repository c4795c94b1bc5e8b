//! The admin API and its dashboard, on a port of its own.

mod dashboard;
mod guard;
mod reports;
mod routes;

use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde::{Deserialize, Serialize};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub use reports::Reporter;
pub use routes::PurgeRequest;

use crate::adapters::forward::Forwarder;
use crate::serving::persist::Saver;
use crate::serving::proxy::Proxy;
use crate::serving::writes::Sweeper;
use crate::support::units::{Invalid, address, require};

const MOST_CONNECTIONS: usize = 256;
const HEADER_TIME: Duration = Duration::from_secs(10);
/// Bounds a client that sends or reads a body slowly. Those that are well reconnect.
const CONNECTION_TIME: Duration = Duration::from_secs(120);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    #[serde(with = "address")]
    pub listen: SocketAddr,
    pub token: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 9090).into(), token: None }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), Invalid> {
        let is_token =
            |token: &String| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        require(
            self.token.as_ref().is_none_or(is_token),
            "admin.token",
            "must be visible ASCII characters, at least one",
        )?;
        let is_placeholder = self.token.as_deref() == Some(HIDDEN_TOKEN);
        require(
            !is_placeholder,
            "admin.token",
            "is what `rafaga check` prints in a token's place",
        )?;
        let is_guarded = self.listen.ip().is_loopback() || self.token.is_some();
        require(is_guarded, "admin.listen", "is not loopback, so admin.token must be set")
    }
}

pub const HIDDEN_TOKEN: &str = "(hidden)";

/// Reads the settings again. It gives the keys that need a restart, or why nothing was changed.
pub type Reload = Box<
    dyn Fn() -> Pin<Box<dyn Future<Output = Result<Vec<String>, String>> + Send>> + Send + Sync,
>;

/// Starts a burst in the demo's traffic, and gives its query; none if enough are under way.
pub type StartBurst = Box<dyn Fn() -> Option<String> + Send + Sync>;

pub struct Admin {
    /// The body of `GET /settings`.
    pub chosen: Arc<arc_swap::ArcSwap<serde_json::Value>>,
    pub proxy: Arc<Proxy>,
    pub reporter: Arc<Reporter>,
    pub sweeper: Arc<Sweeper>,
    pub forwarder: Arc<Forwarder>,
    pub saver: Option<Arc<Saver>>,
    /// Why the node should not be sent traffic, if it should not.
    pub unready: Box<dyn Fn() -> Option<String> + Send + Sync>,
    pub token: Arc<ArcSwapOption<String>>,
    pub reload: Reload,
    /// Only the demo has one.
    pub start_burst: OnceLock<StartBurst>,
}

impl Admin {
    /// Serves until it is dropped.
    pub async fn listen(self: Arc<Self>, listener: TcpListener) {
        let router = routes::router(self);
        let mut connections = JoinSet::new();
        loop {
            while connections.try_join_next().is_some() {}
            if connections.len() >= MOST_CONNECTIONS {
                connections.join_next().await;
            }
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let mut builder = hyper::server::conn::http1::Builder::new();
            builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIME);
            let connection = builder
                .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router.clone()));
            connections.spawn(async move {
                let mut connection = std::pin::pin!(connection);
                if tokio::time::timeout(CONNECTION_TIME, &mut connection).await.is_err() {
                    connection.as_mut().graceful_shutdown();
                    let _ = tokio::time::timeout(CONNECTION_TIME, connection).await;
                }
            });
        }
    }
}
