//! The one verdict on an entry: whether it may be served, and why not.

use std::time::Duration;

use crate::domain::cache::Entry;
use crate::domain::freshness::Directives;
use crate::domain::predict::Rule;
use crate::domain::query::Scope;
use crate::support::time::Time;

/// What has ended an answer's life before its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    SoftPurge,
    /// A write that was not predicted, or a change that the watch saw.
    Change,
    Predicted(Rule),
    Within,
    Purge,
}

/// What the watch's last poll has proved.
#[derive(Clone)]
pub struct Unchanged {
    /// Every change from here on has been put in the ledger.
    pub from: Time,
    /// The next poll is due before this.
    pub until: Time,
    pub longest: Duration,
    /// It proves nothing for answers with one of these.
    pub except: Vec<Scope>,
}

impl Unchanged {
    pub(super) fn vouches_until(&self, entry: &Entry) -> Option<Time> {
        let is_covered = entry.value.watchable
            && entry.life.born >= self.from
            && !entry.value.subject.scopes.iter().any(|scope| self.except.contains(scope));
        is_covered.then(|| (entry.life.born + self.longest).min(self.until).min(entry.cut_off()))
    }
}

/// What has happened to an entry since it was fetched.
#[derive(Clone, Copy, Default)]
pub struct Facts {
    pub cause: Option<Cause>,
    /// The time, past or to come, up to which the watch vouches for it.
    pub watched_until: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Validity {
    Fresh {
        until: Time,
    },
    /// May be served while a refresh is under way.
    Stale,
    /// May stand in for an answer that the backend fails to give.
    OnError,
    /// Of use only to revalidate, or to a client that asks for so old an answer.
    Expired,
    /// Never to be served again. Unless it was purged, its key keeps its tier.
    Gone(Cause),
}

impl Validity {
    #[inline]
    pub fn of<V>(entry: &Entry<V>, facts: Facts, now: Time) -> Self {
        let end = match facts.cause {
            None => Time(u64::MAX),
            Some(Cause::SoftPurge) => now,
            Some(cause) => return Self::Gone(cause),
        };
        let expires = entry.expires().min(end);
        let until = expires.max(facts.watched_until.unwrap_or_default().min(end));
        if now < until {
            Self::Fresh { until }
        } else if now < expires + entry.life.while_revalidate() {
            Self::Stale
        } else if now < until + entry.life.if_error() {
            Self::OnError
        } else {
            Self::Expired
        }
    }

    pub fn is_fresh(self) -> bool {
        matches!(self, Self::Fresh { .. })
    }

    pub fn is_gone(self) -> bool {
        matches!(self, Self::Gone(_))
    }

    /// Whether it may be served at all, if only in place of an error.
    pub fn is_usable(self) -> bool {
        matches!(self, Self::Fresh { .. } | Self::Stale | Self::OnError)
    }

    /// When the entry's freshness ends, or ended.
    pub fn expires<V>(self, entry: &Entry<V>) -> Time {
        if let Self::Fresh { until } = self { until } else { entry.expires() }
    }

    /// Whether a client with these directives may have it without asking the backend.
    #[inline]
    pub fn serves<V>(self, entry: &Entry<V>, directives: &Directives, now: Time) -> bool {
        let expires = self.expires(entry);
        let is_allowed = match self {
            Self::Fresh { .. } | Self::Stale => true,
            Self::OnError | Self::Expired => {
                !entry.life.strict && directives.max_stale.is_some_and(|most| now <= expires + most)
            }
            Self::Gone(_) => false,
        };
        is_allowed && directives.tolerate(now.since(entry.life.born), expires.since(now))
    }

    /// Whether that client may have it in place of an error (RFC 5861).
    pub fn covers_error(self, entry: &Entry, directives: &Directives, now: Time) -> bool {
        let is_asked_for = self == Self::Expired
            && !entry.life.strict
            && directives.stale_if_error.is_some_and(|most| now < entry.expires() + most);
        !directives.no_cache && (self.is_usable() || is_asked_for)
    }
}
