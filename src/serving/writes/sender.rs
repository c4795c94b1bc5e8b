//! Sending writes: each is recorded before it leaves, and concluded before its writer hears back.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::header::{HOST, UPGRADE};
use http::response::Parts;
use http::{Request, Response, StatusCode};
use hyper::body::Body as _;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::follower::{Followed, Follower};
use super::inquiry::Inquiry;
use super::invalidator::Invalidator;
use super::locations::locations;

use super::pending::{Pending, doubtful_error, doubtful_status};
use super::predictor::Predictor;
use super::probe::Probe;
use crate::adapters::forward::{self, Backend, Forwarder};
use crate::adapters::telemetry::{Count, Telemetry};
use crate::adapters::upstream::{Body, Held, Retried, UpstreamError, Withdrawal};
use crate::domain::cache::Stamp;
use crate::domain::engine::{Head, Searchers, Task, Touches, Write};
use crate::domain::query::Scope;
use crate::domain::validity::{AffectedScopes, Detail, Event, Evidence, News, Receipt, WriteLife};
use crate::support::headers::comes_in_parts;
use crate::support::reason::Reason;
use crate::support::time::Clock;

/// Work that has no id of its own is taken to have begun by then.
const START_TIME: Duration = Duration::from_secs(1);

type Answer = Result<Response<Body>, UpstreamError>;

/// Runs its closure when it is dropped.
struct Afterwards<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for Afterwards<F> {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|then| then());
    }
}

/// What [`Writes`] works with.
pub struct Uses {
    pub invalidator: Arc<Invalidator>,
    pub forwarder: Arc<Forwarder>,
    pub inquiry: Arc<Inquiry>,
    pub follower: Arc<Follower>,
    pub telemetry: Arc<Telemetry>,
    pub background: TaskTracker,
    pub clock: Clock,
}

pub struct Writes {
    predictor: Predictor,
    uses: Uses,
}

/// A write to an engine, and how things stood when it left.
struct Sent {
    pending: Pending,
    life: WriteLife,
    stamp: Stamp,
    searchers: Option<Arc<Searchers>>,
}

impl Writes {
    pub fn new(probe: Arc<Probe>, uses: Uses) -> Self {
        let predictor = Predictor::new(probe, uses.invalidator.ledger.clone(), uses.clock.clone());
        Self { predictor, uses }
    }

    /// A write whose client leaves before it is sent is never sent, since it might then undo that
    /// client's next one. Once it is sent it runs on in the background, as it does in the backend.
    pub async fn forward(
        self: &Arc<Self>,
        mut request: Request<Body>,
        write: Write,
        backend: Arc<Backend>,
        client: IpAddr,
    ) -> Answer {
        let departure = CancellationToken::new();
        request.headers_mut().remove(UPGRADE);
        request.extensions_mut().insert(Withdrawal(departure.clone()));
        let _client = departure.drop_guard();
        let (revokes, own_pages) =
            (write.revokes || write.touches == Touches::Credentials, write.own_pages);
        let is_target = write.touches == Touches::Target;
        let pending = match write.touches {
            Touches::Indexes(_) | Touches::Backend => {
                let uses =
                    (&*self.uses.inquiry, &self.predictor, &self.uses.invalidator.own_writes);
                Some(Box::pin(Pending::prepare(&mut request, write, &backend, uses)).await)
            }
            Touches::Nothing | Touches::Credentials | Touches::Target => None,
        };
        let writes = self.clone();
        let writing = self.uses.background.spawn(async move {
            let Uses { invalidator, forwarder, .. } = &writes.uses;
            let answer = match pending {
                Some(pending) => writes.clone().write_engine(request, pending, client).await,
                None if is_target => {
                    writes.write_target(request, own_pages, &backend, client).await
                }
                None => {
                    let tally = writes.tally((&request).into(), &backend);
                    let answer = forwarder.send(&backend, request, Some(client), false).await;
                    tally
                        .zip(answer.as_ref().ok())
                        .into_iter()
                        .for_each(|(tally, answer)| tally(answer.status()));
                    answer.map(|response| forward::stream(response, &backend))
                }
            };
            let may_have_run = match &answer {
                Ok(response) => !response.status().is_client_error(),
                Err(error) => error.may_have_arrived(),
            };
            if revokes && may_have_run {
                // A node that knows no such event takes it for a write.
                let (reach, detail) = (
                    AffectedScopes::Everything,
                    Detail { only_revokes: true, ..Detail::default() },
                );
                invalidator.record(&Event::Hold { id: 0, reach, at_most: Duration::ZERO, detail });
            }
            invalidator.publish().await;
            answer
        });
        writing
            .await
            .unwrap_or_else(|_| Err(UpstreamError::Broken("the write was cancelled".into())))
    }

