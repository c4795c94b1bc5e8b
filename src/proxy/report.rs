//! What the admin API shows. Field names are a promise to users: add, but never rename.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::fetch::Ask;
use super::lookup::Miss;
use super::stats::{Count, HITS};
use super::trust::recent;
use super::{Proxy, Setup};
use crate::cache::Tier;
use crate::detector::Rule;
use crate::engine::Description;
use crate::query::{Key, Scope, Subject};
use crate::reason::Reason;
use crate::upstream::Health;

const NAMES_KEPT: u64 = 4096;
/// Longer names are cut, in reports and in logs.
const LONGEST_NAME: usize = 300;

/// What is needed to describe keys that have no entry.
pub struct Names {
    names: moka::sync::Cache<Key, Arc<Name>>,
    /// For targets asked for with cookies, the cookies with which each was last asked for.
    cookies: moka::sync::Cache<Key, Scope>,
}

#[derive(Clone, Serialize)]
pub struct Name {
    pub query: String,
    pub target: String,
}

impl Name {
    fn of(subject: &Subject) -> Self {
        let cut = |text: &str| text[..text.floor_char_boundary(LONGEST_NAME)].to_owned();
        let query = if subject.text.is_empty() { &subject.target } else { &subject.text };
        Self { query: cut(query), target: cut(&subject.target) }
    }
}

impl Default for Names {
    fn default() -> Self {
        Self { names: recent(NAMES_KEPT), cookies: recent(NAMES_KEPT) }
    }
}

impl Names {
    pub fn remember(&self, key: Key, subject: &Subject) {
        self.names.insert(key, Arc::new(Name::of(subject)));
    }
}

#[derive(Serialize)]
pub struct StatsReport {
    pub requests: u64,
    pub hits: u64,
    pub misses: u64,
    pub bypasses: u64,
    pub hit_ratio: f64,
    pub stale_hits: u64,
    pub collapsed: u64,
    pub cookie_misses: u64,
    pub backend_requests: u64,
    pub backend_errors: u64,
    pub backend_seconds_saved: f64,
    pub refreshes: u64,
    pub shed: u64,
    pub waiting: usize,
    pub writes_settling: usize,
    pub bursts: u64,
    pub access_log_dropped: usize,
    pub tiers: BTreeMap<&'static str, TierReport>,
    pub memory: MemoryReport,
    pub not_cached: BTreeMap<&'static str, u64>,
    pub upstreams: Vec<Health>,
    pub fleet: Option<FleetReport>,
    pub engine: &'static str,
    pub uptime_seconds: u64,
}

#[derive(Serialize)]
pub struct TierReport {
    pub entries: u64,
    pub bytes: u64,
    pub hits: u64,
    pub lifetime_seconds: f64,
}

#[derive(Serialize)]
pub struct FleetReport {
    pub hits: u64,
    #[serde(flatten)]
    pub health: crate::fleet::Health,
}

#[derive(Serialize)]
pub struct MemoryReport {
    pub used: u64,
    pub budget: u64,
}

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
    key: String,
    count: u64,
    tier: Option<Tier>,
}

impl Proxy {
    pub(super) fn name(&self, key: &Key, setup: &Setup) -> Name {
        let stored = || self.cache.find(key).map(|entry| Name::of(&entry.value.subject));
        let remembered = || self.names.names.get(key).map(Arc::unwrap_or_clone);
        let known = if setup.settings.hide_queries { None } else { stored().or_else(remembered) };
        known.unwrap_or_else(|| Name {
            query: format!("#{:.8}", key.to_string()),
            target: String::new(),
        })
    }

    /// Counts a miss on a search that was lately asked for with other cookies.
    pub(super) fn note_cookie_miss(&self, ask: &Ask, about: &Description, miss: &Miss) {
        let Some(credential) =
            ask.lookup.credential.filter(|c| c.cookies_only && miss.old.is_none())
        else {
            return;
        };
        let search = Key::of(&[about.subject.target.as_bytes(), ask.request.body()]);
        if self.names.cookies.get(&search).is_some_and(|last| last != credential.scope) {
            self.stats.add(Count::CookieMisses, 1);
        }
        self.names.cookies.insert(search, credential.scope);
    }

    pub fn stats_report(&self) -> StatsReport {
        let setup = self.setup();
        let get = |count| self.stats.get(count);
        let (holdings, lifetimes) = (self.cache.holdings(), setup.settings.cache.lifetimes());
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
        let reasons = Reason::ALL.iter().map(|&reason| (reason.label(), self.stats.reason(reason)));
        StatsReport {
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
            waiting: self.flights.waiters(),
            writes_settling: self.ledger.holds_in_force(self.clock.now()).len(),
            bursts: get(Count::Bursts),
            access_log_dropped: self.access_log.load().as_ref().map_or(0, |log| log.dropped()),
            tiers: tiers.into(),
            memory: MemoryReport {
                used: holdings.iter().map(|holding| holding.bytes).sum(),
                budget: setup.settings.cache.budget,
            },
            not_cached: reasons.filter(|(_, count)| *count > 0).collect(),
            upstreams: setup.upstream.health(),
            fleet: self
                .fleet
                .as_ref()
                .map(|fleet| FleetReport { hits: get(Count::FleetHits), health: fleet.health() }),
            engine: setup.settings.engine.engine.as_str(),
            uptime_seconds: self.clock.now().since(self.started).as_secs(),
        }
    }

    pub fn bursts_report(&self) -> Vec<BurstReport> {
        let (setup, now) = (self.setup(), self.clock.now());
        let reports = self.cache.bursts().into_iter().map(|burst| BurstReport {
            name: self.name(&burst.key, &setup),
            key: burst.key.to_string(),
            active: burst.ended.is_none(),
            rule: burst.rule,
            start: burst.started.rfc3339(),
            end: burst.ended.map(|end| end.rfc3339()),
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

    pub fn top_report(&self, most: usize) -> Vec<TopReport> {
        let setup = self.setup();
        let reports =
            self.cache.top(most, self.clock.now()).into_iter().map(|(key, count)| TopReport {
                name: self.name(&key, &setup),
                key: key.to_string(),
                count,
                tier: self.cache.find(&key).map(|entry| entry.tier()),
            });
        reports.collect()
    }
}
