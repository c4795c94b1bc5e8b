//! The wiring: making the services from the lowest up, and handing each its part of the settings.
//!
//! No module is ever given this, and it listens on no socket.

use std::sync::Arc;

use bytes::Bytes;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::adapters::fleet::Fleet;
use crate::adapters::forward::Forwarder;
use crate::adapters::snapshot::Folder;
use crate::adapters::telemetry::Telemetry;
use crate::adapters::upstream::Buffers;
use crate::admin::Reporter;
use crate::config::{Config, Prepared};
use crate::domain::cache::Cache;
use crate::serving::advice::{self, Advisor};
use crate::serving::audit::{self, Auditor, Noises, Spellings};
use crate::serving::fetch::{self, Cooler, Credentials, Fetcher, SharedTier};
use crate::serving::persist::{self, Saver};
use crate::serving::proxy::{self, Proxy};
use crate::serving::refresh::{self, HotSet, Preloader, Refresher};
use crate::serving::server::Server;
use crate::serving::writes::{self, Follower, Inquiry, Invalidator, Probe, Sweeper, Watch, Writes};
use crate::support::time::Clock;

pub struct Services {
    pub server: Arc<Server>,
    pub proxy: Arc<Proxy>,
    pub reporter: Arc<Reporter>,
    pub saver: Option<Arc<Saver>>,
    pub refresher: Arc<Refresher>,
    pub cooler: Cooler,
    preloader: Arc<Preloader>,
    hot_set: Option<HotSet>,
    spellings: Arc<Spellings>,
    auditor: Arc<Auditor>,
    advisor: Arc<Advisor>,
    fetcher: Arc<Fetcher>,
    inquiry: Arc<Inquiry>,
    probe: Arc<Probe>,
    pub follower: Arc<Follower>,
    pub sweeper: Arc<Sweeper>,
    pub watch: Arc<Watch>,
    pub invalidator: Arc<Invalidator>,
    pub forwarder: Arc<Forwarder>,
    pub telemetry: Arc<Telemetry>,
    cache: Arc<Cache>,
    resident: Buffers,
    clock: Clock,
    /// Fetches and writes, which outlive the request that began them.
    pub background: TaskTracker,
    pub stopping: CancellationToken,
}

/// For large bodies on their way, and for those that are stored. Past the second, a large answer is
/// not stored: too many evicted ones are still being sent.
fn buffer_sizes(config: &Config) -> (usize, usize) {
    let memory = config.cache().budget as usize;
    let transit = (memory / 8).max(2 * config.limits.answer.max(config.limits.search_body));
    (transit, memory + transit)
}

