//! What the admin API shows. Field names are a promise to users: add, but never rename.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use crate::adapters::fleet::Fleet;
use crate::adapters::forward::Forwarder;
use crate::adapters::telemetry::{
    Count, FleetReport, HITS, MemoryReport, Name, StatsReport, Telemetry, TierReport, WatchReport,
    WritesReport,
};
use crate::domain::cache::{Cache, Tier};
use crate::domain::detector::Rule;
use crate::domain::query::Key;
use crate::domain::validity::Ledger;
use crate::serving::advice::Advisor;
use crate::serving::audit::{Auditor, PathReport, Spellings};
use crate::serving::fetch::Fetcher;
use crate::serving::proxy::tell_apart;
use crate::serving::server::Server;
use crate::serving::writes::Watch;
use crate::support::reason::Reason;
use crate::support::time::{Clock, Time};

#[derive(Serialize)]
pub struct BurstReport {
    #[serde(flatten)]
    name: Name,
    key: String,
    active: bool,
    rule: Rule,
    start: String,
    end: Option<String>,
    /// Requests in one window: the latest, the most, and what the key's past predicted.
    count: u32,
    peak: u64,
    expected: f64,
    counts: Vec<u32>,
    age_seconds: Option<f64>,
}

#[derive(Serialize)]
pub struct TopReport {
    #[serde(flatten)]
    name: Name,
    #[serde(serialize_with = "as_text")]
    key: Key,
    count: u64,
    tier: Option<Tier>,
    /// What tells it from other rows with the same query; empty if there are none.
    variant: String,
}

fn as_text<S: serde::Serializer>(key: &Key, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(key)
}

/// Reads the other modules, and changes nothing in them.
pub struct Reporter {
    pub server: Arc<Server>,
    pub cache: Arc<Cache>,
    pub telemetry: Arc<Telemetry>,
    pub forwarder: Arc<Forwarder>,
    pub ledger: Arc<Ledger>,
    pub watch: Arc<Watch>,
    pub spellings: Arc<Spellings>,
    pub auditor: Arc<Auditor>,
    pub advisor: Arc<Advisor>,
    pub fetcher: Arc<Fetcher>,
    pub fleet: Option<Arc<Fleet>>,
    pub clock: Clock,
    pub started: Time,
}

impl Reporter {
    fn name(&self, key: &Key) -> Name {
        self.telemetry.name(key, self.cache.find(key).as_deref())
    }

    pub fn burst_window(&self) -> std::time::Duration {
        self.cache.settings().burst.window
    }

    /// A path may hold what a visitor typed, so it is hidden with the queries.
    pub fn folding(&self) -> Vec<PathReport> {
        let mut paths = self.spellings.report();
        if self.telemetry.hides_queries() {
            paths.iter_mut().for_each(|report| report.path = "(hidden)".into());
        }
        paths
    }

    pub fn metrics(&self) -> String {
        self.telemetry.metrics(self.stats())
    }

