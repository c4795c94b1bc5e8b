//! The request path, from top to bottom.
//!
//! ```text
//! admit -> plan -> look up -> hit: answer
//!            |             -> miss: join or lead one fetch -> judge -> store -> answer
//!            +-> write or bypass: forward
//! ```
//!
//! A hit stays in this file's futures; every slower branch is boxed, to keep those small.

use std::net::IpAddr;
use std::sync::Arc;

use arc_swap::Guard;
use bytes::Bytes;
use http::{Request, Response};
use hyper::body::Incoming;

use super::fetch::Ask;
use super::intake::Admitted;
use super::lookup::Found;
use super::status::{CacheStatus, Reply};
use super::{Proxy, Setup};
use crate::engine::{Head, Lookup, Plan};
use crate::freshness::Directives;
use crate::reason::Reason;
use crate::upstream::Body;

impl Proxy {
    pub(super) async fn answer(
        self: &Arc<Self>,
        request: Request<Incoming>,
        client: IpAddr,
    ) -> Response<Body> {
        let setup = self.setup.load();
        let reply = match self.admit(request, &setup).await {
            Ok(admitted) => self.follow_plan(admitted, setup, client).await,
            Err(refusal) => *refusal,
        };
        self.stats.count(&reply.status);
        reply.into_response()
    }

    async fn follow_plan(
        self: &Arc<Self>,
        admitted: Admitted,
        setup: Guard<Arc<Setup>>,
        client: IpAddr,
    ) -> Reply {
        let plan = admitted.plan(&setup.planner);
        match (plan, admitted.request) {
            (Plan::Lookup(lookup), request) => {
                self.answer_from_cache(request.map(Body::into_bytes), lookup, setup, client).await
            }
            (Plan::Write(write), request) => {
                Box::pin(self.write(request, write, Guard::into_inner(setup), client)).await
            }
            (Plan::Bypass(reason), request) => {
                Box::pin(self.bypass(request, reason, Guard::into_inner(setup), client)).await
            }
        }
    }

    async fn answer_from_cache(
        self: &Arc<Self>,
        request: Request<Bytes>,
        lookup: Lookup,
        setup: Guard<Arc<Setup>>,
        client: IpAddr,
    ) -> Reply {
        let wants = wishes((&request).into(), &lookup, &setup);
        if wants.no_store {
            let (request, setup) = (request.map(Body::Whole), Guard::into_inner(setup));
            return Box::pin(self.bypass(request, Reason::NoStore, setup, client)).await;
        }
        let now = self.clock.now();
        match self.look_up(request.headers(), &lookup, &wants, now) {
            Found::Hit(entry) => {
                self.cache.count_hit(&entry);
                let status = CacheStatus::hit(&entry, now);
                if self.claims_refresh(&entry, &lookup, now) {
                    let (request, setup) = (request.clone(), Arc::clone(&setup));
                    self.refresh(Ask { request, lookup, setup, client: None }, entry.clone());
                }
                self.reply(entry, &request, &lookup, &setup, status, now).await
            }
            Found::Miss(miss) => {
                let ask =
                    Ask { request, lookup, setup: Guard::into_inner(setup), client: Some(client) };
                Box::pin(self.miss(Arc::new(ask), wants, miss)).await
            }
        }
    }
}

/// The request's cache directives, as far as the settings let them count.
pub(super) fn wishes(head: Head, lookup: &Lookup, setup: &Setup) -> Directives {
    let wants = Directives::of_request(head.headers);
    let obeyed = !lookup.search || setup.settings.http.clients_force_misses;
    if obeyed { wants } else { wants.without_forcing() }
}
