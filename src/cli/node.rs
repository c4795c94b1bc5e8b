//! A running proxy with its admin API: starting, reloading and stopping it.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};
use tokio::net::TcpListener;
use tokio::sync::Mutex;
use tokio::task::JoinHandle;
use tokio_util::task::AbortOnDropHandle;

use super::Failure;
use super::services::Services;
use crate::admin::Admin;
use crate::config::{Config, Loaded, Sources};
use crate::serving::server::{self, Listener};
use crate::support::time::Clock;

pub struct Node {
    pub services: Arc<Services>,
    pub address: SocketAddr,
    pub admin_address: SocketAddr,
    pub admin: Arc<Admin>,
    reloader: Arc<Reloader>,
    listening: JoinHandle<()>,
    _admin_listening: AbortOnDropHandle<()>,
    _in_fleet: AbortOnDropHandle<()>,
}

struct Reloader {
    sources: Sources,
    /// The sources but for `--shadow`, if the file may yet end that.
    unshadowed: Option<Sources>,
    chosen: Arc<ArcSwap<serde_json::Value>>,
    running: Mutex<Config>,
    services: Arc<Services>,
    token: Arc<ArcSwapOption<String>>,
}

impl Node {
    /// With a manual clock, the caller also makes the proxy's ticks.
    pub async fn start(sources: Sources, loaded: &Loaded, clock: Clock) -> Result<Self, Failure> {
        let config = &loaded.config;
        loaded.require_upstream()?;
        let prepared = loaded.prepare()?;
        let (listener, address) = bind(config.listen, "--listen", Listener::new)?;
        let (admin_listener, admin_address) = bind(config.admin.listen, "--admin", Ok)?;

        let is_live = matches!(clock, Clock::System { .. });
        // Clients that come meanwhile wait in the listener's queue, and then meet a warm cache.
        let services =
            Arc::new(Services::start(config, prepared, clock).await.map_err(Failure::Other)?);
        if is_live {
            tokio::spawn(services.clone().run());
        }
        let token = Arc::new(ArcSwapOption::from_pointee(config.admin.token.clone()));
        let running = Mutex::new(config.clone());
        let chosen = Arc::new(ArcSwap::from_pointee(loaded.chosen()));
        let unshadowed = without_shadow_flag(&sources).filter(|others| !ends_shadow(others));
        let reloader = Arc::new(Reloader {
            sources,
            unshadowed,
            chosen: chosen.clone(),
            running,
            services: services.clone(),
            token: token.clone(),
        });
        let admin = Arc::new(Admin {
            start_burst: Default::default(),
            chosen,
            proxy: services.proxy.clone(),
            reporter: services.reporter.clone(),
            sweeper: services.sweeper.clone(),
            forwarder: services.forwarder.clone(),
            saver: services.saver.clone(),
            unready: Box::new({
                let services = services.clone();
                move || services.unready()
            }),
            token,
            reload: Box::new({
                let reloader = reloader.clone();
                move || Box::pin(reloader.clone().reload())
            }),
        });
        Ok(Self {
            listening: tokio::spawn(
                services.server.clone().listen(listener, services.background.clone()),
            ),
            _admin_listening: AbortOnDropHandle::new(tokio::spawn(
                admin.clone().listen(admin_listener),
            )),
            _in_fleet: AbortOnDropHandle::new(tokio::spawn(services.clone().run_fleet())),
            admin,
            services,
            address,
            admin_address,
            reloader,
        })
    }

    /// The outcome goes to the log.
    pub async fn reload(&self) {
        let _ = self.reloader.clone().reload().await;
    }

    /// Takes no new connection, answers the requests that are under way, and saves.
    pub async fn shut_down(self) {
        self.services.stopping.cancel();
        let _ = self.listening.await;
        self.services.invalidator.shut_down().await;
        self.services.save().await;
        self.services.telemetry.close_access_log();
    }
}

impl Reloader {
    async fn reload(self: Arc<Self>) -> Result<Vec<String>, String> {
        // A task of its own, so that an admin client that leaves can't stop it half done.
        let outcome =
            tokio::spawn(self.apply()).await.unwrap_or_else(|error| Err(error.to_string()));
        match &outcome {
            Ok(fixed) if fixed.is_empty() => tracing::info!("reloaded the settings"),
            Ok(fixed) => tracing::warn!(
                "reloaded the settings, but these need a restart: {}",
                fixed.join(", ")
            ),
            Err(cause) => tracing::error!("keeping the old settings: {cause}"),
        }
        outcome
    }

    async fn apply(self: Arc<Self>) -> Result<Vec<String>, String> {
        let mut running = self.running.lock().await;
        let (sources, unshadowed, old) =
            (self.sources.clone(), self.unshadowed.clone(), running.clone());
        let read = tokio::task::spawn_blocking(move || {
            let mut loaded = unshadowed.filter(ends_shadow).unwrap_or(sources).load()?;
            let fixed = loaded.config.keep_fixed(&old);
            // The address that we are still bound to decides whether a token is needed.
            loaded
                .config
                .admin
                .validate()
                .map_err(|invalid| loaded.blame(invalid.key, &invalid.problem))?;
            loaded.require_upstream()?;
            let is_same_backend = loaded.config.upstream.overlaps(&old.upstream.url_names());
            if old.fleet.url.is_some() && !is_same_backend {
                return Err(
                    loaded.blame("upstream.urls", "in a fleet, another backend needs a restart")
                );
            }
            loaded.prepare().map(|prepared| (loaded.chosen(), loaded.config, prepared, fixed))
        });
        let (chosen, config, prepared, fixed) =
            read.await.map_err(|error| error.to_string())?.map_err(|error| error.to_string())?;
        self.services.configure(&config, prepared).await?;
        self.token.store(config.admin.token.clone().map(Arc::new));
        self.chosen.store(Arc::new(chosen));
        *running = config;
        Ok(fixed)
    }
}

fn without_shadow_flag(sources: &Sources) -> Option<Sources> {
    let mut others = sources.clone();
    others.flags.retain(|(_, key, _)| key != "shadow");
    (others.flags.len() < sources.flags.len()).then_some(others)
}

/// A flag can't be taken back, so a `shadow = false` that is added to the file beats it.
fn ends_shadow(others: &Sources) -> bool {
    others.load().is_ok_and(|loaded| loaded.is_set("shadow") && !loaded.config.shadow)
}

fn bind<L>(
    address: SocketAddr,
    flag: &str,
    wrap: fn(TcpListener) -> io::Result<L>,
) -> Result<(L, SocketAddr), Failure> {
    let bound = server::bind(address).and_then(|listener| {
        let address = listener.local_addr()?;
        Ok((wrap(listener)?, address))
    });
    bound.map_err(|error| {
        Failure::Other(format!(
            "cannot listen on {address}: {error}; choose another address with {flag}"
        ))
    })
}
