//! What the cache would do with a request, without doing it.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::Request;
use serde::Serialize;

use super::lookup::{Finder, Found, Miss};
use crate::cache::{State, Tier};
use crate::engine::{Lookup, Planner, Touches, Write};
use crate::freshness::Directives;
use crate::reason::Reason;
use crate::time::Time;

#[derive(Default, Serialize)]
pub struct Explanation {
    /// `search`, `http`, `write` or `bypass`.
    plan: &'static str,
    /// `hit`, `stale`, `miss` or `bypass`.
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
    explanation: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    normalized: Option<Normalized>,
    tier: Option<Tier>,
    age: Option<u64>,
    ttl: Option<u64>,
}

#[derive(Serialize)]
struct Normalized {
    method: String,
    target: Box<str>,
    text: Box<str>,
    body: Option<String>,
    headers: BTreeMap<String, String>,
    /// Where the request has them; never what they are.
    credentials: Vec<String>,
}

impl Explanation {
    pub fn of_bypass(reason: Reason) -> Self {
        Self {
            plan: "bypass",
            outcome: "bypass",
            reason: Some(reason.label()),
            explanation: reason.meaning().into(),
            ..Self::default()
        }
    }

    pub fn of_write(write: Write, planner: &Planner) -> Self {
        let (reason, what) = match write.touches {
            Touches::Target => (Reason::Method, "its own target".to_owned()),
            Touches::Indexes(names) if planner.indexes_are_independent() => {
                (Reason::Write, format!("searches of {}", names.join(", ")))
            }
            Touches::Indexes(_) | Touches::Backend => (Reason::Write, "every entry".to_owned()),
        };
        let explanation =
            format!("it is forwarded, and unless it is refused it invalidates {what}");
        Self { plan: "write", explanation, ..Self::of_bypass(reason) }
    }

    pub fn of_lookup(
        request: &Request<Bytes>,
        lookup: &Lookup,
        directives: &Directives,
        finder: &Finder,
        planner: &Planner,
        now: Time,
    ) -> Self {
        let (outcome, explanation, entry) =
            match finder.look_up(request.headers(), lookup, directives, now) {
                Found::Hit(entry) if entry.state(now) == State::Fresh => {
                    ("hit", "a fresh answer is stored", Some(entry))
                }
                Found::Hit(entry) => {
                    ("stale", "a stale answer is served while it is refreshed", Some(entry))
                }
                Found::Miss(Miss { old: None, .. }) if lookup.search => {
                    ("miss", "it is a search, and no answer is stored", None)
                }
                Found::Miss(Miss { old: None, .. }) => (
                    "miss",
                    "it is not a search, so it is stored only if the backend's headers allow",
                    None,
                ),
                Found::Miss(Miss { old, accepted: false, .. }) => {
                    ("miss", "the backend must accept the credential first", old)
                }
                Found::Miss(Miss { old, .. }) => {
                    ("miss", "the stored answer is too old for this request", old)
                }
            };
        let about = planner.describe(request.into(), request.body(), lookup);
        Self {
            plan: if lookup.search { "search" } else { "http" },
            outcome,
            reason: None,
            explanation: explanation.into(),
            key: Some(lookup.key.to_string()),
            normalized: Some(Normalized {
                method: request.method().to_string(),
                target: about.subject.target,
                text: about.subject.text,
                body: about.body,
                headers: about.key_headers.into_iter().collect(),
                credentials: about.credentials,
            }),
            tier: entry.as_ref().map(|entry| entry.tier()),
            age: entry.as_ref().map(|entry| now.since(entry.life.born).as_secs()),
            ttl: entry.as_ref().map(|entry| entry.expires().since(now).as_secs()),
        }
    }
}
