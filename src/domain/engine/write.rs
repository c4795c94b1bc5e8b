//! What a write does, and what the engine says of it before and after.

use std::time::Duration;

use http::StatusCode;

use super::key::headers::Named;
use super::{
    Api, Batch, Call, Counter, Documents, Head, IndexSettings, Planner, Searchers, WriteAction,
    are_literal,
};
use crate::domain::predict::Schema;
use crate::domain::query::Scope;

/// Time for the refresh or the commit itself.
const REFRESH_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    pub touches: Touches,
    /// How long after its answer, or after its task, the write may still be invisible.
    /// `None` for the engine's usual time.
    pub settles_in: Option<Duration>,
    /// Its work may go on after its answer.
    pub task: Option<Task>,
    /// It may change an index's settings.
    pub reconfigures: bool,
    /// Beside what it touches, it may end a credential.
    pub revokes: bool,
    /// It makes earlier writes to the same indexes visible.
    pub commits: bool,
    /// A 408, 409 or 429 means that it stopped part of the way, not that it was refused.
    pub may_stop_midway: bool,
    /// Beside its target, it may change the pages that are stored for its sender's cookies.
    pub own_pages: Option<Scope>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    InAnswer,
    /// This target reports on whatever is running.
    At(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Touches {
    /// Its body shows that it is a read.
    Nothing,
    /// It may end a credential, and changes no answer.
    Credentials,
    /// Its own target, as with any unsafe method (RFC 9111, section 4.4).
    Target,
    Indexes(Vec<String>),
    Backend,
}

impl Write {
    pub(super) fn to(touches: Touches) -> Self {
        Self {
            touches,
            settles_in: None,
            task: None,
            reconfigures: false,
            revokes: false,
            commits: false,
            may_stop_midway: false,
            own_pages: None,
        }
    }

    pub(super) fn at_once(self) -> Self {
        Self { settles_in: Some(Duration::ZERO), ..self }
    }
}

impl Touches {
    pub(super) fn indexes(names: Vec<String>) -> Self {
        if are_literal(&names) { Self::Indexes(names) } else { Self::Backend }
    }
}

pub struct WriteRules<'a>(pub(super) &'a Planner);

impl WriteRules<'_> {
    fn api(&self) -> Option<&'static dyn Api> {
        self.0.basis.engine.api()
    }

    /// The engine's reader, if writes are to be predicted.
    pub fn documents(&self) -> Option<&'static dyn Documents> {
        Some(self.api().filter(|_| self.0.settings().writes.action == WriteAction::Predict)?)
    }

    /// Where to read the schema that [`Self::batch`] needs for this write, if it needs one.
    pub fn schema_target(&self, head: Head) -> Option<String> {
        self.documents()?.schema_target(&Call::from(head))
    }

    /// The parameters of the target that carry the engine's credential, as they are written.
    pub fn credential_params<'a>(&self, head: Head<'a>) -> impl Iterator<Item = &'a str> + use<'a> {
        let is_credential = self.0.basis.engine.profile().is_credential_field;
        let params = head.uri.query().unwrap_or_default().split('&');
        params.filter(move |param| param.split('=').next().is_some_and(is_credential))
    }

    /// The documents of a write, if it has nothing else.
    pub fn batch(&self, head: Head, body: &[u8], schema: &Schema) -> Option<Batch> {
        let call = Call::from(head);
        let is_readable =
            self.0.basis.engine.profile().reads_gzip || !call.headers.has(Named::ContentEncoding);
        let body = self.0.decode(call.headers, body).ok()?.filter(|_| is_readable)?;
        self.documents()?.batch(&call, &body, schema)
    }

    /// What to ask before a write is sent.
    pub fn questions(&self, head: Head, write: &Write) -> Vec<String> {
        let Some(questions) = self.api() else { return Vec::new() };
        let (call, mut targets) = (Call::from(head), Vec::new());
        if write.settles_in.is_none() && self.0.settings().writes.settle.is_none() {
            targets = questions.about_refresh(&call, &write.touches);
        }
        if self.0.settings().indexes_are_independent() || self.documents().is_some() {
            targets.extend(questions.about_cascade(&call));
        }
        targets
    }

    /// What to ask about the replicas of what it writes, unless the operator has stated its time.
    pub fn about_replicas(&self, head: Head, write: &Write) -> Option<String> {
        let matters = !write.reconfigures && self.0.settings().writes.settle.is_none();
        let questions = self.api().filter(|_| matters)?;
        questions.about_replicas(&head.into(), &write.touches)
    }

    /// What to ask for evidence that it shows, if the answer would speak for all of its `replicas`.
    pub fn about_searchers(
        &self,
        head: Head,
        write: &Write,
        replicas: &IndexSettings,
        servers: usize,
    ) -> Option<String> {
        let is_hidden = replicas.is_distributed || replicas.lags || replicas.is_withheld;
        self.about_replicas(head, write).filter(|_| !is_hidden)?;
        let questions = self.api()?;
        questions.about_searchers(&head.into(), &write.touches, servers)
    }

    pub fn read_searchers(&self, answer: &[u8]) -> Option<Searchers> {
        let searchers = self.api()?.read_searchers(&serde_json::from_slice(answer).ok()?);
        searchers.filter(|searchers| !searchers.is_empty())
    }

    /// How long after its answer a write shows, by the start of a body that was too large to hold.
    pub fn settle_by_start(&self, head: Head, start: &[u8]) -> Option<Duration> {
        self.0.basis.engine.write(&Call::from(head), Some(start)).settles_in
    }

    /// The engine's change counter; none for a generic backend.
    pub fn counter(&self) -> Option<&'static dyn Counter> {
        Some(self.api()?)
    }

    /// Whether a write's answer says that none of it was carried out.
    pub fn has_refused(&self, status: StatusCode, answer: Option<&[u8]>) -> bool {
        self.0.basis.engine.has_refused(status, answer)
    }

    pub fn task(&self, answer: &[u8]) -> Option<String> {
        self.0.basis.engine.task(answer)
    }

    pub fn task_is_over(&self, report: &[u8]) -> bool {
        self.0.basis.engine.task_is_over(report)
    }

    pub fn tasks_together(&self, targets: &[String]) -> Option<String> {
        self.0.basis.engine.tasks_together(targets)
    }

    pub fn read_tasks(&self, report: &[u8]) -> Vec<(String, bool)> {
        self.0.basis.engine.read_tasks(report)
    }

    pub fn read_index_settings(&self, answer: &[u8]) -> IndexSettings {
        let answer = self.api().zip(serde_json::from_slice(answer).ok());
        answer.map(|(questions, answer)| questions.read_settings(&answer)).unwrap_or_default()
    }

    /// The latest that a write with no time of its own may show on such an index.
    pub fn latest_settle(&self, index: &IndexSettings) -> Duration {
        let slow = self.0.basis.engine.profile().slow_settle;
        let stated = Some(index.refresh)
            .filter(|refresh| !refresh.is_zero())
            .map(|refresh| refresh + REFRESH_TIME);
        stated.max((index.is_withheld || index.lags).then_some(slow)).unwrap_or_default()
    }
}
