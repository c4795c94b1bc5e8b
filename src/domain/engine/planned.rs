//! What the planner knows of a request that it has looked up, beyond its key.

use std::time::Duration;

use http::header::COOKIE;
use serde_json::Value;

use super::key::normal::Normal;
use super::{Counter, Description, Head, Lookup, Planner, Route};
use crate::domain::predict::Footprint;

pub struct Planned<'a> {
    pub(super) planner: &'a Planner,
    pub(super) head: Head<'a>,
    pub(super) body: &'a [u8],
    pub(super) lookup: &'a Lookup,
}

impl Planned<'_> {
    pub fn describe(&self) -> Description {
        self.with_normal(|normal| normal.describe(self.lookup)).unwrap_or_default()
    }

    /// Whether any of `texts` holds one of its credentials.
    pub fn finds_credential(&self, texts: &[&[u8]]) -> bool {
        self.with_normal(|normal| normal.identity().is_in(texts)).unwrap_or(true)
    }

    /// What its answer depends on. `None` if every write must be taken to touch that.
    pub fn footprint(&self, answer: &[u8]) -> Option<Footprint> {
        let documents = self.planner.writes().documents()?;
        let answer: Value = serde_json::from_slice(answer).ok()?;
        self.with_normal(|normal| {
            Footprint::of(normal.with_asked(|asked| documents.searches(asked, &answer))?)
        })?
    }

    /// The route's lifetimes, and the tiers' own where it sets none.
    pub fn lifetimes(&self, tiers: [Duration; 3]) -> [Duration; 3] {
        let stated = self.route().map(Route::lifetimes).unwrap_or_default();
        std::array::from_fn(|tier| stated[tier].unwrap_or(tiers[tier]))
    }

    /// For a search that depends on the clock, how long its answer may be reused.
    pub fn clock_lifetime(&self) -> Option<Duration> {
        self.lookup.reads_clock.then(|| self.planner.rules(self.lookup.route).clock_lifetime)
    }

    /// Whether a watch can vouch for it. A route that sets its own lifetimes keeps them.
    pub fn is_watchable(&self) -> bool {
        let target = self.head.uri.path_and_query().map_or("", |target| target.as_str());
        let is_counted = |counter: &dyn Counter| {
            let body = self.planner.decode(self.head.headers.into(), self.body);
            body.ok().flatten().is_some_and(|body| counter.covers(target, &body))
        };
        self.lookup.search
            && self.route().is_none_or(|route| route.lifetimes() == [None; 3])
            && self.planner.writes().counter().is_none_or(is_counted)
    }

    /// Whether a route has the answer stored although it says that it is for one client.
    pub fn caches_anonymous(&self) -> bool {
        self.lookup.search
            && self.lookup.credential.is_none()
            && self.route().is_some_and(|route| route.cache_anonymous)
    }

    /// Whether the key stands in for `Vary: Cookie`, which would bring analytics cookies back.
    pub fn keys_cookies(&self) -> bool {
        self.lookup.search
            && self.planner.basis.engine.profile().renders_pages
            && self.planner.is_in_key(&COOKIE)
    }

    fn route(&self) -> Option<&Route> {
        self.planner.settings().routes.get(self.lookup.route?)
    }

    fn with_normal<T>(&self, read: impl FnOnce(&Normal) -> T) -> Option<T> {
        let Lookup { search, route, .. } = *self.lookup;
        self.planner.normalized(self.head.into(), search, true, route, self.body, read).ok()
    }
}
