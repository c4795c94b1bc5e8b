//! The request path, from top to bottom.
//!
//! ```text
//! admit -> plan -> look up -> hit: respond
//!            |             -> miss: lead a fetch, or wait for its leader -> respond
//!            +-> write or bypass: forward
//! ```
//!
//! From one request to the next, the [`Proxy`] keeps only which origins the backend allows; the
//! modules that it calls keep the rest. A plain hit is answered in plain calls, and only a step that
//! has to wait makes a future.

mod bypass;
mod cors;
mod explain;
mod intake;
mod lookup;
mod miss;
mod outline;
mod reply;
mod respond;
mod shadow;
mod variants;

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use bytes::Bytes;
use http::{HeaderMap, Request, Response, StatusCode};
use hyper::body::{Body as _, Incoming};
use tokio_util::sync::CancellationToken;

use crate::adapters::fleet::Fleet;
use crate::adapters::forward::{Backend, Forwarder};
use crate::adapters::telemetry::{CacheStatus, Count, Forward, Line, Telemetry};
use crate::adapters::upstream::Body;
use crate::domain::cache::{Cache, Entry};
use crate::domain::engine::{Lookup, Plan, Touches, Write};
use crate::domain::freshness::{Directives, HttpSettings};
use crate::domain::validity::{Cause, Ledger, Validity};
use crate::serving::advice::{self, Advisor};
use crate::serving::audit::{Auditor, Mode, Spellings};
use crate::serving::fetch::{CacheRequest, Credentials, Fetcher, is_refusal};
use crate::serving::refresh::Refresher;
use crate::serving::writes::Writes;
use crate::support::reason::Reason;
use crate::support::time::{Clock, Time};
use bypass::Bypass;
use cors::{Cors, CorsRequest};
use intake::Admitted;
use lookup::{Finder, Found, Miss};
use miss::Missed;
use outline::Outline;
use reply::Reply;
use respond::Responder;
pub use variants::tell_apart;

pub enum Step<T> {
    Now(T),
    Later(Pin<Box<dyn Future<Output = T> + Send>>),
}

/// Who asked, and when.
struct Arrival {
    client: IpAddr,
    instant: Instant,
    outline: Outline,
    cors: Option<Box<CorsRequest>>,
    is_search: bool,
}

/// What a [`Proxy`] works with, beside the modules that say whether an entry may be served.
pub struct Uses {
    pub forwarder: Arc<Forwarder>,
    pub fetcher: Arc<Fetcher>,
    pub refresher: Arc<Refresher>,
    pub writes: Arc<Writes>,
    pub auditor: Arc<Auditor>,
    pub advisor: Arc<Advisor>,
    pub fleet: Option<Arc<Fleet>>,
    pub telemetry: Arc<Telemetry>,
    pub clock: Clock,
}

pub struct Proxy {
    clients_force_misses: AtomicBool,
    finder: Finder,
    responder: Responder,
    bypass: Bypass,
    cors: Cors,
    uses: Uses,
}

impl Proxy {
    pub fn new(
        settings: &HttpSettings,
        cache: Arc<Cache>,
        ledger: Arc<Ledger>,
        credentials: Arc<Credentials>,
        spellings: Arc<Spellings>,
        uses: Uses,
        stopping: CancellationToken,
    ) -> Self {
        let (transit, clock) = (uses.forwarder.transit().clone(), uses.clock.clone());
        Self {
            clients_force_misses: settings.clients_force_misses.into(),
            bypass: Bypass::new(uses.forwarder.clone(), stopping),
            cors: Cors::new(clock.clone()),
            responder: Responder { cache: cache.clone(), transit, clock },
            finder: Finder { cache, ledger, credentials, spellings },
            uses,
        }
    }

    pub fn configure(&self, settings: &HttpSettings) {
        self.clients_force_misses.store(settings.clients_force_misses, Relaxed);
        self.cors.forget();
    }

    pub fn answer(
        self: &Arc<Self>,
        mut request: Request<Incoming>,
        client: IpAddr,
    ) -> Step<Response<Body>> {
        let Uses { forwarder, fleet, clock, .. } = &self.uses;
        let (backend, instant) = (forwarder.borrow_backend(), Instant::now());
        let outline = Outline::of(request.headers());
        let cors = if outline.has_origin { CorsRequest::of(&request) } else { None };
        let arrival = Arrival { client, instant, outline, cors, is_search: false };
        let upgrades = match intake::admit(&mut request, &outline, backend.limits(), forwarder) {
            Ok(upgrades) => upgrades,
            Err(refusal) => return Step::Now(self.finish(*refusal, arrival, None)),
        };
        let is_current = fleet.as_ref().is_none_or(|fleet| fleet.is_current(arrival.instant));
        if request.body().is_end_stream() && is_current {
            let admitted = Admitted::bodiless(request, upgrades);
            return self.follow_plan(admitted, &backend, arrival, clock.at(instant));
        }
        let backend = Arc::clone(&backend);
        self.later(|proxy| async move {
            let Uses { forwarder, fleet, clock, .. } = &proxy.uses;
            let mut admitted =
                match intake::take_body(request, upgrades, &backend, forwarder.transit()).await {
                    Ok(admitted) => admitted,
                    Err(refusal) => return proxy.finish(*refusal, arrival, None),
                };
            // A node that has been paused may have missed a purge.
            if let Some(fleet) = fleet {
                admitted.is_cut_off = !fleet.is_current(Instant::now()) && !fleet.catch_up().await;
            }
            match proxy.follow_plan(admitted, &backend, arrival, clock.now()) {
                Step::Now(response) => response,
                Step::Later(response) => response.await,
            }
        })
    }

