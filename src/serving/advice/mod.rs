//! Advice: the settings that the traffic so far calls for, each with its evidence.
//!
//! The [`Advisor`] sees misses and bypasses, never a fresh hit, and changes nothing. It keeps names
//! and hashes, never the value of a cookie or a header. Each kind of evidence has a file, with its
//! own bound and the words in which it is given.

mod backend_kind;
mod differences;
mod expiry;
mod item;
mod losses;
mod sizing;
mod splits;
mod text_params;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::Response;
use parking_lot::Mutex;
use tokio::task::JoinHandle;
use tokio_util::task::TaskTracker;

pub use item::Item;

use crate::adapters::forward::Forwarder;
use crate::adapters::telemetry::Telemetry;
use crate::adapters::upstream::Body;
use crate::domain::cache::{Allowance, Cache, Entry};
use crate::domain::engine::{EngineName, Head, Planner};
use crate::domain::query::Key;
use crate::domain::validity::Ledger;
use crate::serving::audit::{Auditor, Noises};
use crate::serving::fetch::CacheRequest;
use crate::serving::writes::Probe;
use crate::support::reason::Reason;
use crate::support::time::{Clock, Time};
use item::Situation;

/// Answers that are read in a second, in units of [`READING_UNIT`] bytes. Others go unread.
const READING_RATE: u32 = 400;
const READING_UNIT: u64 = 8 << 10;
const LARGEST_READ: u64 = 512 << 10;

/// The settings that advice is about, beside the engine's.
#[derive(Clone, Copy, PartialEq)]
pub struct Settings {
    pub memory: usize,
    pub ttl: Duration,
    pub is_watching: bool,
}

/// What an [`Advisor`] works with.
pub struct Uses {
    pub auditor: Arc<Auditor>,
    pub noises: Arc<Noises>,
    pub cache: Arc<Cache>,
    pub probe: Arc<Probe>,
    pub ledger: Arc<Ledger>,
    pub forwarder: Arc<Forwarder>,
    pub telemetry: Arc<Telemetry>,
    pub background: TaskTracker,
    pub clock: Clock,
}

/// How a look-up missed, and what became of its answer.
pub struct Missed<'a> {
    pub key: Key,
    /// The entry that had run out.
    pub expired: Option<Arc<Entry>>,
    /// A write had invalidated the entry.
    pub was_invalidated: bool,
    /// There was no entry at all.
    pub was_absent: bool,
    pub stored: Result<(), Reason>,
    pub response: &'a Response<Body>,
}

#[derive(Default)]
struct Evidence {
    since: Time,
    searches_before: u64,
    backend_kind: backend_kind::BackendKind,
    text_params: text_params::TextParams,
    losses: losses::Losses,
    splits: splits::Splits,
    expiry: expiry::Expiry,
    sizing: sizing::Sizing,
    reading: Allowance,
}

pub struct Advisor {
    settings: ArcSwap<Settings>,
    evidence: Mutex<Evidence>,
    uses: Uses,
}

impl Advisor {
    pub fn new(settings: Settings, uses: Uses) -> Self {
        let evidence = Evidence { since: uses.clock.now(), ..Evidence::default() }.into();
        Self { settings: ArcSwap::from_pointee(settings), evidence, uses }
    }

    /// Evidence holds only for the settings under which it was gathered.
    pub fn configure(&self, settings: Settings, has_other_engine_settings: bool) {
        if *self.settings.swap(Arc::new(settings)) != settings || has_other_engine_settings {
            let (since, searches_before) = (self.uses.clock.now(), self.searches());
            *self.evidence.lock() = Evidence { since, searches_before, ..Evidence::default() };
        }
    }

    fn searches(&self) -> u64 {
        let searches = self.uses.telemetry.counters().searches();
        searches.hits + searches.misses
    }

    /// Comes before a request is sent; [`Self::note_passed`] takes what it gives.
    pub fn resemblance(&self, head: Head, planner: &Planner) -> Option<EngineName> {
        (planner.settings().engine == EngineName::default()).then(|| planner.resembles(head))?
    }

    /// For a write, or a request that bypassed the cache.
    pub fn note_passed(
        &self,
        resembled: Option<EngineName>,
        reason: Reason,
        response: &Response<Body>,
    ) {
        let mut evidence = self.evidence.lock();
        evidence.backend_kind.note(resembled, response, false);
        evidence.losses.note_reason(reason);
    }

