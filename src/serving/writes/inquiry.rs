//! Asking the engine for an index's own settings, and remembering what it said.
//!
//! What is remembered ends after a minute, or with any write in the fleet that may have changed it.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OnceCell;

use super::probe::{Asker, DEADLINE, Probe};
use crate::adapters::forward::Backend;
use crate::domain::cache::Stamp;
use crate::domain::engine::{Head, IndexSettings};
use crate::domain::query::{Key, Scope};
use crate::domain::validity::Ledger;
use crate::support::recent::{Recent, recent};
use crate::support::time::{Clock, Time};

const REMEMBERED: u64 = 1024;
const KEPT_FOR: Duration = Duration::from_secs(60);
/// The next client's credential may be allowed to ask.
const WITHHELD_FOR: Duration = Duration::from_secs(10);
/// The next write may make the index.
const MISSING_FOR: Duration = Duration::from_secs(1);

/// What the engine said, and for how long that is believed.
type Said = OnceCell<(IndexSettings, Duration)>;

#[derive(Clone, Copy)]
struct Moment(Stamp, Time);

pub struct Inquiry {
    /// By target. All who want an answer meanwhile wait for the one question.
    answers: Recent<String, (Arc<Said>, Moment)>,
    /// The handlers that leave the header out of their answers unless they are asked for it.
    headerless: Recent<Key, Moment>,
    probe: Arc<Probe>,
    ledger: Arc<Ledger>,
    clock: Clock,
}

impl Inquiry {
    pub fn new(probe: Arc<Probe>, ledger: Arc<Ledger>, clock: Clock) -> Self {
        Self { answers: recent(REMEMBERED), headerless: recent(REMEMBERED), probe, ledger, clock }
    }

    pub fn forget(&self) {
        self.answers.invalidate_all();
        self.headerless.invalidate_all();
    }

    fn moment(&self) -> Moment {
        let now = self.clock.now();
        Moment(self.ledger.stamp_at(now), now)
    }

    fn holds(&self, Moment(stamp, time): Moment, span: Duration) -> bool {
        self.clock.now() < time + span && !self.ledger.has_changed(&[Scope::INDEX_SETTINGS], stamp)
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
        backend: &Arc<Backend>,
    ) -> IndexSettings {
        let mut all = IndexSettings::default();
        for target in targets {
            let is_due = |(answer, asked): &(Arc<Said>, Moment)| {
                !self.holds(*asked, answer.get().map_or(KEPT_FOR, |(_, span)| *span))
            };
            let entry = self.answers.entry_by_ref(&target);
            let (answer, _) =
                entry.or_insert_with_if(|| (Arc::default(), self.moment()), is_due).into_value();
            let asking = || async {
                let asker = Asker::client(client, backend);
                let said =
                    tokio::time::timeout(DEADLINE, Box::pin(self.ask(&target, &asker))).await;
                said.ok().flatten().unwrap_or((IndexSettings::WITHHELD, WITHHELD_FOR))
            };
            all = all.and(answer.get_or_init(asking).await.0);
        }
        all
    }

    async fn ask(&self, target: &str, client: &Asker) -> Option<(IndexSettings, Duration)> {
        let answer = self.probe.ask_either(client, target).await?;
        match answer.status().as_u16() {
            200 => Some((
                client.backend.planner().writes().read_index_settings(answer.body()),
                KEPT_FOR,
            )),
            401 | 403 => {
                self.probe.note_refusal(
                    "the engine will not show an index's settings, so less is cached",
                );
                None
            }
            404 => Some((IndexSettings::default(), MISSING_FOR)),
            // An engine that has no such setting.
            _ => Some((IndexSettings::default(), KEPT_FOR)),
        }
    }
}
