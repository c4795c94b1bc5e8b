//! Reading what a write is about to change, with the writer's own credential.
//!
//! A write does not show the words that it takes away, nor the rest of a document that it patches.
//! So the documents are read from the engine first. A write whose documents can't be read in time,
//! or within the budget, is not predicted.

use std::sync::{Arc, Once};
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use http::header::CONTENT_ENCODING;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::probe::{Asker, DEADLINE, Probe, Question};
use crate::adapters::upstream::offload;
use crate::domain::cache::Stamp;
use crate::domain::engine::{Batch, Head, Read};
use crate::domain::predict::{Before, Marks, Schema};
use crate::domain::query::Scope;
use crate::domain::validity::{AffectedScopes, Ledger};
use crate::support::recent::{Recent, recent};
use crate::support::time::{Clock, Time};

/// A larger batch would touch most answers anyway.
const MOST_DOCUMENTS: usize = 1000;
/// Bytes of JSON that all writes may have parsed at once, which takes some 25 times as much memory.
const BUDGET: usize = 2 << 20;
const SCHEMAS_KEPT: u64 = 256;
/// How long a schema is believed, and how long a failure to read one.
const SCHEMA_TIME: Duration = Duration::from_secs(60);
const NO_SCHEMA_TIME: Duration = Duration::from_secs(5);

pub struct Prediction {
    pub documents: usize,
    marks: Marks,
    /// The documents that were read, and the ledger's stamp before that.
    read: Option<(Marks, Stamp)>,
}

pub struct Predictor {
    /// By the target that tells of each, with the stamp before it was read and the time until which
    /// it holds. The ledger says if a write through another node has changed it.
    schemas: Recent<String, (Schema, Stamp, Time)>,
    budget: Arc<Semaphore>,
    probe: Arc<Probe>,
    ledger: Arc<Ledger>,
    clock: Clock,
}

impl Predictor {
    pub fn new(probe: Arc<Probe>, ledger: Arc<Ledger>, clock: Clock) -> Self {
        Self {
            schemas: recent(SCHEMAS_KEPT),
            budget: Arc::new(Semaphore::new(BUDGET)),
            probe,
            ledger,
            clock,
        }
    }

    /// After a write that may have changed one.
    pub fn forget_schemas(&self) {
        self.schemas.invalidate_all();
    }

    /// Comes before the write is sent. `None` for one that is not plain documents.
    pub async fn predict(&self, write: Request<Bytes>, writer: &Asker) -> Option<Prediction> {
        let backend = &writer.backend;
        let schema = self.schema((&write).into(), writer).await?;
        let size = match write.headers().contains_key(CONTENT_ENCODING) {
            true => backend.limits().search_body,
            false => write.body().len(),
        };
        // The work off this thread keeps its share of the budget, even if the client leaves.
        let (held, parser, read_schema) = (self.reserve(size)?, backend.clone(), schema.clone());
        let parsing = offload(size, move || {
            (parser.planner().writes().batch((&write).into(), write.body(), &read_schema), held)
        });
        let (batch, mut held) = parsing.await?;
        let mut batch = batch.filter(|batch| batch.documents.len() <= MOST_DOCUMENTS)?;
        let (ids, now) = (Marks::of_ids(&batch.documents, &batch.id_field), self.clock.now());
        let began = self.ledger.stamp_at(now);
        // What the engine shows of a document that a queued task will change is of no use.
        let is_read = !batch.reads.is_empty() && !self.ledger.state(now).may_yet_write(&ids);
        if is_read {
            let reading = self.read_documents(&mut batch, writer, &mut held);
            tokio::time::timeout(DEADLINE, reading).await.ok()??;
        }
        let documents = batch.documents.len();
        let marking = offload(held.num_permits(), move || {
            let _held = held;
            Marks::of(&batch.documents, &batch.id_field, &schema)
        });
        Some(Prediction {
            documents,
            marks: marking.await??,
            read: is_read.then_some((ids, began)),
        })
    }

    fn reserve(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        self.budget.clone().try_acquire_many_owned(bytes.try_into().ok()?).ok()
    }

    /// Comes after the engine's answer. Another write may have changed what was read meanwhile.
    pub fn confirm(&self, prediction: Prediction, reach: &AffectedScopes) -> Marks {
        let state = self.ledger.state(self.clock.now());
        match prediction.read {
            Some((ids, began)) if state.has_written(&ids, reach, began) => {
                prediction.marks.and_anything()
            }
            _ => prediction.marks,
        }
    }

    async fn schema(&self, write: Head<'_>, writer: &Asker) -> Option<Schema> {
        let backend = &writer.backend;
        let reader = backend.planner().writes().documents()?;
        let Some(target) = backend.planner().writes().schema_target(write) else {
            return Some(Schema::default());
        };
        let (now, stamp) = (self.clock.now(), self.ledger.stamp_at(self.clock.now()));
        if let Some((schema, read, until)) = self.schemas.get(&target)
            && now < until
            && !self.ledger.has_changed(&[Scope::INDEX_SETTINGS], read)
        {
            return Some(schema);
        }
        let answer =
            self.ask(writer, Question::Get(&target)).await.filter(|(status, _)| *status == 200);
        let schema =
            reader.schema(answer.and_then(|(_, json)| serde_json::from_slice(&json).ok()).as_ref());
        let is_known = schema != Schema::default();
        let until = now + if is_known { SCHEMA_TIME } else { NO_SCHEMA_TIME };
        self.schemas.insert(target, (schema.clone(), stamp, until));
        Some(schema)
    }

    /// Fills in what the batch's documents were, unless the writer may not read them.
    async fn read_documents(
        &self,
        batch: &mut Batch,
        writer: &Asker,
        held: &mut OwnedSemaphorePermit,
    ) -> Option<()> {
        let reader = writer.backend.planner().writes().documents()?;
        for Read { target, body, documents } in std::mem::take(&mut batch.reads) {
            let question =
                body.as_ref().map_or(Question::Get(&target), |json| Question::Post(&target, json));
            let (status, answer) = self.ask(writer, question).await?;
            if matches!(status, 401 | 403) {
                break;
            }
            held.merge(self.reserve(answer.len())?);
            let documents = batch.documents.get_mut(documents)?;
            let found = reader.found(status, &answer, documents, &batch.id_field)?;
            let unknown =
                documents.iter_mut().filter(|document| document.before == Before::Unknown);
            unknown.zip(found).for_each(|(document, before)| document.before = before);
        }
        Some(())
    }

    async fn ask(&self, writer: &Asker, question: Question<'_>) -> Option<(u16, Bytes)> {
        static HINT: Once = Once::new();
        let (head, body) = self.probe.ask(writer, question).await.ok()?.into_parts();
        if matches!(head.status.as_u16(), 401 | 403) {
            HINT.call_once(|| {
                tracing::warn!(
                    "a writer's key may not read documents or the schema, so its writes invalidate \
                     more answers than they need to"
                );
            });
        }
        Some((head.status.as_u16(), body))
    }
}
