//! Writes: invalidating before the writer hears the answer, and again when they are due to show.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, HOST, UPGRADE};
use http::response::Parts;
use http::{Method, Request, Response};
use hyper::body::Body as _;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::asker::Asker;
use super::inquiry::Inquiry;
use super::invalidator::{Invalidator, Part};
use super::locations::locations;
use super::own_writes::Running;
use super::predictor::{Prediction, Predictor};
use super::tasks::{self, Task, Tasks};
use crate::adapters::forward::{self, Backend, Forwarder};
use crate::adapters::telemetry::{Count, Telemetry};
use crate::adapters::upstream::{Body, Held, Retried, UpstreamError};
use crate::domain::cache::Stamp;
use crate::domain::engine::{self, Touches, Write, WriteAction};
use crate::domain::query::Scope;
use crate::domain::validity::{AffectedScopes, Detail, Event};
use crate::support::headers::{IDENTITY, comes_in_parts};
use crate::support::reason::Reason;
use crate::support::time::Clock;

/// A write whose answer broke off may still be running, so nothing is stored for at least this long.
const UNANSWERED_SETTLE: Duration = Duration::from_secs(5);
/// Work that has no id of its own is taken to have begun by then.
const START_TIME: Duration = Duration::from_secs(1);
const MOST_INDEXES: usize = 16;

/// Runs its closure when it is dropped.
struct Afterwards<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for Afterwards<F> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|then| then());
    }
}

/// What is known of a write to an engine when it is sent.
struct Pending {
    write: Write,
    parts: Vec<Part>,
    writer: Asker,
    /// Its body, if that was read whole.
    body: Option<Bytes>,
    prediction: Option<Prediction>,
    running: Option<Running>,
    /// The index's settings, or the start of a long body, may say that it can show this late.
    latest: Duration,
    began: Stamp,
}

pub struct Writes {
    invalidator: Arc<Invalidator>,
    forwarder: Arc<Forwarder>,
    inquiry: Arc<Inquiry>,
    tasks: Arc<Tasks>,
    predictor: Predictor,
    telemetry: Arc<Telemetry>,
    background: TaskTracker,
}

impl Writes {
    pub fn new(
        invalidator: Arc<Invalidator>,
        forwarder: Arc<Forwarder>,
        inquiry: Arc<Inquiry>,
        telemetry: Arc<Telemetry>,
        clock: Clock,
        background: TaskTracker,
        stopping: CancellationToken,
    ) -> Self {
        let tasks =
            Arc::new(Tasks::new(invalidator.clone(), forwarder.clone(), inquiry.clone(), stopping));
        let predictor = Predictor::new(forwarder.clone(), invalidator.clone(), clock);
        Self { invalidator, forwarder, inquiry, tasks, predictor, telemetry, background }
    }

    /// The write runs in the background: if its client leaves, the backend may still apply it.
    pub async fn forward(
        self: &Arc<Self>,
        mut request: Request<Body>,
        write: Write,
        backend: Arc<Backend>,
        client: IpAddr,
    ) -> Result<Response<Body>, UpstreamError> {
        request.headers_mut().remove(UPGRADE);
        let writes = self.clone();
        let writing = self.background.spawn(async move {
            let revokes = write.revokes || write.touches == Touches::Credentials;
            let answer = match write.touches {
                Touches::Nothing | Touches::Credentials => {
                    let answer =
                        writes.forwarder.send(&backend, request, Some(client), false).await;
                    answer.map(|response| forward::stream(response, &backend))
                }
                Touches::Target => {
                    writes.write_target(request, write.own_pages, &backend, client).await
                }
                Touches::Indexes(_) | Touches::Backend => {
                    writes.clone().write_engine(request, write, &backend, client).await
                }
            };
            let may_have_run = match &answer {
                Ok(response) => !response.status().is_client_error(),
                Err(error) => error.may_have_arrived(),
            };
            if revokes && may_have_run {
                writes.invalidator.revoke().await;
            }
            answer
        });
        writing
            .await
            .unwrap_or_else(|_| Err(UpstreamError::Broken("the write was cancelled".into())))
    }

    /// Notes a write that bypassed the cache under `writes.action = "ignore"`, and went in.
    pub fn note_ignored(&self) {
        self.telemetry.counters().add(Count::Writes, 1);
        self.invalidator.note_ignored_write();
    }

    /// RFC 9111, section 4.4.
    async fn write_target(
        &self,
        mut request: Request<Body>,
        own_pages: Option<Scope>,
        backend: &Backend,
        client: IpAddr,
    ) -> Result<Response<Body>, UpstreamError> {
        let (uri, host) = (request.uri().clone(), request.headers().get(HOST).cloned());
        let (repeatable, retried) = (request.method().is_idempotent(), Retried::default());
        request.extensions_mut().insert(retried.clone());
        let answer = self.forwarder.send(backend, request, Some(client), repeatable).await;
        let named = match &answer {
            Ok(response) if response.status().as_u16() < 400 => {
                Some(locations(response.headers(), &uri, host.as_ref(), backend))
            }
            Err(error) if error.may_have_arrived() => Some(Vec::new()),
            // The second try may be refused just because the first went in.
            _ => retried.is_set().then(Vec::new),
        };
        if let Some(mut targets) = named {
            targets.extend(uri.path_and_query().map(ToString::to_string));
            let scopes = targets
                .iter()
                .map(|target| Scope::target(&backend.planner().targets().normalize(target)));
            self.telemetry.counters().add(Count::Writes, 1);
            self.invalidator
                .announce(Event::Change(AffectedScopes::Scopes(scopes.chain(own_pages).collect())))
                .await;
        }
        answer.map(|response| forward::stream(response, backend))
    }

