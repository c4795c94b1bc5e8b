//! Asking the engine for an index's own settings, and remembering what it said.
//!
//! What is remembered ends after a minute, or with any write in the fleet that may have changed it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use http::HeaderValue;
use http::header::USER_AGENT;
use tokio::sync::OnceCell;

use super::asker::Asker;
use super::invalidator::Invalidator;
use super::watch::WatchSettings;
use crate::adapters::forward::{Backend, Forwarder};
use crate::adapters::upstream::Held;
use crate::domain::cache::Stamp;
use crate::domain::engine::{Head, IndexSettings};
use crate::domain::query::{Key, Scope};
use crate::support::recent::{Recent, recent};
use crate::support::time::{Clock, Time};

const REMEMBERED: u64 = 1024;
const KEPT_FOR: Duration = Duration::from_secs(60);
/// The next client's credential may be allowed to ask.
const WITHHELD_FOR: Duration = Duration::from_secs(10);
/// A search or a write waits no longer for a question.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
struct Moment(Stamp, Time);

pub struct Inquiry {
    /// `watch.headers`, if there are any.
    operator: ArcSwapOption<Asker>,
    /// By target. All who want an answer meanwhile wait for the one question.
    answers: Recent<String, (Arc<OnceCell<IndexSettings>>, Moment)>,
    /// The handlers that leave the header out of their answers unless they are asked for it.
    headerless: Recent<Key, Moment>,
    was_refused: AtomicBool,
    forwarder: Arc<Forwarder>,
    invalidator: Arc<Invalidator>,
    clock: Clock,
}

impl Inquiry {
    pub fn new(forwarder: Arc<Forwarder>, invalidator: Arc<Invalidator>, clock: Clock) -> Self {
        let (answers, headerless) = (recent(REMEMBERED), recent(REMEMBERED));
        let (operator, was_refused) = Default::default();
        Self { operator, answers, headerless, was_refused, forwarder, invalidator, clock }
    }

    pub fn configure(&self, watch: &WatchSettings) {
        let headers = watch.header_map().filter(|headers| !headers.is_empty());
        self.operator.store(headers.map(|headers| Arc::new(Asker::with_headers(headers))));
        self.answers.invalidate_all();
        self.headerless.invalidate_all();
        self.was_refused.store(false, Relaxed);
    }

    pub(super) fn operator(&self) -> Option<Arc<Asker>> {
        self.operator.load_full()
    }

    /// Whether the engine has refused every credential that we have for some question.
    pub fn was_refused(&self) -> bool {
        self.was_refused.load(Relaxed)
    }

    /// Says once what that costs, and how to mend it.
    pub(super) fn note_refusal(&self, cost: &str) {
        if !self.was_refused.swap(true, Relaxed) {
            tracing::warn!("{cost}; give the proxy a key that may read them, in watch.headers");
        }
    }

    fn moment(&self) -> Moment {
        Moment(self.invalidator.stamp(), self.clock.now())
    }

    fn holds(&self, Moment(stamp, time): Moment, span: Duration) -> bool {
        self.clock.now() < time + span
            && !self.invalidator.has_changed(&[Scope::INDEX_SETTINGS], stamp)
    }

    pub fn is_headerless(&self, handler: &Key) -> bool {
        self.headerless.get(handler).is_some_and(|seen| self.holds(seen, KEPT_FOR))
    }

    pub fn note_headerless(&self, handler: Key) {
        self.headerless.insert(handler, self.moment());
    }

    /// What is safe by the answers to all of `targets`. `client` is the request that needs them.
    pub async fn settings(
        &self,
        targets: Vec<String>,
        client: Head<'_>,
        backend: &Backend,
    ) -> IndexSettings {
        let mut all = IndexSettings::default();
        for target in targets {
            let is_due = |(answer, asked): &(Arc<OnceCell<IndexSettings>>, Moment)| {
                let is_withheld = answer.get().is_some_and(|settings| settings.is_withheld);
                !self.holds(*asked, if is_withheld { WITHHELD_FOR } else { KEPT_FOR })
            };
            let entry = self.answers.entry_by_ref(&target);
            let (answer, _) =
                entry.or_insert_with_if(|| (Arc::default(), self.moment()), is_due).into_value();
            let asking = || async {
                let asking = tokio::time::timeout(PATIENCE, self.ask(&target, client, backend));
                Box::pin(asking).await.ok().flatten().unwrap_or(IndexSettings::WITHHELD)
            };
            all = all.and(*answer.get_or_init(asking).await);
        }
        all
    }

    async fn ask(
        &self,
        target: &str,
        client: Head<'_>,
        backend: &Backend,
    ) -> Option<IndexSettings> {
        let client = Arc::new(Asker::of(client, backend.planner()));
        for asker in self.operator().into_iter().chain([client]) {
            let mut request = asker.request(target, None)?;
            request.headers_mut().insert(USER_AGENT, HeaderValue::from_static("rafaga"));
            let answer = self.forwarder.send(backend, request, None, true).await.ok()?;
            match answer.status().as_u16() {
                401 | 403 => continue,
                408 | 429 | 500.. => return None,
                200 => {}
                // No such index yet, or an engine that has no such setting.
                _ => return Some(IndexSettings::default()),
            }
            let held = self.forwarder.read(backend, answer.into_body(), backend.limits().answer);
            let Held::Whole(answer, _) = held.await.ok()? else { return None };
            return Some(backend.planner().writes().read_index_settings(&answer));
        }
        self.note_refusal("the engine will not show an index's settings, so less is cached");
        None
    }
}
