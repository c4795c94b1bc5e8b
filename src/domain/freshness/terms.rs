//! The terms on which an answer may be stored, judged from its status and headers.

use std::time::Duration;

use http::header::{AGE, AUTHORIZATION, CACHE_CONTROL, DATE, EXPIRES, LAST_MODIFIED, SET_COOKIE};
use http::{HeaderMap, StatusCode};

use super::directives::seconds;
use super::{Directives, HttpSettings, StaleSettings, conditional, date};
use crate::support::headers::members;
use crate::support::reason::Reason;
use crate::support::time::Time;

/// RFC 9110, section 15.1, less 206: partial content is never stored.
const HEURISTIC_STATUSES: [u16; 11] = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501];

/// A request and the head of its answer.
pub struct Exchange<'a> {
    pub search: bool,
    pub request: &'a HeaderMap,
    pub status: StatusCode,
    pub response: &'a HeaderMap,
    pub sent: Time,
    pub received: Time,
    /// The wall clock at `received`, with which the answer's dates are compared.
    pub wall: Time,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    /// When the answer's age was zero.
    pub born: Time,
    /// The backend's own lifetime. Only a search may lack one: its tier's then applies alone.
    pub lifetime: Option<Duration>,
    pub while_revalidate: Duration,
    pub if_error: Duration,
    /// No client may have it stale, whatever the client asks.
    pub strict: bool,
    pub transformable: bool,
}

impl Exchange<'_> {
    pub fn terms(&self, stale: &StaleSettings, http: &HttpSettings) -> Result<Terms, Reason> {
        let targeted = Directives::targeted(self.response);
        let said = targeted.unwrap_or_else(|| Directives::parse(self.response, CACHE_CONTROL));
        self.check_shareable(&said)?;

        let expires = || self.expires().filter(|_| targeted.is_none());
        let explicit = said.no_cache.then_some(Duration::ZERO).or(said.s_maxage).or(said.max_age);
        let lifetime = match explicit.or_else(expires) {
            Some(lifetime) => Some(lifetime),
            None if self.search && self.status == StatusCode::OK => None,
            None if self.search => return Err(Reason::Status),
            None => Some(self.heuristic(&said, http).ok_or(Reason::NoLifetime)?),
        };
        let born = self.born(lifetime.is_some());
        let expired = lifetime.is_some_and(|lifetime| born + lifetime <= self.received);

        let strict = said.no_cache
            || said.must_revalidate
            || said.proxy_revalidate
            || (said.s_maxage.is_some()
                && said.stale_while_revalidate.or(said.stale_if_error).is_none());
        let window = |stated: Option<Duration>, default| match stated {
            _ if strict => Duration::ZERO,
            Some(stated) => stated,
            None if self.search && !expired => default,
            None => Duration::ZERO,
        };
        let while_revalidate = window(said.stale_while_revalidate, stale.while_revalidate);
        let if_error = window(said.stale_if_error, stale.if_error);

        let usable_stale = !while_revalidate.is_zero() || !if_error.is_zero();
        if expired && !usable_stale && conditional::validators(self.response).next().is_none() {
            return Err(if said.no_cache { Reason::NoCache } else { Reason::Expired });
        }
        Ok(Terms {
            born,
            lifetime,
            while_revalidate,
            if_error,
            strict,
            transformable: !said.no_transform,
        })
    }

    fn check_shareable(&self, said: &Directives) -> Result<(), Reason> {
        let status = self.status.as_u16();
        let unknown = said.must_understand && self.status.canonical_reason().is_none();
        // A redirect may lead to another spelling of the same search, and so to its own entry.
        let unfit_search =
            self.search && matches!(status, 300..=399 | 401 | 403 | 408 | 429 | 500..);
        let marked_shared = said.public || said.must_revalidate || said.s_maxage.is_some();
        // A search's credential is part of its key, and is checked again from time to time.
        let authorized = !self.search && self.request.contains_key(AUTHORIZATION);
        if said.no_store {
            Err(Reason::NoStore)
        } else if said.private {
            Err(Reason::Private)
        } else if matches!(status, ..200 | 206 | 304 | 412 | 416) || unknown || unfit_search {
            Err(Reason::Status)
        } else if self.response.contains_key(SET_COOKIE) {
            Err(Reason::SetCookie)
        } else if authorized && !marked_shared {
            Err(Reason::Authorization)
        } else {
            Ok(())
        }
    }

    fn date(&self) -> Time {
        date(self.response, DATE).unwrap_or(self.wall)
    }

    /// An `Expires` that can't be read lies in the past.
    fn expires(&self) -> Option<Duration> {
        let expires = date(self.response, EXPIRES).unwrap_or_default();
        self.response.contains_key(EXPIRES).then(|| expires.since(self.date()))
    }

    /// A tenth of the time since the last change (RFC 9111, section 4.2.2), within the limit.
    fn heuristic(&self, said: &Directives, http: &HttpSettings) -> Option<Duration> {
        let allowed = said.public || HEURISTIC_STATUSES.contains(&self.status.as_u16());
        let unchanged = self.date().since(date(self.response, LAST_MODIFIED)?);
        Some((unchanged / 10).min(http.heuristic_limit)).filter(|span| allowed && !span.is_zero())
    }

    /// RFC 9111, section 4.2.3. `Date` counts only where the backend sets the lifetime: a slow
    /// clock there must not eat up a tier's.
    fn born(&self, by_date: bool) -> Time {
        let first = members(self.response, AGE).next().unwrap_or_default();
        let age = first.split(|&byte| byte == b';').next().and_then(seconds).unwrap_or_default();
        let born = self.sent - age;
        let dated = self.date().moved(self.wall, self.received);
        // `Date` is rounded down, so the answer may be up to a second younger than it says.
        if by_date { born.min(dated + Duration::from_millis(999)) } else { born }
    }
}

impl Terms {
    /// For an answer that must never be served past `lifetime`, not even as a stale one.
    pub fn at_most(self, lifetime: Duration) -> Self {
        Self {
            lifetime: Some(self.lifetime.map_or(lifetime, |stated| stated.min(lifetime))),
            while_revalidate: Duration::ZERO,
            if_error: Duration::ZERO,
            strict: true,
            ..self
        }
    }

    /// Those of a new answer that says nothing of its own freshness, and covers no error.
    pub fn plain(born: Time, while_revalidate: Duration) -> Self {
        let if_error = Duration::ZERO;
        Self {
            born,
            lifetime: None,
            while_revalidate,
            if_error,
            strict: false,
            transformable: true,
        }
    }
}