    async fn write_engine(
        self: Arc<Self>,
        mut request: Request<Body>,
        write: Write,
        backend: &Arc<Backend>,
        client: IpAddr,
    ) -> Result<Response<Body>, UpstreamError> {
        let mut pending = self.prepare(&mut request, bounded(write), backend).await;
        let start = request.body_mut().copy_start().map(|start| (head_of(&request), start));
        let answer = self.exchange(request, backend, client).await;
        if let Some((head, start)) = start {
            let stated = backend.planner().writes().settle_by_start((&head).into(), &start.lock());
            pending.latest = pending.latest.max(stated.unwrap_or_default());
        }
        let (head, held) = match answer {
            Ok(answer) => answer,
            Err(error) if error.may_have_arrived() => {
                // One that has timed out is slow, and as hidden as a task that can't be followed.
                let is_slow = matches!(error, UpstreamError::Timeout);
                let least = if is_slow { tasks::HOLD } else { UNANSWERED_SETTLE };
                self.failed(&pending, least, backend).await;
                return Err(error);
            }
            Err(error) => return Err(error),
        };
        let (answer, mut body) = match held {
            Held::Whole(bytes, reservation) => {
                (Some(bytes.clone()), Body::Whole(reservation.attach(bytes)))
            }
            Held::Streaming(body, _) => (None, body),
        };
        let may_have_begun =
            pending.write.may_stop_midway && matches!(head.status.as_u16(), 408 | 409 | 429);
        if backend.planner().writes().has_refused(head.status, answer.as_deref()) && !may_have_begun
        {
            return Ok(Response::from_parts(head, body));
        }
        let parts = pending.parts.clone();
        let settle = settle_time(&pending.write, backend).max(pending.latest);
        // A website answers an edit with a redirect.
        if head.status.is_success()
            || (head.status.is_redirection() && backend.planner().settings().is_site())
        {
            self.succeeded(pending, answer, backend).await;
        } else {
            self.failed(&pending, Duration::ZERO, backend).await;
        }
        // An engine may send its head early and go on writing, so the change counts from the end.
        if matches!(body, Body::Stream(_)) {
            let detail = unread(backend);
            body.guard(Afterwards(Some(move || {
                // In force before the last byte leaves; the journal and the fleet hear of it next.
                for part in parts.iter().filter(|_| !detail.ignored) {
                    self.invalidator.apply_in_memory(&Event::Change(part.reach.clone()));
                }
                let background = self.background.clone();
                background.spawn(async move {
                    self.invalidator.invalidate(&parts, settle, detail).await
                });
            })));
        }
        Ok(Response::from_parts(head, body))
    }

    async fn prepare(
        &self,
        request: &mut Request<Body>,
        write: Write,
        backend: &Arc<Backend>,
    ) -> Pending {
        let planner = backend.planner();
        let writer = Asker::of((&*request).into(), planner);
        let body = if let Body::Whole(bytes) = request.body() { Some(bytes.clone()) } else { None };
        let head = head_of(request);
        let questions = planner.writes().questions((&head).into(), &write);
        let index = self.inquiry.settings(questions, (&head).into(), backend).await;
        let prediction = match body
            .clone()
            .filter(|_| planner.writes().documents().is_some() && !index.has_joins)
        {
            Some(body) => {
                Box::pin(self.predictor.predict(head.map(|()| body), &writer, backend)).await
            }
            None => None,
        };
        let running = self
            .invalidator
            .own_writes
            .begin(prediction.as_ref().map_or(1, |prediction| prediction.documents));
        if write.task.is_some() || running.is_some() {
            // We read the answer, for the task that it names or for what it wrote.
            request.headers_mut().insert(ACCEPT_ENCODING, IDENTITY);
        }
        let may_spread =
            index.has_joins || (index.is_withheld && request.method() == Method::DELETE);
        let parts =
            parts(&write.touches, planner.settings().indexes_are_independent() && !may_spread);
        let latest = planner.writes().latest_settle(&index);
        Pending {
            write,
            parts,
            writer,
            body,
            prediction,
            running,
            latest,
            began: self.invalidator.stamp(),
        }
    }

