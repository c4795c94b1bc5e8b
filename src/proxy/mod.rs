//! The proxy: the listener, the request path, shared fetches and the refresher.
//!
//! `path.rs` is the place to start reading.

mod access_log;
mod connection;
mod consult;
mod explain;
mod fetch;
mod flights;
mod forms;
mod headers;
mod intake;
mod judge;
mod listener;
mod lookup;
mod member;
mod metrics;
mod miss;
mod pass;
mod path;
mod persist;
mod preload;
mod purge;
mod reply;
mod report;
mod settings;
mod setup;
mod stats;
mod status;
mod store;
mod tasks;
mod trust;
mod upkeep;
mod writes;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::{ArcSwap, ArcSwapOption};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use metrics::METRICS_TYPE;
pub use preload::{Described, PRELOAD_FORMAT, PRELOAD_HEADING, target_of};
pub use settings::{Limits, RefreshSettings, Settings, TlsSettings};
pub use setup::Setup;
pub use upkeep::TICK;

use crate::cache::{self, Cache, Ledger, Record};
use crate::fleet::Fleet;
use crate::snapshot::Folder;
use crate::time::{Clock, Time};
use crate::upstream::Buffers;

const MOST_PUBLISHING: usize = 256;

type Entry = cache::Entry<Record>;

pub struct Proxy {
    setup: ArcSwap<Setup>,
    clock: Clock,
    started: Time,
    /// Tells this process from any other, in `Via` and in the ids of holds.
    id: String,
    cache: Cache<Record>,
    ledger: Ledger,
    flights: flights::Flights,
    trust: trust::Trust,
    followers: tasks::Followers,
    refresher: upkeep::Refresher,
    /// Shared by the purges that are counting their entries.
    purging: tokio::sync::RwLock<()>,
    sweeping: Arc<tokio::sync::Mutex<()>>,
    folder: Option<Arc<Folder>>,
    fleet: Option<Arc<Fleet>>,
    /// Answers on their way to the fleet.
    publishing: Arc<Semaphore>,
    /// It has taken the fleet's hot set, or found that it can't.
    joined: AtomicBool,
    saving: Arc<tokio::sync::Mutex<()>>,
    /// Upgraded connections have left the listener's count, and are bounded here.
    tunnels: Arc<Semaphore>,
    names: report::Names,
    stats: stats::Stats,
    access_log: ArcSwapOption<access_log::AccessLog>,
    /// For large bodies while they are read, and until their first client has them.
    transit: Buffers,
    /// For large stored bodies, which slow clients can keep alive after their eviction.
    resident: Buffers,
    /// Work that outlives the request that began it.
    tasks: TaskTracker,
    preloaded: AtomicBool,
    stopping: CancellationToken,
}

impl Proxy {
    pub fn new(setup: Setup, clock: Clock) -> Result<Arc<Self>, String> {
        let now = clock.now();
        let settings = &setup.settings;
        let memory = settings.cache.budget as usize;
        let transit = (memory / 8).max(2 * settings.limits.answer.max(settings.limits.search_body));
        let folder = settings.state.dir.as_deref().map(Folder::open).transpose()?.map(Arc::new);
        let fleet = Fleet::new(&settings.fleet, &settings.upstream.url_names())?.map(Arc::new);
        Ok(Arc::new(Self {
            id: format!("{:08x}", fastrand::u32(..)),
            cache: Cache::new(&settings.cache, now),
            ledger: Ledger::default(),
            flights: Default::default(),
            trust: Default::default(),
            followers: Default::default(),
            refresher: Default::default(),
            purging: Default::default(),
            sweeping: Default::default(),
            folder,
            joined: fleet.is_none().into(),
            fleet,
            publishing: Arc::new(Semaphore::new(MOST_PUBLISHING)),
            saving: Default::default(),
            tunnels: Arc::new(Semaphore::new(settings.limits.connections)),
            names: Default::default(),
            stats: Default::default(),
            access_log: Default::default(),
            transit: Buffers::new(transit),
            resident: Buffers::new(2 * memory + transit),
            tasks: TaskTracker::new(),
            preloaded: setup.preload.is_empty().into(),
            stopping: CancellationToken::new(),
            setup: ArcSwap::from_pointee(setup),
            started: now,
            clock,
        }))
    }

    pub fn setup(&self) -> Arc<Setup> {
        self.setup.load_full()
    }

    /// Why it should not be sent traffic, if it should not. A backend that is down is no reason:
    /// that is when the cache is needed most.
    pub fn unready(&self) -> Option<&'static str> {
        if self.stopping.is_cancelled() {
            return Some("shutting down");
        }
        if !self.joined.load(Relaxed) {
            return Some("joining the fleet");
        }
        (!self.preloaded.load(Relaxed)).then_some("preloading")
    }

    /// The number of fetches and writes that are under way.
    pub fn busy(&self) -> usize {
        self.tasks.len()
    }
}