    /// Notes a write that bypassed the cache under `writes.action = "ignore"`, and went in.
    pub fn note_ignored(&self) {
        self.uses.telemetry.counters().add(Count::Writes, 1);
        self.uses.invalidator.note_ignored_write();
    }

    /// A client has asked about a task, and may now know that its write is done before we do.
    pub fn note_task_report(&self) {
        self.uses.invalidator.ledger.fence(self.uses.clock.now());
        self.uses.follower.hurry();
    }

    /// For a request that changes no answer, but that the engine's counter counts: what to call with
    /// its status, so that the watch does not take it for an outside change.
    pub fn tally(&self, head: Head, backend: &Backend) -> Option<impl FnOnce(StatusCode) + use<>> {
        let counter = backend.planner().writes().counter().filter(|counter| counter.logs(head))?;
        let (running, invalidator) =
            (self.uses.invalidator.own_writes.begin(1)?, self.uses.invalidator.clone());
        Some(move |status| {
            let counted = counter.has_logged(status).then_some(1);
            invalidator.record(&Event::note(0, Detail { counted, ..Detail::default() }));
            drop(running);
        })
    }

    /// RFC 9111, section 4.4.
    async fn write_target(
        &self,
        mut request: Request<Body>,
        own_pages: Option<Scope>,
        backend: &Backend,
        client: IpAddr,
    ) -> Answer {
        let Uses { invalidator, forwarder, telemetry, clock, .. } = &self.uses;
        let scope = |target: &str| Scope::target(&backend.planner().targets().normalize(target));
        let (uri, host) = (request.uri().clone(), request.headers().get(HOST).cloned());
        let scopes =
            uri.path_and_query().map(|target| scope(target.as_str())).into_iter().chain(own_pages);
        let (mut life, sent) = WriteLife::begin(
            AffectedScopes::Scopes(scopes.collect()),
            Detail::default(),
            Duration::ZERO,
        );
        invalidator.begin_write(life.id, sent).await;

        let (repeatable, retried) = (request.method().is_idempotent(), Retried::default());
        request.extensions_mut().insert(retried.clone());
        let answer = forwarder.send(backend, request, Some(client), repeatable).await;
        let done = answer.as_ref().ok().filter(|response| response.status().as_u16() < 400);
        let wait = answer
            .as_ref()
            .map_or_else(doubtful_error, |response| doubtful_status(response.status()));
        let news = match wait {
            // Anyone may post to any number of targets, so these take no place among the holds.
            Some(_) => News::Unknown { wait: Duration::ZERO, latest: Duration::ZERO },
            // The second try may be refused just because the first went in.
            None if done.is_some() || retried.is_set() => {
                News::Accepted(Receipt { is_whole: true, is_credible: true, ..Receipt::default() })
            }
            None => News::Refused { counted: None },
        };
        telemetry.counters().add(Count::Writes, (!matches!(news, News::Refused { .. })).into());
        let mut events = life.hear(news, clock.now());
        let named =
            done.map(|response| locations(response.headers(), &uri, host.as_ref(), backend));
        if let Some(targets) = named.filter(|targets| !targets.is_empty()) {
            events.push(Event::Change(AffectedScopes::Scopes(
                targets.iter().map(|target| scope(target)).collect(),
            )));
        }
        invalidator.conclude_write(life.id, &events);
        answer.map(|response| forward::stream(response, backend))
    }