    async fn exchange(
        &self,
        mut request: Request<Body>,
        backend: &Backend,
        client: IpAddr,
    ) -> Result<(Parts, Held), UpstreamError> {
        let sending = Arc::new(());
        if request.body().size_hint().exact().is_none() {
            request.body_mut().guard(sending.clone());
        }
        let is_sending = || Arc::strong_count(&sending) > 1;
        let response = self.forwarder.send(backend, request, Some(client), false).await?;
        // An engine that answers while it is still being sent to may be what the client waits for.
        if comes_in_parts(response.headers()) || (is_sending() && response.status().is_success()) {
            let (head, body) = forward::stream(response, backend).into_parts();
            return Ok((head, Held::Streaming(body, Reason::Stream)));
        }
        let (head, body) = response.into_parts();
        Ok((head, self.forwarder.read(backend, body, backend.limits().answer).await?))
    }

    /// A write that failed may have gone in, without the refresh or commit that it asked for.
    async fn failed(&self, pending: &Pending, least: Duration, backend: &Backend) {
        let usual = backend.planner().settings().settle();
        let settle = settle_time(&pending.write, backend).max(usual).max(least);
        self.telemetry.counters().add(Count::Writes, 1);
        self.predictor.forget_schemas();
        let detail = Detail { reconfigures: pending.write.reconfigures, ..unread(backend) };
        self.invalidator.invalidate(&pending.parts, settle, detail.clone()).await;
        self.invalidate_again(&pending.parts, settle, pending.latest, detail).await;
    }

    /// There is no `answer` if it was too large to read.
    async fn succeeded(&self, pending: Pending, answer: Option<Bytes>, backend: &Backend) {
        let Pending { write, parts, writer, body, prediction, running, latest, began } = pending;
        let (planner, counters) = (backend.planner(), self.telemetry.counters());
        let marks = prediction
            .filter(|_| answer.is_some())
            .map(|prediction| self.predictor.confirm(prediction, &parts));
        counters.add(Count::Writes, 1);
        counters.add(
            Count::PredictedWrites,
            marks.as_ref().is_some_and(|marks| !marks.touches_anything()).into(),
        );
        if marks.is_none() {
            self.predictor.forget_schemas();
        }
        let counter = planner.writes().counter().filter(|_| running.is_some()).zip(answer.as_ref());
        let detail = Detail {
            timed: answer.is_some(),
            // A refresh shows the earlier writes of its shards too.
            commits: write.settles_in == Some(Duration::ZERO) && marks.is_some(),
            marks,
            reconfigures: write.reconfigures,
            counted: counter.and_then(|(counter, answer)| counter.counted(body.as_deref(), answer)),
            ..unread(backend)
        };
        let settle = settle_time(&write, backend);
        let task = match write.task {
            Some(engine::Task::InAnswer) => answer
                .and_then(|answer| planner.writes().task(&answer))
                .map(|target| (target, Instant::now())),
            Some(engine::Task::At(target)) => Some((target, Instant::now() + START_TIME)),
            None => None,
        };
        if let Some((target, begun_by)) = task {
            let (parts, settle) = (parts.clone(), settle.max(latest));
            let task = Task { writer, target, begun_by, parts, settle, detail, _running: running };
            self.tasks.follow(task).await;
        } else {
            self.invalidator.invalidate(&parts, settle, detail.clone()).await;
            self.invalidate_again(&parts, settle, latest, detail).await;
        }
        if write.commits {
            self.invalidator.commit(&parts, began).await;
        }
    }

    /// For a write that is due after `settle`, but may show as late as `latest`.
    async fn invalidate_again(
        &self,
        parts: &[Part],
        settle: Duration,
        latest: Duration,
        detail: Detail,
    ) {
        if latest > settle {
            let detail = Detail { timed: true, commits: false, counted: None, ..detail };
            self.invalidator.invalidate(parts, latest, detail).await;
        }
    }
}

fn head_of<B>(request: &Request<B>) -> Request<()> {
    let mut head = Request::new(());
    (*head.method_mut(), *head.uri_mut()) = (request.method().clone(), request.uri().clone());
    *head.headers_mut() = request.headers().clone();
    head
}

fn settle_time(write: &Write, backend: &Backend) -> Duration {
    write.settles_in.unwrap_or(backend.planner().settings().settle())
}

/// For a write of which nothing is known but its reach.
fn unread(backend: &Backend) -> Detail {
    let ignored = backend.planner().settings().writes.action == WriteAction::Ignore;
    Detail { ignored, ..Detail::default() }
}

/// A write to very many indexes is taken for one to the whole backend. Its commit then can't end a
/// wait, which it would share with writes to all the other indexes.
fn bounded(write: Write) -> Write {
    match &write.touches {
        Touches::Indexes(names) if names.len() > MOST_INDEXES => {
            Write { touches: Touches::Backend, commits: false, ..write }
        }
        _ => write,
    }
}

fn parts(touches: &Touches, independent: bool) -> Vec<Part> {
    let reach = |name: &str| match independent {
        true => AffectedScopes::Scopes(vec![Scope::index(name), Scope::ANY_INDEX]),
        false => AffectedScopes::Everything,
    };
    match touches {
        Touches::Indexes(names) => {
            names.iter().map(|name| Part { name: name.clone(), reach: reach(name) }).collect()
        }
        _ => vec![Part::whole()],
    }
}
