//! What the cache would do with a request, without doing it.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use http::Request;
use serde::Serialize;

use super::Proxy;
use super::lookup::{Finder, Found, Miss};
use super::variants::{self, Variant};
use crate::adapters::forward::Backend;
use crate::domain::cache::Tier;
use crate::domain::engine::{Lookup, Payload, Plan, Planner, Touches, Write, WriteAction};
use crate::domain::freshness::Directives;
use crate::domain::predict::Rule;
use crate::domain::validity::{Cause, Validity};
use crate::serving::fetch::CacheRequest;
use crate::support::reason::Reason;
use crate::support::time::Time;

#[derive(Default, Serialize)]
pub struct Explanation {
    /// `search`, `http`, `write` or `bypass`.
    plan: &'static str,
    /// `hit`, `stale`, `miss` or `bypass`.
    outcome: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
    /// The rule by which the stored answer is no longer served.
    #[serde(skip_serializing_if = "Option::is_none")]
    outdated_by: Option<&'static str>,
    explanation: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    normalized: Option<Normalized>,
    /// Under `normalize.text = "auto"`, whether the spellings on its path share entries, and why.
    #[serde(skip_serializing_if = "Option::is_none")]
    folding: Option<String>,
    tier: Option<Tier>,
    age: Option<u64>,
    ttl: Option<u64>,
    /// Why the last answer to this search was not stored, whoever asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    not_stored: Option<&'static str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    variants: Vec<Variant>,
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
    /// What [`Self::answer`] would do with the request now. It changes no entry, but may pass over
    /// every entry.
    pub fn explain(&self, request: &Request<Bytes>) -> Explanation {
        let (backend, now) = (self.uses.forwarder.backend(), self.uses.clock.now());
        let planner = backend.planner();
        let payload = match request.body().len() > backend.limits().search_body {
            true => Payload::Streaming(Reason::BodyTooLarge),
            false => Payload::Whole(request.body()),
        };
        match planner.plan(request.into(), payload) {
            plan if planner.forbids(request.into(), &plan) => {
                Explanation::of_bypass(Reason::SearchOnly)
            }
            Plan::Lookup(mut lookup) => {
                self.finder.spellings.fold(&mut lookup);
                match self.directives(request.headers(), &lookup) {
                    Directives { no_store: true, .. } => Explanation::of_bypass(Reason::NoStore),
                    directives => Explanation::of_lookup(
                        request,
                        &lookup,
                        &directives,
                        &self.finder,
                        planner,
                        now,
                    )
                    .with_others(self, request, lookup, &backend),
                }
            }
            Plan::Write(write) => Explanation::of_write(write, planner),
            Plan::Bypass(reason) => Explanation::of_bypass(reason),
        }
    }
}

