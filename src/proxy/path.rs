//! The request path, from top to bottom.
//!
//! ```text
//! admit -> plan -> look up -> hit: answer
//!            |             -> miss: join or lead one fetch -> judge -> store -> answer
//!            +-> write or bypass: forward
//! ```
//!
//! A plain hit is answered in plain calls. Only a step that has to wait makes a future.

use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::{Body as _, Incoming};

use super::access_log::Line;
use super::fetch::Ask;
use super::intake::Admitted;
use super::lookup::Found;
use super::status::{CacheStatus, Reply};
use super::trust::is_refusal;
use super::{Proxy, Setup, reply};
use crate::engine::{Head, Lookup, Plan};
use crate::freshness::Directives;
use crate::reason::Reason;
use crate::time::Time;
use crate::upstream::Body;

pub enum Step<T> {
    Now(T),
    Later(Pin<Box<dyn Future<Output = T> + Send>>),
}

/// Who asked, and when.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub client: IpAddr,
    pub instant: Instant,
}

impl Proxy {
    pub(super) fn answer(
        self: &Arc<Self>,
        mut request: Request<Incoming>,
        client: IpAddr,
    ) -> Step<Response<Body>> {
        let (setup, arrival) = (self.setup.load(), Arrival { client, instant: Instant::now() });
        let upgrades = match self.admit(&mut request, &setup) {
            Ok(upgrades) => upgrades,
            Err(refusal) => return Step::Now(self.finish(*refusal, arrival, None)),
        };
        let is_current = self.fleet.as_ref().is_none_or(|fleet| fleet.is_current(arrival.instant));
        if request.body().is_end_stream() && is_current {
            return self.follow_plan(
                Admitted::bodiless(request, upgrades),
                &setup,
                arrival,
                self.clock.at(arrival.instant),
            );
        }
        let setup = Arc::clone(&setup);
        self.later(|proxy| async move {
            let mut admitted = match proxy.take_body(request, upgrades, &setup).await {
                Ok(admitted) => admitted,
                Err(refusal) => return proxy.finish(*refusal, arrival, None),
            };
            // A node that has been paused may have missed a purge.
            if let Some(fleet) = &proxy.fleet {
                admitted.is_cut_off = !fleet.is_current(Instant::now()) && !fleet.catch_up().await;
            }
            match proxy.follow_plan(admitted, &setup, arrival, proxy.clock.now()) {
                Step::Now(response) => response,
                Step::Later(response) => response.await,
            }
        })
    }

    fn follow_plan(
        self: &Arc<Self>,
        admitted: Admitted,
        setup: &Arc<Setup>,
        arrival: Arrival,
        now: Time,
    ) -> Step<Response<Body>> {
        let (plan, client) = (admitted.plan(&setup.planner), arrival.client);
        let request = admitted.request;
        let line = self.begin_line(&request, &plan, setup);
        let reply = match plan {
            Plan::Lookup(lookup) if admitted.is_cut_off => {
                self.pass_by(request, Reason::CutOff, Some(lookup), setup, client)
            }
            Plan::Lookup(lookup) => {
                self.use_cache(request.map(Body::into_bytes), lookup, setup, client, now)
            }
            Plan::Write(write) => {
                let setup = setup.clone();
                self.later(|proxy| async move { proxy.write(request, write, setup, client).await })
            }
            Plan::Bypass(reason) => self.pass_by(request, reason, None, setup, client),
        };
        match reply {
            Step::Now(reply) => Step::Now(self.finish(reply, arrival, line)),
            Step::Later(reply) => {
                self.later(|proxy| async move { proxy.finish(reply.await, arrival, line) })
            }
        }
    }

    fn use_cache(
        self: &Arc<Self>,
        mut request: Request<Bytes>,
        lookup: Lookup,
        setup: &Arc<Setup>,
        client: IpAddr,
        now: Time,
    ) -> Step<Reply> {
        let wants = wishes((&request).into(), &lookup, setup);
        if wants.no_store {
            return self.pass_by(
                request.map(Body::Whole),
                Reason::NoStore,
                Some(lookup),
                setup,
                client,
            );
        }
        let ask = |request, client| Ask { request, lookup, setup: setup.clone(), client };
        let entry = match self.look_up(request.headers(), &lookup, &wants, now) {
            Found::Hit(entry) => entry,
            Found::Miss(miss) => {
                let ask = Arc::new(ask(request, Some(client)));
                return self.later(|proxy| async move { proxy.miss(ask, wants, miss).await });
            }
        };
        self.cache.count_hit(&entry);
        let status = CacheStatus::hit(&entry, now);
        if self.claims_refresh(&entry, &lookup, now) {
            self.refresh(ask(request.clone(), None), entry.clone());
        }
        match reply::at_once(entry, &mut request, &lookup, status, now) {
            Ok(reply) => Step::Now(reply),
            Err(entry) => {
                let ask = ask(request, Some(client));
                self.later(|proxy| async move { proxy.reply(entry, &ask, status).await })
            }
        }
    }

    fn pass_by(
        self: &Arc<Self>,
        request: Request<Body>,
        reason: Reason,
        lookup: Option<Lookup>,
        setup: &Arc<Setup>,
        client: IpAddr,
    ) -> Step<Reply> {
        let setup = setup.clone();
        let credential = lookup.filter(|lookup| lookup.search).and_then(|lookup| lookup.credential);
        self.later(|proxy| async move {
            let reply = proxy.bypass(request, reason, setup, client).await;
            if let Some(credential) = credential.filter(|_| is_refusal(reply.response.status())) {
                proxy.refuse(&credential).await;
            }
            reply
        })
    }

    fn finish(&self, reply: Reply, arrival: Arrival, line: Option<Box<Line>>) -> Response<Body> {
        let took = arrival.instant.elapsed();
        self.stats.count(&reply.status, took);
        if let Some(line) = line {
            self.end_line(*line, &reply, took);
        }
        reply.into_response()
    }

    fn later<T, F>(self: &Arc<Self>, step: impl FnOnce(Arc<Self>) -> F) -> Step<T>
    where
        F: Future<Output = T> + Send + 'static,
    {
        Step::Later(Box::pin(step(self.clone())))
    }
}

/// The request's cache directives, as far as the settings let them count.
pub(super) fn wishes(head: Head, lookup: &Lookup, setup: &Setup) -> Directives {
    let wants = Directives::of_request(head.headers);
    let obeyed = !lookup.search || setup.settings.http.clients_force_misses;
    if obeyed { wants } else { wants.without_forcing() }
}
