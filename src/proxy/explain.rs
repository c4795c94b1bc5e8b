//! What the cache would do with a request, without doing it.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::Request;
use serde::Serialize;

use super::Proxy;
use super::lookup::{Found, Miss};
use super::path::wishes;
use crate::cache::{State, Tier};
use crate::engine::{Lookup, Payload, Plan, Touches};
use crate::reason::Reason;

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

impl Proxy {
    pub fn explain(&self, request: &Request<Bytes>) -> Explanation {
        let setup = self.setup();
        let payload = match request.body().len() > setup.settings.limits.search_body {
            true => Payload::Streaming(Reason::BodyTooLarge),
            false => Payload::Whole(request.body()),
        };
        let passed = |plan, reason: Reason, explanation: String| Explanation {
            plan,
            outcome: "bypass",
            reason: Some(reason.label()),
            explanation,
            ..Explanation::default()
        };
        match setup.planner.plan(request.into(), payload) {
            Plan::Lookup(lookup) if wishes(request.into(), &lookup, &setup).no_store => {
                passed("bypass", Reason::NoStore, Reason::NoStore.meaning().into())
            }
            Plan::Lookup(lookup) => self.explain_lookup(request, &lookup, &setup),
            Plan::Bypass(reason) => passed("bypass", reason, reason.meaning().into()),
            Plan::Write(write) => {
                let (reason, what) = match write.touches {
                    Touches::Target => (Reason::Method, "its own target".to_owned()),
                    Touches::Indexes(names) if setup.planner.indexes_are_independent() => {
                        (Reason::Write, format!("searches of {}", names.join(", ")))
                    }
                    Touches::Indexes(_) | Touches::Backend => {
                        (Reason::Write, "every entry".to_owned())
                    }
                };
                passed(
                    "write",
                    reason,
                    format!("it is forwarded, and unless it is refused it invalidates {what}"),
                )
            }
        }
    }

    fn explain_lookup(
        &self,
        request: &Request<Bytes>,
        lookup: &Lookup,
        setup: &super::Setup,
    ) -> Explanation {
        let now = self.clock.now();
        let wants = wishes(request.into(), lookup, setup);
        let (outcome, explanation, entry) =
            match self.look_up(request.headers(), lookup, &wants, now) {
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
                Found::Miss(Miss { old, trusted: false, .. }) => {
                    ("miss", "the backend must accept the credential first", old)
                }
                Found::Miss(Miss { old, .. }) => {
                    ("miss", "the stored answer is too old for this request", old)
                }
            };
        let about = setup.planner.describe(request.into(), request.body(), lookup);
        Explanation {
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