impl Services {
    /// Restores the saved state, and starts to preload.
    pub async fn start(config: &Config, prepared: Prepared, clock: Clock) -> Result<Self, String> {
        let (background, stopping) = (TaskTracker::new(), CancellationToken::new());
        let (transit, resident) = buffer_sizes(config);
        let resident = Buffers::new(resident);

        let cache = Arc::new(Cache::new(&config.cache(), clock.now()));
        let folder = config.state.dir.as_deref().map(Folder::open).transpose()?.map(Arc::new);
        let fleet =
            Fleet::new(&config.fleet, &config.upstream.url_names(), config.listen)?.map(Arc::new);
        let telemetry = Arc::new(Telemetry::new(clock.clone()));
        telemetry.configure(config.log.access.as_deref(), config.log.hide_queries)?;
        let forwarder =
            Arc::new(Forwarder::new(prepared.backend, Buffers::new(transit), telemetry.clone()));

        let invalidator = Arc::new(Invalidator::new(folder.clone(), fleet.clone(), clock.clone()));
        let ledger = invalidator.ledger.clone();
        ledger.configure(config.invalidation_policy(), clock.now());
        let probe = Arc::new(Probe::new(config.watch.header_map(), forwarder.clone()));
        let watch = Arc::new(Watch::new(
            config.watch.clone(),
            invalidator.clone(),
            probe.clone(),
            clock.clone(),
        ));
        let sweeper = Arc::new(Sweeper::new(cache.clone(), invalidator.clone(), clock.clone()));
        let inquiry = Arc::new(Inquiry::new(probe.clone(), ledger.clone(), clock.clone()));
        let follower = Arc::new(Follower::new(
            invalidator.clone(),
            probe.clone(),
            clock.clone(),
            stopping.clone(),
        ));
        let uses = writes::Uses {
            invalidator: invalidator.clone(),
            forwarder: forwarder.clone(),
            inquiry: inquiry.clone(),
            follower: follower.clone(),
            telemetry: telemetry.clone(),
            background: background.clone(),
            clock: clock.clone(),
        };
        let writes = Writes::new(probe.clone(), uses);

        let credentials = Arc::new(Credentials::new(invalidator.clone(), clock.clone()));
        let shared_tier = fleet.clone().map(|fleet| {
            Arc::new(SharedTier::new(
                fleet,
                cache.clone(),
                invalidator.clone(),
                resident.clone(),
                clock.clone(),
            ))
        });
        let uses = fetch::Uses {
            cache: cache.clone(),
            forwarder: forwarder.clone(),
            ledger: ledger.clone(),
            credentials: credentials.clone(),
            inquiry: inquiry.clone(),
            shared_tier: shared_tier.clone(),
            telemetry: telemetry.clone(),
            resident: resident.clone(),
            background: background.clone(),
            clock: clock.clone(),
        };
        let fetcher = Arc::new(Fetcher::new(config.fetch(), uses));

        let uses = refresh::Uses {
            cache: cache.clone(),
            fetcher: fetcher.clone(),
            credentials: credentials.clone(),
            ledger: ledger.clone(),
            forwarder: forwarder.clone(),
            telemetry: telemetry.clone(),
            background: background.clone(),
            clock: clock.clone(),
        };
        let refresher = Arc::new(Refresher::new(config.refresh, uses));
        let preloader = Preloader::new(
            cache.clone(),
            fetcher.clone(),
            ledger.clone(),
            fleet.clone(),
            clock.clone(),
        );
        let hot_set = fleet.clone().zip(shared_tier).map(|(fleet, tier)| {
            HotSet::new(fleet, tier, cache.clone(), forwarder.clone(), clock.clone())
        });
        let uses = persist::Uses {
            watch: watch.clone(),
            cache: cache.clone(),
            invalidator: invalidator.clone(),
            fetcher: fetcher.clone(),
            forwarder: forwarder.clone(),
            fleet: fleet.clone(),
            telemetry: telemetry.clone(),
            resident: resident.clone(),
            clock: clock.clone(),
        };
        let saver = folder.map(|folder| Arc::new(Saver::new(folder, config.state.interval, uses)));

        let noises = Arc::new(Noises::default());
        let spellings = Spellings::new(
            noises.clone(),
            cache.clone(),
            ledger.clone(),
            forwarder.clone(),
            background.clone(),
            clock.clone(),
        );
        let spellings = Arc::new(spellings);
        let auditor = Arc::new(Auditor::new(audit::Uses {
            cache: cache.clone(),
            forwarder: forwarder.clone(),
            refresher: refresher.clone(),
            noises: noises.clone(),
            telemetry: telemetry.clone(),
            background: background.clone(),
        }));
        let uses = advice::Uses {
            auditor: auditor.clone(),
            noises,
            cache: cache.clone(),
            probe: probe.clone(),
            ledger: ledger.clone(),
            forwarder: forwarder.clone(),
            telemetry: telemetry.clone(),
            background: background.clone(),
            clock: clock.clone(),
        };
        let advisor = Arc::new(Advisor::new(config.advice(), uses));

        let uses = proxy::Uses {
            forwarder: forwarder.clone(),
            fetcher: fetcher.clone(),
            refresher: refresher.clone(),
            writes: Arc::new(writes),
            auditor: auditor.clone(),
            advisor: advisor.clone(),
            fleet: fleet.clone(),
            telemetry: telemetry.clone(),
            clock: clock.clone(),
        };
        let proxy = Proxy::new(
            &config.http,
            cache.clone(),
            ledger.clone(),
            credentials,
            spellings.clone(),
            uses,
            stopping.clone(),
        );
        let proxy = Arc::new(proxy);
        let server = Arc::new(Server::new(prepared.server, proxy.clone(), stopping.clone()));
        let reporter = Reporter {
            server: server.clone(),
            cache: cache.clone(),
            telemetry: telemetry.clone(),
            forwarder: forwarder.clone(),
            ledger: ledger.clone(),
            watch: watch.clone(),
            spellings: spellings.clone(),
            auditor: auditor.clone(),
            advisor: advisor.clone(),
            fetcher: fetcher.clone(),
            fleet,
            started: clock.now(),
            clock: clock.clone(),
        };
        let services = Self {
            server,
            proxy,
            reporter: Arc::new(reporter),
            saver,
            refresher,
            cooler: Cooler { cache: cache.clone(), clock: clock.clone() },
            preloader: Arc::new(preloader),
            hot_set,
            spellings,
            auditor,
            advisor,
            fetcher,
            inquiry,
            probe,
            follower,
            sweeper,
            watch,
            cache,
            resident,
            clock,
            invalidator,
            forwarder,
            telemetry,
            background,
            stopping,
        };
        services.configure_shadow(config);
        services.saver.iter().for_each(|saver| saver.restore());
        services.follower.adopt(true);
        // Only answers from after its first poll can outlive their tier's lifetime.
        services.watch.poll().await;
        services.preload(prepared.preload, config);
        Ok(services)
    }

