//! What a fetch is given, and every way in which it can end.

use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response};
use tokio::time::Instant;

use crate::adapters::forward::Backend;
use crate::adapters::upstream::{Body, Reservation, UpstreamError};
use crate::domain::cache::{Entry, Stamp};
use crate::domain::engine::{Description, Features, Lookup, Planned, Planner};
use crate::domain::query::{Key, is_issuing_header};
use crate::support::reason::Reason;
use crate::support::time::Time;

/// A request that can be looked up, with the backend for which it was planned.
pub struct CacheRequest {
    pub http: Request<Bytes>,
    pub lookup: Lookup,
    pub backend: Arc<Backend>,
    /// `None` for a refresh or a preload.
    pub client: Option<IpAddr>,
}

impl CacheRequest {
    /// A request of the proxy's own, if it is a search for this backend.
    pub fn background(http: Request<Bytes>, backend: &Arc<Backend>) -> Option<Self> {
        let lookup = backend.planner().search(&http)?;
        Some(Self { http, lookup, backend: backend.clone(), client: None })
    }

    pub fn planner(&self) -> &Planner {
        self.backend.planner()
    }

    pub fn planned(&self) -> Planned<'_> {
        self.planner().planned((&self.http).into(), self.http.body(), &self.lookup)
    }

    /// Whether a header of its answer gives the client a credential, as `Set-Cookie` may. One that
    /// only repeats the request's own does not, unless other credentials have the same key.
    pub fn is_issued(&self, name: &HeaderName, value: &HeaderValue) -> bool {
        is_issuing_header(name.as_str())
            && self.planner().is_credential(name)
            && (self.http.headers().get(name) != Some(value)
                || self.lookup.credential.is_some_and(|credential| credential.shared))
    }

    pub fn features(&self) -> Features {
        self.planned().features()
    }

    pub fn describe(&self) -> Description {
        self.planned().describe()
    }
}

pub struct Fetch {
    pub request: Arc<CacheRequest>,
    pub about: Description,
    /// Where the answer belongs.
    pub key: Key,
    /// The stored answer, to revalidate.
    pub old: Option<Arc<Entry>>,
    /// The client's conditions and range go to the backend.
    pub keeps_conditions: bool,
    /// An answer from the fleet will do.
    pub may_use_fleet: bool,
    /// The request is not sent again to find out more.
    pub asks_once: bool,
}

pub enum Fetched {
    /// Fit for the cache, whether or not it went in.
    Cacheable {
        entry: Arc<Entry>,
        stored: Result<(), Reason>,
        validated: bool,
        /// What the answer said of this one exchange.
        own_headers: HeaderMap,
        reservation: Reservation,
    },
    /// Another node had fetched it.
    FromFleet(Arc<Entry>),
    /// For the client that asked, and nobody else.
    Uncacheable {
        response: Response<Body>,
        reason: Reason,
        was_error: bool,
    },
    Failed(UpstreamError),
}

/// When a request was sent: by the clock, by the ledger, and for timing the backend.
#[derive(Clone, Copy)]
pub struct Sent {
    pub time: Time,
    pub stamp: Stamp,
    pub instant: Instant,
}