    pub fn note_miss(self: &Arc<Self>, request: &Arc<CacheRequest>, missed: Missed) {
        let (planner, now) = (request.planner(), self.uses.clock.now());
        let resembled = self.resemblance((&request.http).into(), planner);
        let entry = missed.stored.ok().and_then(|()| self.uses.cache.find(&missed.key));
        let mut evidence = self.evidence.lock();
        evidence.backend_kind.note(resembled, missed.response, true);
        if !request.lookup.search {
            if missed.response.status().is_success() && evidence.may_read(0, now) {
                evidence.text_params.note(request);
            }
            return;
        }
        evidence.losses.note_miss(request, &missed);
        let Some(entry) = entry else { return };
        let is_untouched = |stamp| !self.uses.ledger.touches(stamp, &entry.value.subject, now);
        evidence.sizing.note(
            &entry,
            missed.was_absent,
            is_untouched,
            self.settings.load().ttl,
            now,
        );
        let is_telling = missed.expired.is_some() || missed.was_absent;
        if is_telling && evidence.may_read(entry.value.body.size() as u64, now) {
            let (advisor, request) = (self.clone(), request.clone());
            self.uses.background.spawn(async move {
                match missed.expired {
                    Some(old) => advisor.compare_with_expired(&request, &old, &entry).await,
                    None => advisor.compare_with_like(&request, &entry).await,
                }
            });
        }
    }

    /// For a stale entry that is being fetched again.
    pub fn note_refresh(
        self: &Arc<Self>,
        refreshing: JoinHandle<Arc<CacheRequest>>,
        old: Arc<Entry>,
    ) {
        if self.evidence.lock().may_read(old.value.body.size() as u64, self.uses.clock.now()) {
            let advisor = self.clone();
            self.uses.background.spawn(async move {
                let request = refreshing.await.ok()?;
                let new = advisor
                    .uses
                    .cache
                    .find(&old.key)
                    .filter(|new| new.life.born > old.life.born)?;
                advisor.compare_with_expired(&request, &old, &new).await
            });
        }
    }

    /// Only a lifetime that a setting could lengthen counts.
    async fn compare_with_expired(
        &self,
        request: &CacheRequest,
        old: &Entry,
        new: &Entry,
    ) -> Option<()> {
        if !old.value.watchable || old.cut_off() <= old.expires() {
            return None;
        }
        let noises = &self.uses.noises;
        let is_unchanged =
            noises.digest(old, request).await? == noises.digest(new, request).await?;
        self.evidence.lock().expiry.note(is_unchanged);
        Some(())
    }

    async fn compare_with_like(&self, request: &CacheRequest, entry: &Entry) -> Option<()> {
        let Uses { cache, ledger, noises, clock, .. } = &self.uses;
        let search = splits::Search::of(request, entry.key)?;
        let last = self.evidence.lock().splits.swap(&search)?;
        let other = cache.find(&last.key)?;
        let is_recent = clock.now().since(other.life.born) < splits::CLOSE_IN_TIME;
        let is_touched = ledger.touches(other.value.stamp(), &other.value.subject, clock.now());
        if !is_recent || is_touched {
            return None;
        }
        let version = noises.version();
        let answers = [noises.digest(&other, request).await?, noises.digest(entry, request).await?];
        self.evidence.lock().splits.note([&last, &search], answers, version);
        Some(())
    }

    /// The weightiest first.
    pub fn advice(&self) -> Vec<Item> {
        let Uses { auditor, cache, probe, forwarder, telemetry, clock, .. } = &self.uses;
        let (backend, report, culprits) =
            (forwarder.backend(), auditor.report(), auditor.culprits());
        let used = cache.holdings().iter().map(|holding| holding.bytes).sum();
        let evidence = self.evidence.lock();
        let situation = Situation {
            planner: backend.planner(),
            settings: **self.settings.load(),
            searches: self.searches().saturating_sub(evidence.searches_before),
            watched_for: clock.now().since(evidence.since),
            used,
            hides_queries: telemetry.hides_queries(),
        };
        let kind = evidence.backend_kind.advise(&situation, forwarder.needs_host());
        // An engine's own rules replace all that has been seen under the generic ones.
        let is_other_engine = kind.as_ref().is_some_and(|(engine, _)| !engine.is_website());
        // Under the generic rules, an engine's writes look like changes of data.
        let mut items = match is_other_engine && culprits.is_empty() {
            true => Vec::new(),
            false => differences::advise(&situation, &report, &culprits),
        };
        items.extend(kind.map(|(_, item)| item));
        if !is_other_engine {
            items.extend(evidence.text_params.advise(&situation));
            items.extend(evidence.losses.advise(&situation, probe.was_refused()));
            items.extend(evidence.splits.advise(&situation));
            items.extend(evidence.expiry.advise(&situation).filter(|_| report.data_changed == 0));
            items.extend(evidence.sizing.advise(&situation));
        }
        items.sort_by(|left, right| right.weight.total_cmp(&left.weight));
        items
    }
}

impl Evidence {
    fn may_read(&mut self, bytes: u64, now: Time) -> bool {
        let may = bytes <= LARGEST_READ && self.reading.available(READING_RATE, now) > 0;
        self.reading.spend(if may { 1 + (bytes / READING_UNIT) as usize } else { 0 });
        may
    }
}
