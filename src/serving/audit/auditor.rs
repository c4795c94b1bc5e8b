//! Comparing hits with what the backend says: all of them in shadow mode, or a share in service.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use bytes::Bytes;
use http::{Method, Request, Response};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio_util::task::TaskTracker;

use super::compare::Answer;
use super::findings::{Comparison, Findings, Hit};
use super::noises::{Noises, path_of};
use super::parts::{Contrast, contrast};
use super::reading;
use super::suspects::Culprit;
use crate::adapters::forward::Forwarder;
use crate::adapters::telemetry::{AuditReport, Difference, Name, Telemetry};
use crate::adapters::upstream::{Body, UpstreamError, offload};
use crate::domain::cache::{Cache, Entry};
use crate::domain::engine::{Features, Keying};
use crate::serving::fetch::{CacheRequest, repeatable};
use crate::serving::refresh::Refresher;
use crate::support::units::{Invalid, require};

/// The odds of an audit are counted in these.
const CERTAIN: u32 = 1 << 30;
const SHADOW: u32 = u32::MAX;
/// How often a request is sent again, to see whether a value in its answer is noise.
const REPEATS: usize = 2;
const LONGEST_BODY: usize = 2048;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub share: f64,
}

impl Settings {
    pub fn validate(&self) -> Result<(), Invalid> {
        require((0.0..=1.0).contains(&self.share), "audit.share", "must be 0 to 1, as in 0.01")
    }
}

/// What is to be done with a hit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Serve,
    ServeAndAudit,
    Shadow,
}

/// What an [`Auditor`] works with.
pub struct Uses {
    pub cache: Arc<Cache>,
    pub forwarder: Arc<Forwarder>,
    pub refresher: Arc<Refresher>,
    pub noises: Arc<Noises>,
    pub telemetry: Arc<Telemetry>,
    pub background: TaskTracker,
}

pub struct Auditor {
    /// One word, since every look-up reads it.
    odds: AtomicU32,
    findings: Mutex<Findings>,
    uses: Uses,
}

impl Auditor {
    pub fn new(uses: Uses) -> Self {
        Self { odds: 0.into(), findings: Mutex::default(), uses }
    }

    /// Shadow mode keeps an entry that differs, as the cache would. None of those outlives it.
    pub fn configure(&self, settings: Settings, is_shadow: bool) {
        if self.is_shadow() && !is_shadow {
            let differing = self.findings.lock().take_differing().into_iter();
            let entries = differing.filter_map(|(key, born)| {
                self.uses.cache.find(&key).filter(|entry| entry.life.born == born)
            });
            self.uses.cache.remove(&entries.collect::<Vec<_>>());
        }
        let odds = (settings.share * f64::from(CERTAIN)).ceil() as u32;
        self.odds.store(if is_shadow { SHADOW } else { odds }, Relaxed);
    }

    /// For other keys, or another backend.
    pub fn forget(&self) {
        *self.findings.lock() = Findings::default();
        self.uses.noises.forget();
    }

    pub fn is_shadow(&self) -> bool {
        self.odds.load(Relaxed) == SHADOW
    }

    #[inline]
    pub fn draw(&self) -> Mode {
        match self.odds.load(Relaxed) {
            0 => Mode::Serve,
            SHADOW => Mode::Shadow,
            odds if fastrand::u32(..CERTAIN) < odds => Mode::ServeAndAudit,
            _ => Mode::Serve,
        }
    }

    pub fn report(&self) -> AuditReport {
        self.findings.lock().report(|key, difference| self.uses.telemetry.shown(key, difference))
    }

    pub fn culprits(&self) -> Vec<Culprit> {
        self.findings.lock().culprits()
    }

    /// The backend's own answer to a request, held whole if it can be.
    pub async fn ask(&self, request: &CacheRequest) -> Result<Response<Body>, UpstreamError> {
        reading::ask(&self.uses.forwarder, request.http.clone(), request).await
    }

