//! What is known of a write to an engine before it is sent, and what its answer then means.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::ACCEPT_ENCODING;
use http::{Method, Request, StatusCode};

use super::inquiry::Inquiry;
use super::own_writes::{OwnWrites, Running};
use super::predictor::{Prediction, Predictor};
use super::probe::Asker;
use crate::adapters::forward::Backend;
use crate::adapters::upstream::{Body, UpstreamError};
use crate::domain::engine::{Task, Touches, Write, WriteAction};
use crate::domain::query::Scope;
use crate::domain::validity::{
    AffectedScopes, Detail, Event, News, Receipt, SLOW_WRITE, WriteLife,
};
use crate::support::headers::IDENTITY;

/// A write whose answer broke off may still be running, so nothing is stored for at least this long.
const UNANSWERED: Duration = Duration::from_secs(5);
const MOST_INDEXES: usize = 16;

pub struct Pending {
    pub write: Write,
    pub head: Request<()>,
    pub writer: Arc<Asker>,
    pub indexes: Vec<Scope>,
    /// The index's settings, or the start of a long body, may say that it can show this late.
    pub latest: Duration,
    /// The target that reports on the searchers of its indexes.
    pub searchers: Option<String>,
    pub running: Option<Running>,
    reach: AffectedScopes,
    /// Its replicas may lag, for all we know.
    may_lag: bool,
    /// Its body, if that was read whole.
    body: Option<Bytes>,
    prediction: Option<Prediction>,
}

impl Pending {
    pub async fn prepare(
        request: &mut Request<Body>,
        write: Write,
        backend: &Arc<Backend>,
        (inquiry, predictor, own_writes): (&Inquiry, &Predictor, &OwnWrites),
    ) -> Self {
        let (rules, settings) = (backend.planner().writes(), backend.planner().settings());
        let (mut write, mut head) = (bounded(write), Request::new(()));
        (*head.method_mut(), *head.uri_mut()) = (request.method().clone(), request.uri().clone());
        *head.headers_mut() = request.headers().clone();
        let ask = |targets| inquiry.settings(targets, (&head).into(), backend);
        let index = ask(rules.questions((&head).into(), &write)).await;
        let replicas = ask(Vec::from_iter(rules.about_replicas((&head).into(), &write))).await;
        let mut latest = rules.latest_settle(&index);
        // What a refresh or a commit shows on a lagging replica, and when, is unknown.
        let is_false_promise = replicas.lags && write.settles_in == Some(Duration::ZERO);
        if is_false_promise {
            (write.settles_in, write.commits) = (None, false);
        }
        write.commits &= !replicas.is_withheld;
        if replicas.lags {
            latest = latest.max(rules.latest_settle(&replicas));
        }
        let writer = Arc::new(Asker::client((&head).into(), backend));
        let body = if let Body::Whole(bytes) = request.body() { Some(bytes.clone()) } else { None };
        let is_predictable = rules.documents().is_some() && !index.has_joins && !is_false_promise;
        let prediction = match body.clone().filter(|_| is_predictable) {
            Some(body) => Box::pin(predictor.predict(head.clone().map(|()| body), &writer)).await,
            None => None,
        };
        let running =
            own_writes.begin(prediction.as_ref().map_or(1, |prediction| prediction.documents));
        if write.task.is_some() || running.is_some() {
            // We read the answer, for the task that it names or for what it wrote.
            request.headers_mut().insert(ACCEPT_ENCODING, IDENTITY);
        }
        let indexes: Vec<_> = match &write.touches {
            Touches::Indexes(names) => names.iter().map(|name| Scope::index(name)).collect(),
            _ => Vec::new(),
        };
        let may_spread = index.has_joins || (index.is_withheld && head.method() == Method::DELETE);
        let reach = match settings.indexes_are_independent() && !may_spread && !indexes.is_empty() {
            true => AffectedScopes::Scopes([&indexes[..], &[Scope::ANY_INDEX]].concat()),
            false => AffectedScopes::Everything,
        };
        let servers = backend.upstream().settings().urls.len();
        let searchers = rules.about_searchers((&head).into(), &write, &replicas, servers);
        let may_lag = replicas.is_withheld;
        Self {
            write,
            head,
            writer,
            indexes,
            latest,
            searchers,
            running,
            reach,
            may_lag,
            body,
            prediction,
        }
    }

