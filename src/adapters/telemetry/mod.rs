//! What the proxy tells of itself: counters, metrics, the names of keys, and the access log.
//!
//! Nothing here decides what a client gets, waits for I/O, or is ever given a credential to show.

mod access_log;
mod counters;
mod metrics;
mod report;
mod status;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use http::{Request, Response};
use serde::Serialize;

pub use access_log::Line;
pub use counters::{Count, Counters, HITS};
pub use metrics::METRICS_TYPE;
pub use report::{
    AuditReport, BuffersReport, Difference, FleetReport, MemoryReport, Part, StatsReport,
    TierReport, WatchReport, WatchState, WritesReport,
};
pub use status::{CacheStatus, Forward};

use crate::adapters::upstream::Body;
use crate::domain::cache::Entry;
use crate::domain::engine::{Plan, Planner};
use crate::domain::query::{Key, Scope, Subject};
use crate::support::reason::Reason;
use crate::support::recent::{Recent, recent};
use crate::support::time::{Clock, Time};
use access_log::AccessLog;

const NAMES_KEPT: u64 = 4096;
/// Longer names are cut, in reports and in logs.
const LONGEST_NAME: usize = 300;

#[derive(Clone, Serialize)]
pub struct Name {
    pub query: String,
    pub target: String,
}

impl Name {
    pub fn of(subject: &Subject) -> Self {
        let cut = |text: &str| text[..text.floor_char_boundary(LONGEST_NAME)].to_owned();
        let query = if subject.text.is_empty() { &subject.target } else { &subject.text };
        Self { query: cut(query), target: cut(&subject.target) }
    }
}

pub struct Telemetry {
    counters: Arc<Counters>,
    /// For keys that may have no entry.
    names: Recent<Key, Arc<Name>>,
    /// For searches asked for with cookies, the cookies with which each was last asked for.
    cookies: Recent<Key, Scope>,
    /// By target and text, why the last answer was not stored, and when.
    unstored: Recent<Key, (Reason, Time)>,
    access_log: ArcSwapOption<AccessLog>,
    /// Spares each request a look at `access_log`.
    has_access_log: AtomicBool,
    hides_queries: AtomicBool,
    clock: Clock,
}

impl Telemetry {
    pub fn new(clock: Clock) -> Self {
        Self {
            counters: Arc::default(),
            names: recent(NAMES_KEPT),
            cookies: recent(NAMES_KEPT),
            unstored: recent(NAMES_KEPT),
            access_log: ArcSwapOption::empty(),
            has_access_log: false.into(),
            hides_queries: false.into(),
            clock,
        }
    }

    /// Opens the access log anew, as after a rotation. On an error nothing changes.
    pub fn configure(&self, access_log: Option<&Path>, hide_queries: bool) -> Result<(), String> {
        let log = access_log.map(AccessLog::open).transpose()?;
        self.hides_queries.store(hide_queries, Relaxed);
        self.has_access_log.store(log.is_some(), Relaxed);
        self.access_log.store(log.map(Arc::new));
        Ok(())
    }

    /// Flushes it, too.
    pub fn close_access_log(&self) {
        self.access_log.store(None);
    }

    pub fn dropped_lines(&self) -> usize {
        self.access_log.load().as_ref().map_or(0, |log| log.dropped())
    }

    pub fn hides_queries(&self) -> bool {
        self.hides_queries.load(Relaxed)
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    pub fn metrics(&self, stats: StatsReport) -> String {
        metrics::render(stats, self.counters.clone())
    }

    /// The start of a request's line in the access log; `None` if there is no log.
    pub fn begin(
        &self,
        request: &Request<Body>,
        plan: &Plan,
        planner: &Planner,
    ) -> Option<Box<Line>> {
        let line = || Line::begin(request, plan, planner, !self.hides_queries.load(Relaxed));
        self.has_access_log.load(Relaxed).then(|| Box::new(line()))
    }

    /// Counts a request that has its response, and logs it.
    pub fn end(
        &self,
        line: Option<Box<Line>>,
        response: &Response<Body>,
        status: &CacheStatus,
        is_search: bool,
        took: Duration,
    ) {
        self.counters.count(status, is_search, took);
        if let Some(line) = line
            && let Some(log) = &*self.access_log.load()
        {
            log.write(&line.end(response, status, took, self.clock.wall()));
        }
    }

    /// Counts a miss on a search if it was lately asked for with other cookies.
    pub fn note_cookie_miss(&self, subject: &Subject, body: &[u8], cookies: Scope) {
        let search = Key::of(&[subject.target.as_bytes(), body]);
        if self.cookies.get(&search).is_some_and(|last| last != cookies) {
            self.counters.add(Count::CookieMisses, 1);
        }
        self.cookies.insert(search, cookies);
    }

    pub fn note_unstored(&self, subject: &Subject, reason: Reason) {
        self.unstored.insert(subject.digest(), (reason, self.clock.now()));
    }

    /// Whoever it was for.
    pub fn last_unstored(&self, subject: &Subject) -> Option<(Reason, Time)> {
        self.unstored.get(&subject.digest())
    }

    pub fn remember_name(&self, key: Key, subject: &Subject) {
        self.names.insert(key, Arc::new(Name::of(subject)));
    }

    /// What pages and logs call a key, whose `entry` is given if it has one.
    pub fn name(&self, key: &Key, entry: Option<&Entry>) -> Name {
        let stored = entry.map(|entry| Name::of(&entry.value.subject));
        let known = stored.or_else(|| self.names.get(key).map(Arc::unwrap_or_clone));
        known.filter(|_| !self.hides_queries.load(Relaxed)).unwrap_or_else(|| Name {
            query: format!("#{:.8}", key.to_string()),
            target: String::new(),
        })
    }

    /// A difference of the entry with this key, as far as `log.hide_queries` lets it be shown.
    pub fn shown(&self, key: &Key, difference: Difference) -> Difference {
        match self.hides_queries.load(Relaxed) {
            true => Difference { name: self.name(key, None), body: None, at: None, ..difference },
            false => difference,
        }
    }
}