    /// Compares the answer that a client is about to get with the entry that it would have got.
    pub fn compare<'a>(
        &'a self,
        request: &'a CacheRequest,
        entry: &'a Entry,
        response: &Response<Body>,
    ) -> impl Future<Output = ()> + use<'a> {
        let answer = reading::answered(response, request);
        async move {
            if let Some(answer) = answer.await.filter(|_| request.http.method() != Method::HEAD) {
                self.note(request, entry, answer, true).await;
            }
        }
    }

    /// Asks the backend too, in the background, if the limits on refreshes leave room.
    pub fn audit(self: &Arc<Self>, mut request: CacheRequest, entry: Arc<Entry>) {
        let variant = entry.value.variant.as_deref();
        let Some(http) = repeatable(&request.http, variant, request.planner()).unpack() else {
            return;
        };
        let Some(turn) = self.uses.refresher.take_turn() else { return };
        request.http = http;
        let auditor = self.clone();
        self.uses.background.spawn(async move {
            if auditor.differs(&request, &entry).await == Some(true) {
                auditor.uses.cache.remove(std::slice::from_ref(&entry));
                auditor.uses.refresher.refresh(request, entry);
            }
            drop(turn);
        });
    }

    /// A difference is worth a few more requests: its own again, to learn the noise, and then the
    /// one that fetched the entry. If that still gets the old answer, the data has not changed.
    async fn differs(&self, request: &CacheRequest, entry: &Entry) -> Option<bool> {
        let mut comparison = self.probe(request, entry, true).await?;
        for _ in 0..REPEATS {
            if comparison.may_be_noise() && self.uses.refresher.take_turn().is_some() {
                comparison = self.probe(request, entry, false).await?;
            }
        }
        if comparison.is_equal() {
            return Some(false);
        }
        let first =
            fetched_by(entry, request).filter(|first| outside_key(first) != outside_key(request));
        if let Some(first) = first.filter(|_| self.uses.refresher.take_turn().is_some()) {
            self.probe(&first, entry, false).await;
        }
        Some(true)
    }

    async fn probe(
        &self,
        request: &CacheRequest,
        entry: &Entry,
        is_counted: bool,
    ) -> Option<Comparison> {
        let response = self.ask(request).await.ok()?;
        let answer = reading::answered(&response, request).await?;
        self.note(request, entry, answer, is_counted).await
    }

    /// Gives the comparison by the noise that is known after it.
    async fn note(
        &self,
        request: &CacheRequest,
        entry: &Entry,
        answer: Answer,
        is_counted: bool,
    ) -> Option<Comparison> {
        let (noises, path) = (&self.uses.noises, path_of(request));
        let (mut answers, engine) =
            ((reading::served(entry, request).await?, answer), request.planner().settings().engine);
        let contrasting = offload(entry.value.body.size(), move || {
            (contrast([&mut answers.0, &mut answers.1], engine), Arc::new(answers))
        });
        let (contrast, answers) = contrasting.await?;
        let difference = contrast.map(|Contrast { part, at }| {
            let about = request.describe();
            let body = about.body.map(|body| body[..body.floor_char_boundary(LONGEST_BODY)].into());
            Difference { name: Name::of(&about.subject), body, part, at }
        });
        let compare = async |noise| {
            let answers = answers.clone();
            offload(entry.value.body.size(), move || Comparison::of(&answers.0, &answers.1, &noise))
                .await
        };
        let (noise_version, mut noise) = (noises.version(), noises.of(&path));
        let comparison = compare(noise.clone()).await?;
        if !self.uses.forwarder.is_in_force(&request.backend) {
            return None;
        }
        let hit = Hit {
            key: entry.key,
            path,
            born: entry.life.born,
            noise_version,
            fetched_by: fetched_by(entry, request).map(|first| outside_key(&first)),
            features: outside_key(request),
            is_counted,
            difference,
        };
        self.findings.lock().note(hit, &comparison, &mut noise);
        noises.add(path, &noise);
        if noises.version() == noise_version { Some(comparison) } else { compare(noise).await }
    }
}

/// The request that fetched the entry, if it is kept.
fn fetched_by(entry: &Entry, beside: &CacheRequest) -> Option<CacheRequest> {
    let http: Request<Bytes> = entry.value.request.as_ref()?.unpack()?;
    CacheRequest::background(http, &beside.backend)
}

fn outside_key(request: &CacheRequest) -> Features {
    request.features().only(|keying| keying == Keying::Outside)
}
