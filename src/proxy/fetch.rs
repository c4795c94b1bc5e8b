//! One fetch: ask the fleet or the backend, learn from how it ends, and tell those who wait.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use tokio::time::Instant;

use super::consult::Consulted;
use super::flights::{Landing, Lead};
use super::{Entry, Proxy, Setup};
use crate::cache::{Stamp, Standing};
use crate::engine::{Description, Lookup};
use crate::query::Key;
use crate::reason::Reason;
use crate::time::Time;
use crate::upstream::{Body, Reservation, UpstreamError};

/// A request that can be looked up, with the settings under which it was planned.
pub struct Ask {
    pub request: Request<Bytes>,
    pub lookup: Lookup,
    pub setup: Arc<Setup>,
    /// `None` for a refresh or a preload.
    pub client: Option<IpAddr>,
}

impl Ask {
    pub fn describe(&self) -> Description {
        self.setup.planner.describe((&self.request).into(), self.request.body(), &self.lookup)
    }
}

pub struct Fetch {
    pub ask: Arc<Ask>,
    pub about: Description,
    pub key: Key,
    pub old: Option<Arc<Entry>>,
    /// The client's conditions and range go to the backend.
    pub as_it_is: bool,
    /// An answer from the fleet will do.
    pub takes_shared: bool,
    pub lead: Option<Lead>,
}

/// Every way that a fetch can end.
pub enum Fetched {
    /// Fit for the cache, whether or not it went in.
    Whole {
        entry: Arc<Entry>,
        stored: Result<(), Reason>,
        validated: bool,
        /// What the answer said of this one exchange.
        own_headers: HeaderMap,
        reservation: Reservation,
    },
    /// Another node had fetched it.
    Shared(Arc<Entry>),
    /// For the client that asked, and nobody else.
    Passed {
        response: Response<Body>,
        reason: Reason,
        was_error: bool,
    },
    Failed(UpstreamError),
}

/// When a request left: by the clock, by the ledger, and for timing the backend.
#[derive(Clone, Copy)]
pub struct Departure {
    pub time: Time,
    pub stamp: Stamp,
    pub instant: Instant,
}

impl Proxy {
    pub(super) async fn fetch(self: Arc<Self>, mut fetch: Fetch) -> Fetched {
        let lead = fetch.lead.take();
        // The rarer branches are boxed, since every miss would copy the space for them.
        let consulted = match &self.fleet {
            Some(fleet) if fetch.takes_shared && fleet.is_usable() => {
                Box::pin(self.consult(fleet, &fetch)).await
            }
            _ => Consulted::Missing { leased: false },
        };
        let fetched = match consulted {
            Consulted::Found(entry) => Fetched::Shared(entry),
            Consulted::Missing { leased } => {
                let stamp = lead.as_ref().map_or_else(|| self.ledger.stamp(), |lead| lead.stamp);
                let departure =
                    Departure { time: self.clock.now(), stamp, instant: Instant::now() };
                // A backend may give a changed answer its old validator, so after a purge or a
                // write we ask outright.
                fetch
                    .old
                    .take_if(|old| self.ledger.review(old, departure.time) >= Standing::Outdated);
                let fetched =
                    self.ask_backend(&fetch, departure).await.unwrap_or_else(Fetched::Failed);
                self.learn_from(&fetched, &fetch, departure).await;
                self.report_to_fleet(&fetch, &fetched, leased);
                fetched
            }
        };
        // After a reload, those who wait may be asking another backend.
        if let Some(lead) = lead.filter(|_| self.setup.load().continues(&fetch.ask.setup)) {
            lead.land(landing(&fetched));
        }
        fetched
    }

    /// What the outcome says of the credential, of the old answer, and of sharing the next fetch.
    async fn learn_from(&self, fetched: &Fetched, fetch: &Fetch, departure: Departure) {
        let Ask { lookup, setup, .. } = &*fetch.ask;
        let (status, reason) = match fetched {
            Fetched::Whole { entry, .. } => (entry.value.status, None),
            Fetched::Passed { was_error: false, response, reason } => {
                (response.status(), Some(*reason))
            }
            Fetched::Passed { .. } | Fetched::Shared(_) | Fetched::Failed(_) => return,
        };
        if let Some(credential) = lookup.credential.filter(|_| lookup.search) {
            if reason == Some(Reason::Refused) {
                self.refuse(&credential).await;
            } else if status.is_success() && reason != Some(Reason::Partial) {
                let recheck = setup.settings.engine.credentials.recheck;
                self.trust.accept(&credential, departure, recheck, fetch.about.expires);
            }
        }
        // These say nothing of the next answer, nor against the last.
        let is_passing = matches!(reason, Some(Reason::Head | Reason::Busy | Reason::Partial));
        let is_own_refusal =
            reason == Some(Reason::Refused) && lookup.credential.is_some_and(|c| c.shared);
        let is_excerpt = fetch.as_it_is && matches!(status.as_u16(), 206 | 304);
        if is_passing || is_own_refusal || is_excerpt {
            return;
        }
        if reason.is_some() {
            self.cache.remove(fetch.old.as_slice());
            if lookup.search {
                self.names.remember(fetch.key, &fetch.about.subject);
            }
        }
        self.flights.note_shareable(fetch.key, reason.is_none(), self.clock.now());
    }
}

fn landing(fetched: &Fetched) -> Landing {
    match fetched {
        Fetched::Whole { entry, stored, .. } if entry.life.is_reusable() => {
            Landing::Shared(entry.clone(), *stored)
        }
        Fetched::Shared(entry) => Landing::Fleet(entry.clone()),
        Fetched::Whole { .. } => Landing::Private { was_error: false },
        Fetched::Passed { was_error, .. } => Landing::Private { was_error: *was_error },
        Fetched::Failed(error) => Landing::Failed(error.clone()),
    }
}