    fn follow_plan(
        self: &Arc<Self>,
        admitted: Admitted,
        backend: &Arc<Backend>,
        mut arrival: Arrival,
        now: Time,
    ) -> Step<Response<Body>> {
        let (plan, client) = (admitted.plan(backend.planner()), arrival.client);
        let request = admitted.request;
        arrival.is_search = match plan {
            Plan::Lookup(lookup) => lookup.search,
            Plan::Bypass(reason) => reason.is_of_search(),
            Plan::Write(_) => false,
        };
        let line = self.uses.telemetry.begin(&request, &plan, backend.planner());
        let reply = match plan {
            _ if backend.planner().forbids((&request).into(), &plan) => {
                let cause = "this proxy takes only searches";
                Step::Now(Reply::refusal(StatusCode::FORBIDDEN, Reason::SearchOnly, cause))
            }
            Plan::Lookup(lookup) if admitted.is_cut_off => {
                self.bypass(request, Reason::CutOff, Some(lookup), backend, client)
            }
            Plan::Lookup(lookup) => {
                self.look_up(request.map(Body::into_bytes), lookup, backend, &arrival, now)
            }
            Plan::Write(write) => self.write(request, write, backend, client),
            Plan::Bypass(reason) => self.bypass(request, reason, None, backend, client),
        };
        match reply {
            Step::Now(reply) => Step::Now(self.finish(reply, arrival, line)),
            Step::Later(reply) => {
                self.later(|proxy| async move { proxy.finish(reply.await, arrival, line) })
            }
        }
    }

    fn look_up(
        self: &Arc<Self>,
        mut http: Request<Bytes>,
        mut lookup: Lookup,
        backend: &Arc<Backend>,
        &Arrival { client, outline, .. }: &Arrival,
        now: Time,
    ) -> Step<Reply> {
        self.finder.spellings.fold(&mut lookup);
        let directives = match outline.has_directives {
            true => self.directives(http.headers(), &lookup),
            false => Directives::default(),
        };
        if directives.no_store {
            return self.bypass(
                http.map(Body::Whole),
                Reason::NoStore,
                Some(lookup),
                backend,
                client,
            );
        }
        let request =
            |http, client| CacheRequest { http, lookup, backend: backend.clone(), client };
        let (entry, validity) = match self.finder.look_up(http.headers(), &lookup, &directives, now)
        {
            Found::Hit(entry, validity) => (entry, validity),
            Found::Miss(miss) => return self.miss(request(http, Some(client)), directives, miss),
        };
        let expires = validity.expires(&entry);
        self.count_hit(&entry, expires);
        match self.uses.auditor.draw() {
            Mode::Serve => {}
            Mode::ServeAndAudit => {
                self.uses.auditor.audit(request(http.clone(), None), entry.clone())
            }
            Mode::Shadow => {
                let request = Arc::new(request(http, Some(client)));
                return self.later(|proxy| async move {
                    shadow::instead_of_hit(&proxy, request, entry, expires).await
                });
            }
        }
        let status = CacheStatus::hit(Some(entry.tier()), &entry, expires, now);
        // One hit starts the revalidation of a stale answer, or of an ageing credential.
        let revalidates = validity == Validity::Stale && entry.claim_refresh(now);
        if revalidates || self.finder.credentials.claim_renewal(&lookup, now) {
            let refreshing =
                self.uses.refresher.refresh(request(http.clone(), None), entry.clone());
            if let Some(refreshing) = refreshing.filter(|_| revalidates) {
                self.uses.advisor.note_refresh(refreshing, entry.clone());
            }
        }
        if self.finder.spellings.is_sampled(&lookup, &entry) {
            self.finder.spellings.check(request(http.clone(), None), entry.clone());
        }
        let whole = match outline.may_narrow {
            true => Err(entry),
            false => respond::at_once(entry, &mut http, &lookup, status, now),
        };
        match whole {
            Ok(reply) => Step::Now(reply),
            Err(entry) => {
                let request = request(http, Some(client));
                self.later(
                    |proxy| async move { proxy.responder.respond(entry, &request, status).await },
                )
            }
        }
    }

    fn count_hit(&self, entry: &Arc<Entry>, expires: Time) {
        self.finder.cache.count_hit(entry);
        if self.finder.ledger.has_outlived_write(entry) {
            self.uses.telemetry.counters().add(Count::SparedHits, 1);
        }
        if expires > entry.expires() {
            self.uses.telemetry.counters().add(Count::ExtendedHits, 1);
        }
    }