    pub fn stats(&self) -> StatsReport {
        let (backend, counters) = (self.forwarder.backend(), self.telemetry.counters());
        let get = |count| counters.get(count);
        let (holdings, lifetimes) = (self.cache.holdings(), self.fetcher.lifetimes());
        let by_source = HITS.map(get);
        let (hits, misses, bypasses) =
            (by_source.iter().sum(), get(Count::Misses), get(Count::Bypasses));
        let tiers = Tier::ALL.map(|tier| {
            let place = tier as usize;
            let report = TierReport {
                entries: holdings[place].entries,
                bytes: holdings[place].bytes,
                hits: by_source[place],
                lifetime_seconds: lifetimes[place].as_secs_f64(),
            };
            (tier.label(), report)
        });
        let reasons = Reason::ALL.iter().map(|&reason| (reason.label(), counters.reason(reason)));
        StatsReport {
            searches: counters.searches(),
            shadow: self.auditor.is_shadow(),
            audit: self.auditor.report(),
            requests: hits + misses + bypasses,
            hits,
            misses,
            bypasses,
            hit_ratio: hits as f64 / (hits + misses).max(1) as f64,
            stale_hits: get(Count::StaleHits),
            collapsed: get(Count::Collapsed),
            cookie_misses: get(Count::CookieMisses),
            backend_requests: get(Count::BackendRequests),
            backend_errors: get(Count::BackendErrors),
            backend_seconds_saved: get(Count::SavedMicros) as f64 / 1e6,
            refreshes: get(Count::Refreshes),
            shed: get(Count::Shed),
            waiting: self.fetcher.waiters(),
            writes_settling: self.ledger.state(self.clock.now()).holds(self.clock.now()).len(),
            writes: WritesReport {
                action: backend.planner().settings().writes.action,
                total: get(Count::Writes),
                predicted: get(Count::PredictedWrites),
                spared_hits: get(Count::SparedHits),
            },
            watch: self
                .watch
                .report()
                .map(|report| WatchReport { extended_hits: get(Count::ExtendedHits), ..report }),
            bursts: get(Count::Bursts),
            access_log_dropped: self.telemetry.dropped_lines(),
            tiers: tiers.into(),
            memory: MemoryReport {
                used: holdings.iter().map(|holding| holding.bytes).sum(),
                budget: self.cache.settings().budget,
            },
            buffers: self.server.buffers(),
            not_cached: reasons.filter(|(_, count)| *count > 0).collect(),
            upstreams: backend.upstream().health(),
            fleet: self
                .fleet
                .as_ref()
                .map(|fleet| FleetReport { hits: get(Count::FleetHits), health: fleet.health() }),
            engine: backend.planner().settings().engine.as_str(),
            uptime_seconds: self.clock.now().since(self.started).as_secs(),
        }
    }

    pub fn bursts(&self) -> Vec<BurstReport> {
        let now = self.clock.now();
        let reports = self.cache.bursts().into_iter().map(|burst| BurstReport {
            name: self.name(&burst.key),
            key: burst.key.to_string(),
            active: burst.ended.is_none(),
            rule: burst.rule,
            start: self.clock.date_of(burst.started).rfc3339(),
            end: burst.ended.map(|end| self.clock.date_of(end).rfc3339()),
            count: burst.curve.back().copied().unwrap_or(0),
            peak: burst.peak,
            expected: burst.expected,
            counts: burst.curve.into(),
            age_seconds: self
                .cache
                .find(&burst.key)
                .map(|entry| now.since(entry.life.born).as_secs_f64()),
        });
        reports.collect()
    }

    pub fn top(&self, most: usize) -> Vec<TopReport> {
        let reports =
            self.cache.top(most, self.clock.now()).into_iter().map(|(key, count)| TopReport {
                name: self.name(&key),
                key,
                count,
                tier: self.cache.find(&key).map(|entry| entry.tier()),
                variant: String::new(),
            });
        let mut reports: Vec<_> = reports.collect();
        let mut alike = BTreeMap::<String, Vec<&mut TopReport>>::new();
        for report in &mut reports {
            alike.entry(report.name.query.clone()).or_default().push(report);
        }
        alike.into_values().filter(|rows| rows.len() > 1).for_each(|rows| self.tell_apart(rows));
        reports
    }

    fn tell_apart(&self, mut rows: Vec<&mut TopReport>) {
        let entries: Vec<_> = rows.iter().map(|row| self.cache.find(&row.key)).collect();
        let has_targets = rows.iter().any(|row| row.name.target != rows[0].name.target);
        for (row, label) in rows.iter_mut().zip(tell_apart(&entries, &self.forwarder.backend())) {
            let parts = [if has_targets { &*row.name.target } else { "" }, &label];
            row.variant =
                parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ");
        }
        let labels: Vec<_> = rows.iter().map(|row| row.variant.clone()).collect();
        for row in rows {
            if row.variant.is_empty()
                || labels.iter().filter(|label| **label == row.variant).count() > 1
            {
                row.variant =
                    format!("{} key {:.8}", row.variant, row.key.to_string()).trim().to_owned();
            }
        }
    }
}