    async fn write_engine(
        self: Arc<Self>,
        mut request: Request<Body>,
        pending: Pending,
        client: IpAddr,
    ) -> Answer {
        let Uses { invalidator, follower, clock, .. } = &self.uses;
        let (backend, (life, event)) = (pending.writer.backend.clone(), pending.begin());
        invalidator.begin_write(life.id, event).await;
        let searchers = pending.searchers.as_ref().and_then(|target| follower.last_reading(target));
        let mut sent =
            Sent { pending, life, stamp: invalidator.ledger.stamp_at(clock.now()), searchers };

        let start = request.body_mut().copy_start();
        let answer = self.exchange(request, &backend, client).await;
        if let Some(start) = start {
            let stated = backend
                .planner()
                .writes()
                .settle_by_start((&sent.pending.head).into(), &start.lock());
            sent.pending.latest = sent.pending.latest.max(stated.unwrap_or_default());
        }
        match answer {
            Err(error) => {
                self.conclude(sent.pending.unanswered(&error), sent);
                Err(error)
            }
            Ok((head, Held::Whole(bytes, reservation))) => {
                self.conclude(
                    sent.pending.answered(head.status, Some(&bytes), &self.predictor),
                    sent,
                );
                Ok(Response::from_parts(head, Body::Whole(reservation.attach(bytes))))
            }
            // An engine may send its head early and go on writing, so the write counts from the end.
            Ok((head, Held::Streaming(mut body, _))) => {
                let (status, settle) = (head.status, sent.pending.settle());
                if !sent.pending.is_refused(status, None) {
                    let events = sent.life.hear(News::Answering { settle }, clock.now());
                    events.iter().for_each(|event| invalidator.record(event));
                }
                // In force before the last byte leaves; the journal and the fleet hear of it next.
                body.guard(Afterwards(Some(move || {
                    self.conclude(sent.pending.answered(status, None, &self.predictor), sent);
                    let invalidator = self.uses.invalidator.clone();
                    self.uses.background.spawn(async move { invalidator.publish().await });
                })));
                Ok(Response::from_parts(head, body))
            }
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
        let response = self.uses.forwarder.send(backend, request, Some(client), false).await?;
        // An engine that answers while it is still being sent to may be what the client waits for.
        if comes_in_parts(response.headers()) || (is_sending() && response.status().is_success()) {
            let (head, body) = forward::stream(response, backend).into_parts();
            return Ok((head, Held::Streaming(body, Reason::Stream)));
        }
        let (head, body) = response.into_parts();
        Ok((head, self.uses.forwarder.read(backend, body, backend.limits().answer).await?))
    }

    fn conclude(&self, news: News, Sent { pending, mut life, stamp, searchers }: Sent) {
        let Uses { invalidator, follower, telemetry, clock, .. } = &self.uses;
        let (receipt, now) =
            (if let News::Accepted(receipt) = &news { Some(receipt) } else { None }, clock.now());
        let marks = receipt.and_then(|receipt| receipt.marks.as_ref());
        if !matches!(news, News::Refused { .. }) {
            let is_predicted = marks.is_some_and(|marks| !marks.touches_anything());
            telemetry.counters().add(Count::Writes, 1);
            telemetry.counters().add(Count::PredictedWrites, is_predicted.into());
            marks.is_none().then(|| self.predictor.forget_schemas());
        }
        let shown = (receipt.is_some() && pending.write.commits)
            .then(|| invalidator.ledger.state(now).shown_by(&pending.indexes, stamp));
        let (id, mut events) = (life.id, life.hear(news, now));
        events.extend(shown.into_iter().flatten().map(|id| Event::Release { id }));
        invalidator.conclude_write(id, &events);

        let Pending { write, writer, running, .. } = pending;
        let start =
            if matches!(write.task, Some(Task::At(_))) { START_TIME } else { Duration::ZERO };
        let (evidence, begun_by) = (Evidence::new(searchers, now), Instant::now() + start);
        follower.follow(Followed { life, writer, evidence, begun_by, running });
    }
}