    /// Puts new settings in force. The cache stays, unless its keys or its backend are others now.
    pub async fn configure(&self, config: &Config, prepared: Prepared) -> Result<(), String> {
        self.telemetry.configure(config.log.access.as_deref(), config.log.hide_queries)?;
        let lifetimes = self.fetcher.lifetimes();
        self.fetcher.configure(config.fetch());
        self.invalidator.ledger.configure(config.invalidation_policy(), self.clock.now());
        self.cache.set_budget(config.cache().budget, self.clock.now());
        let (transit, resident) = buffer_sizes(config);
        self.forwarder.transit().raise_to(transit);
        self.resident.raise_to(resident);
        self.configure_shadow(config);
        self.saver.iter().for_each(|saver| saver.configure(config.state.interval));
        self.proxy.configure(&config.http);
        self.server.configure(prepared.server);
        let has_other_rules =
            self.forwarder.backend().planner().settings() != prepared.backend.planner().settings();
        let is_continued = self.forwarder.replace_backend(prepared.backend);
        self.advisor.configure(config.advice(), has_other_rules || !is_continued);
        if !is_continued {
            tracing::warn!("the backend or the key settings have changed, so the cache is emptied");
            self.spellings.forget();
            self.auditor.forget();
            self.sweeper.purge_this_node().await;
        }
        // Writes that were ignored until now must count even after a crash.
        self.invalidator.flush_journal().await;
        self.probe.configure(config.watch.header_map());
        self.inquiry.forget();
        self.watch.configure(config.watch.clone());
        if lifetimes != self.fetcher.lifetimes() {
            self.sweeper.shorten(lifetimes, self.fetcher.lifetimes()).await;
        }
        self.preload(prepared.preload, config);
        Ok(())
    }

    fn configure_shadow(&self, config: &Config) {
        self.refresher.configure(config.refresh, config.shadow);
        self.spellings.configure(config.shadow);
        self.auditor.configure(config.audit, config.shadow);
    }

    /// In shadow mode, the backend gets no search but the clients'.
    fn preload(&self, list: Vec<http::Request<Bytes>>, config: &Config) {
        let list = if config.shadow { Vec::new() } else { list };
        let backend = self.forwarder.backend();
        let preloading = self.preloader.preload(list, &backend, config.refresh.concurrency);
        tokio::spawn(self.stopping.clone().run_until_cancelled_owned(preloading));
    }

    /// What the services do by the clock, until they are stopped.
    pub async fn run(self: Arc<Self>) {
        let saving = async {
            if let Some(saver) = &self.saver {
                saver.run().await;
            }
        };
        let all = async {
            tokio::join!(
                self.refresher.run(),
                self.cooler.run(),
                self.sweeper.run(),
                self.watch.run(),
                self.follower.run(),
                self.forwarder.run(),
                saving
            )
        };
        self.stopping.run_until_cancelled(all).await;
    }

    /// Goes on while the server drains, since its last requests need the fleet's log too.
    pub async fn run_fleet(self: Arc<Self>) {
        if let Some(hot_set) = &self.hot_set {
            tokio::join!(self.invalidator.follow_fleet(), hot_set.run());
        }
    }

    /// Why it should not be sent traffic, if it should not. A backend that is down is no reason:
    /// that is when the cache is needed most.
    pub fn unready(&self) -> Option<String> {
        if self.stopping.is_cancelled() {
            Some("shutting down".into())
        } else if let Some(reason) = self.reporter.fleet.as_ref().and_then(|fleet| fleet.unready())
        {
            Some(reason)
        } else if self.hot_set.as_ref().is_some_and(|hot_set| !hot_set.has_joined()) {
            Some("joining the fleet".into())
        } else {
            (!self.preloader.is_ready()).then(|| "preloading".into())
        }
    }

    /// False if there is no state folder or the save failed, which the log explains.
    pub async fn save(&self) -> bool {
        let Some(saver) = &self.saver else { return false };
        saver.save().await
    }
}