impl Explanation {
    /// Adds what became of the same search from other clients.
    fn with_others(
        mut self,
        proxy: &Proxy,
        http: &Request<Bytes>,
        lookup: Lookup,
        backend: &Arc<Backend>,
    ) -> Self {
        let request =
            CacheRequest { http: http.clone(), lookup, backend: backend.clone(), client: None };
        let now = proxy.uses.clock.now();
        self.variants = variants::beside(&request, &proxy.finder, now);
        let newest = self.variants.iter().map(|variant| variant.age).chain(self.age).min();
        let last = proxy.uses.telemetry.last_unstored(&request.describe().subject);
        let last = last.map(|(reason, time)| (reason, now.since(time).as_secs()));
        let last = last.filter(|(_, age)| {
            self.outcome == "miss" && newest.is_none_or(|newest| *age <= newest)
        });
        if let Some((reason, age)) = last {
            self.explanation +=
                &format!("; {age} s ago its answer was not stored, as {}", reason.meaning());
            self.not_stored = Some(reason.label());
        }
        if self.outcome == "miss" && !self.variants.is_empty() {
            self.explanation += "; answers are stored for requests that differ from this one";
        }
        self
    }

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
            Touches::Nothing => return Self::of_bypass(Reason::NotSearch),
            Touches::Credentials => {
                let explanation =
                    "it is forwarded, and unless it is refused every credential is checked again"
                        .into();
                return Self { plan: "write", explanation, ..Self::of_bypass(Reason::Write) };
            }
            Touches::Target => (Reason::Method, "its own target".to_owned()),
            Touches::Indexes(names) if planner.settings().indexes_are_independent() => {
                (Reason::Write, format!("searches of {}", names.join(", ")))
            }
            Touches::Indexes(_) | Touches::Backend => (Reason::Write, "every entry".to_owned()),
        };
        let effect = match planner.settings().writes.action {
            WriteAction::Invalidate => format!("it invalidates {what}"),
            WriteAction::Predict => {
                format!(
                    "it invalidates the answers that its documents may change; if it has anything else, {what}"
                )
            }
            WriteAction::Ignore => format!("it invalidates {what} after writes.within"),
        };
        let explanation = format!("it is forwarded, and unless it is refused {effect}");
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
        let found = finder.look_up(request.headers(), lookup, directives, now);
        let outdated_by =
            if let Found::Miss(miss) = &found { miss.cause.and_then(describe) } else { None };
        let expires = match &found {
            Found::Hit(entry, validity) => Some(validity.expires(entry)),
            Found::Miss(miss) => {
                miss.old.as_ref().map(|old| finder.ledger.validity(old, now).expires(old))
            }
        };
        let (outcome, explanation, entry) = match found {
            Found::Hit(entry, Validity::Fresh { until }) if until > entry.expires() => {
                ("hit", "an answer is stored, and the watch has seen no change since", Some(entry))
            }
            Found::Hit(entry, Validity::Fresh { .. }) => {
                ("hit", "a fresh answer is stored", Some(entry))
            }
            Found::Hit(entry, _) => {
                ("stale", "a stale answer is served while it is refreshed", Some(entry))
            }
            Found::Miss(_) if let Some((_, meaning)) = outdated_by => ("miss", meaning, None),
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
        let about = planner.planned(request.into(), request.body(), lookup).describe();
        Self {
            plan: if lookup.search { "search" } else { "http" },
            outcome,
            reason: None,
            outdated_by: outdated_by.map(|(label, _)| label),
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
            folding: lookup
                .foldable
                .map(|foldable| finder.spellings.report_on(&foldable).to_string()),
            tier: entry.as_ref().map(|entry| entry.tier()),
            age: entry.as_ref().map(|entry| now.since(entry.life.born).as_secs()),
            ttl: expires.map(|expires| expires.since(now).as_secs()),
            ..Self::default()
        }
    }
}

/// The label and the meaning of what keeps a stored answer from being served at all.
fn describe(cause: Cause) -> Option<(&'static str, &'static str)> {
    Some(match cause {
        Cause::SoftPurge => return None,
        Cause::Purge => ("purge", "the stored answer was purged"),
        Cause::Change => (
            "change",
            "the stored answer was invalidated by a write, a change that the watch saw, or a refused credential",
        ),
        Cause::Within => {
            ("within", "a write spared the stored answer, but writes.within has passed")
        }
        Cause::Predicted(Rule::HoldsDocument) => {
            ("holds-document", "the stored answer holds a document that was written")
        }
        Cause::Predicted(Rule::MatchesWords) => {
            ("matches-words", "a document that was written may match this search")
        }
        Cause::Predicted(Rule::ChangedField) => (
            "changed-field",
            "a document that may match has changed in a field that this search names",
        ),
        Cause::Predicted(Rule::LaterPage) => (
            "later-page",
            "this is a later page, and a document whose words are unknown was deleted or replaced",
        ),
        Cause::Predicted(Rule::HiddenIds) => (
            "hidden-ids",
            "the stored answer does not show its documents' ids, so every write invalidates it",
        ),
        Cause::Predicted(Rule::UnreadAnswer) => (
            "unread-search",
            "what this search depends on can't be read, so every write invalidates it",
        ),
        Cause::Predicted(Rule::UnreadWrite) => {
            ("unread-document", "a document was changed that the proxy could not read first")
        }
    })
}