    pub fn begin(&self) -> (WriteLife, Event) {
        let detail = Detail {
            ignored: self.writer.backend.planner().settings().writes.action == WriteAction::Ignore,
            reconfigures: self.write.reconfigures,
            indexes: self.indexes.clone(),
            ..Detail::default()
        };
        WriteLife::begin(self.reach.clone(), detail, self.wait(UNANSWERED))
    }

    /// How long after its answer it is due to show.
    pub fn settle(&self) -> Duration {
        self.write.settles_in.unwrap_or(self.writer.backend.planner().settings().settle())
    }

    /// A write that failed may have gone in, without the refresh or commit that it asked for.
    fn wait(&self, least: Duration) -> Duration {
        self.settle().max(self.writer.backend.planner().settings().settle()).max(least)
    }

    pub fn unanswered(&self, error: &UpstreamError) -> News {
        match doubtful_error(error) {
            Some(least) => News::Unknown { wait: self.wait(least), latest: self.latest },
            None => News::Refused { counted: None },
        }
    }

    pub fn is_refused(&self, status: StatusCode, answer: Option<&[u8]>) -> bool {
        let may_have_begun =
            self.write.may_stop_midway && matches!(status.as_u16(), 408 | 409 | 429);
        self.writer.backend.planner().writes().has_refused(status, answer) && !may_have_begun
    }

    /// There is no `answer` if it was too large to read.
    pub fn answered(
        &mut self,
        status: StatusCode,
        answer: Option<&[u8]>,
        predictor: &Predictor,
    ) -> News {
        let planner = self.writer.backend.planner();
        let counter = planner.writes().counter().filter(|_| self.running.is_some());
        let counted = counter
            .zip(answer)
            .and_then(|(counter, answer)| counter.counted(self.body.as_deref(), answer));
        if self.is_refused(status, answer) {
            let is_logged = counter.is_some_and(|counter| {
                counter.logs((&self.head).into()) && counter.has_logged(status)
            });
            return News::Refused { counted: counted.filter(|_| is_logged) };
        }
        // A website answers an edit with a redirect.
        if !(status.is_success() || (status.is_redirection() && planner.settings().is_site())) {
            let wait = self.wait(doubtful_status(status).unwrap_or_default());
            return News::Unknown { wait, latest: self.latest };
        }
        let prediction = self.prediction.take().filter(|_| answer.is_some());
        let marks = prediction.map(|prediction| predictor.confirm(prediction, &self.reach));
        News::Accepted(Receipt {
            is_whole: answer.is_some(),
            is_credible: !self.may_lag,
            settle: self.settle(),
            latest: self.latest,
            task: match &self.write.task {
                Some(Task::InAnswer) => answer.and_then(|answer| planner.writes().task(answer)),
                Some(Task::At(target)) => Some(target.clone()),
                None => None,
            },
            searchers: self.searchers.clone(),
            // A refresh shows the earlier writes of its shards too.
            commits: self.write.settles_in == Some(Duration::ZERO) && marks.is_some(),
            marks,
            counted,
        })
    }
}

/// How long a write that ended so may yet go in. One that has timed out is slow.
pub fn doubtful_error(error: &UpstreamError) -> Option<Duration> {
    let is_slow = matches!(error, UpstreamError::Timeout);
    error.may_have_arrived().then_some(if is_slow { SLOW_WRITE } else { UNANSWERED })
}

/// A gateway that has given up says nothing of what the engine behind it will do.
pub fn doubtful_status(status: StatusCode) -> Option<Duration> {
    matches!(status.as_u16(), 502 | 504 | 520 | 524).then_some(SLOW_WRITE)
}

/// A write to very many indexes is taken for one to the whole backend. Its commit then can't
/// vouch for the writes to all the other indexes.
fn bounded(write: Write) -> Write {
    match &write.touches {
        Touches::Indexes(names) if names.len() > MOST_INDEXES => {
            Write { touches: Touches::Backend, commits: false, ..write }
        }
        _ => write,
    }
}