    fn miss(
        self: &Arc<Self>,
        request: CacheRequest,
        directives: Directives,
        miss: Miss,
    ) -> Step<Reply> {
        let request = Arc::new(request);
        self.later(|proxy| async move {
            let missed = proxy.missed(request.clone(), directives, miss.clone());
            let reply = match proxy.uses.auditor.is_shadow() {
                true => Box::pin(missed.answer_alone(true)).await,
                false => missed.answer().await,
            };
            proxy.after_miss(&request, miss, &reply);
            reply
        })
    }

    fn missed(&self, request: Arc<CacheRequest>, directives: Directives, miss: Miss) -> Missed<'_> {
        let Self { finder, responder, uses: Uses { fetcher, telemetry, clock, .. }, .. } = self;
        Missed {
            request,
            directives,
            miss,
            is_alone: false,
            finder,
            responder,
            fetcher,
            telemetry,
            clock,
        }
    }

    /// Learns from the request that made a fetch, and not from those that shared it.
    fn after_miss(&self, request: &Arc<CacheRequest>, miss: Miss, reply: &Reply) {
        let CacheStatus::Miss { stored, collapsed: false, .. } = reply.status else { return };
        if stored.is_ok() {
            self.finder.spellings.note_fetch(request);
        }
        let was_invalidated = miss.cause.is_some_and(|cause| cause != Cause::Purge);
        let missed = advice::Missed {
            key: miss.key,
            was_absent: miss.forward == Forward::UriMiss && !was_invalidated,
            was_invalidated,
            expired: miss.old.filter(|_| miss.forward == Forward::Stale),
            stored,
            response: &reply.response,
        };
        self.uses.advisor.note_miss(request, missed);
    }

    fn write(
        self: &Arc<Self>,
        request: Request<Body>,
        write: Write,
        backend: &Arc<Backend>,
        client: IpAddr,
    ) -> Step<Reply> {
        let reason = if write.touches == Touches::Target { Reason::Method } else { Reason::Write };
        let (status, backend) = (CacheStatus::Bypass(reason), backend.clone());
        let resembled = self.uses.advisor.resemblance((&request).into(), backend.planner());
        self.later(|proxy| async move {
            let reply = match proxy.uses.writes.forward(request, write, backend, client).await {
                Ok(response) => Reply { response, status },
                Err(error) => Reply::failure(&error, status),
            };
            proxy.uses.advisor.note_passed(resembled, reason, &reply.response);
            reply
        })
    }

    /// A search that bypasses the cache still tells whether its credential is refused.
    fn bypass(
        self: &Arc<Self>,
        request: Request<Body>,
        reason: Reason,
        lookup: Option<Lookup>,
        backend: &Arc<Backend>,
        client: IpAddr,
    ) -> Step<Reply> {
        let backend = backend.clone();
        let credential = lookup.filter(|lookup| lookup.search).and_then(|lookup| lookup.credential);
        let resembled = self.uses.advisor.resemblance((&request).into(), backend.planner());
        self.later(|proxy| async move {
            let tally = (reason == Reason::NotSearch)
                .then(|| proxy.uses.writes.tally((&request).into(), &backend));
            let reply = proxy.bypass.forward(request, reason, &backend, client).await;
            tally.flatten().into_iter().for_each(|tally| tally(reply.response.status()));
            if reason == Reason::Task {
                proxy.uses.writes.note_task_report();
            }
            proxy.uses.advisor.note_passed(resembled, reason, &reply.response);
            if let Some(credential) = credential.filter(|_| is_refusal(reply.response.status())) {
                proxy.finder.credentials.refuse(&credential).await;
            }
            if reason == Reason::Write && reply.response.status().is_success() {
                proxy.uses.writes.note_ignored();
            }
            reply
        })
    }

    fn finish(
        &self,
        mut reply: Reply,
        arrival: Arrival,
        line: Option<Box<Line>>,
    ) -> Response<Body> {
        if let Some(request) = &arrival.cors {
            self.cors.apply(request, &mut reply);
        }
        self.uses.telemetry.end(
            line,
            &reply.response,
            &reply.status,
            arrival.is_search,
            arrival.instant.elapsed(),
        );
        reply.into_response()
    }

    /// The request's cache directives, as far as the settings let them count.
    fn directives(&self, headers: &HeaderMap, lookup: &Lookup) -> Directives {
        let directives = Directives::of_request(headers);
        let obeyed = !lookup.search || self.clients_force_misses.load(Relaxed);
        if obeyed { directives } else { directives.without_forcing() }
    }

    fn later<T, F>(self: &Arc<Self>, step: impl FnOnce(Arc<Self>) -> F) -> Step<T>
    where
        F: Future<Output = T> + Send + 'static,
    {
        Step::Later(Box::pin(step(self.clone())))
    }
}
