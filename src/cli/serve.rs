//! `rafaga serve`.

use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::node::Node;
use super::{Failure, cgroup, logging, print, runtime, settings};
use crate::config::{Config, Loaded, Sources};
use crate::support::time::Clock;
use crate::support::units::{size, span};

pub fn run(args: &settings::Args) -> Result<(), Failure> {
    let sources = args.sources();
    let loaded = sources.load()?;
    host(&loaded, async {
        let signals = Signals::new()?;
        let node = start(sources, &loaded).await?;
        signals.obey(node).await;
        Ok(())
    })
}

/// Runs `serving` with the logs, threads and file limit that the settings call for.
pub fn host(
    loaded: &Loaded,
    serving: impl Future<Output = Result<(), Failure>>,
) -> Result<(), Failure> {
    let _logs = logging::start(&loaded.config.log);
    let too_large = cgroup::warning(&loaded.config);
    loaded.warnings.iter().chain(&too_large).for_each(|warning| tracing::warn!("{warning}"));
    // Each client may need a connection to the backend too.
    let files = 2 * loaded.config.limits.connections as u64 + 1024;
    if let Err(error) = rlimit::increase_nofile_limit(files) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
    let runtime = runtime(loaded.config.threads)?;
    let outcome = runtime.block_on(serving);
    runtime.shutdown_timeout(Duration::from_secs(1));
    outcome
}

pub async fn start(sources: Sources, loaded: &Loaded) -> Result<Node, Failure> {
    let node = Node::start(sources, loaded, Clock::system()).await?;
    print(&banner(&node, &loaded.config))?;
    Ok(node)
}

pub fn proxy_url(node: &Node, config: &Config) -> String {
    format!("{}://{}", if config.tls.cert.is_some() { "https" } else { "http" }, node.address)
}

fn banner(node: &Node, config: &Config) -> String {
    let lifetimes =
        [config.statics.refresh, config.burst.refresh, config.dynamic.ttl].map(span::show);
    let [fixed, burst, dynamic] = lifetimes;
    let lines = [
        format!("rafaga {}", env!("CARGO_PKG_VERSION")),
        format!("  proxy     {}", proxy_url(node, config)),
        format!("  admin     http://{}", node.admin_address),
        format!(
            "  upstream  {} ({})",
            config.upstream.url_names().join(", "),
            config.engine.as_str()
        ),
        format!("  memory    {}", size::show(config.memory)),
        format!("  lifetimes static {fixed}, burst {burst}, dynamic {dynamic}"),
    ];
    let shadow =
        "  shadow    clients get the backend's answers; see `rafaga stats` and `rafaga advise`\n";
    lines.join("\n") + "\n" + if config.shadow { shadow } else { "" }
}

/// Made before the server starts, so that no signal meets its default action.
pub struct Signals {
    hang_up: Signal,
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub fn new() -> Result<Self, Failure> {
        let listen = |kind| {
            signal(kind)
                .map_err(|error| Failure::Other(format!("cannot listen for signals: {error}")))
        };
        Ok(Self {
            hang_up: listen(SignalKind::hangup())?,
            terminate: listen(SignalKind::terminate())?,
            interrupt: listen(SignalKind::interrupt())?,
        })
    }

    /// Returns when the server has stopped. A second Ctrl-C ends the wait for that.
    pub async fn obey(mut self, node: Node) {
        loop {
            tokio::select! {
                _ = self.hang_up.recv() => node.reload().await,
                _ = self.terminate.recv() => break,
                _ = self.interrupt.recv() => break,
            }
        }
        tracing::info!("shutting down");
        tokio::select! {
            () = node.shut_down() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
