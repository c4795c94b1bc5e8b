//! Meilisearch.

use std::collections::HashMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::engine::call::{Body, Call, Format, names_in};
use crate::engine::{
    Class, Counter, Documents, Echo, Engine, Facts, Profile, Settings, Touches, Write, bypass_if,
    counter, documents, read_answer,
};
use crate::query::json::Json;
use crate::reason::Reason;
use crate::time::millis;

pub struct Meilisearch;

const PROFILE: Profile = Profile {
    last_space_counts: true,
    text_fields: &["q", "facetQuery", "queries[].q"],
    key_headers: &["content-type", "meili-include-metadata"],
    key_folder: Some("keys"),
    open_paths: &["/health", "/version"],
    ..Profile::BASE
};

impl Engine for Meilisearch {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn documents(&self) -> Option<&'static dyn Documents> {
        Some(&documents::meilisearch::Meilisearch)
    }

    fn counter(&self) -> Option<&'static dyn Counter> {
        Some(&counter::Meilisearch)
    }

    fn classify(&self, call: &Call) -> Class {
        match call.segments()[..] {
            ["indexes", _, "search" | "similar" | "facet-search"] | ["multi-search"]
                if call.may_search() =>
            {
                Class::Search
            }
            ["tasks" | "batches", ..] if call.is_get() => Class::Bypass(Reason::Task),
            ["indexes", _, "documents", "fetch"]
            | ["dumps" | "snapshots"]
            | ["chats", _, "chat", ..] => Class::Bypass(Reason::NotSearch),
            _ if call.is_safe() => Class::Bypass(Reason::NotSearch),
            _ => Class::Write,
        }
    }

    fn format(&self, _call: &Call, _body: &[u8]) -> Format {
        Format::Json
    }

    fn inspect(&self, call: &Call, body: &Body) -> Result<Facts, Reason> {
        let text = |name| body.get(name).and_then(Json::text);
        let mut facts = Facts::default();
        if let ["indexes", index, _] = call.segments()[..] {
            let in_target = call.params.values("q").next_back().filter(|_| call.is_get());
            facts.indexes = names_in(index);
            facts.echoes.extend(in_target.as_deref().or(text("q")).map(|q| Echo::new("query", q)));
            facts.echoes.extend(text("facetQuery").map(|q| Echo::new("facetQuery", q)));
        }
        for (place, query) in
            body.get("queries").map(Json::items).unwrap_or_default().iter().enumerate()
        {
            let text = |name| query.get(name).and_then(Json::text);
            facts.indexes.push(text("indexUid").unwrap_or("*").to_owned());
            facts.echoes.extend(text("q").map(|q| Echo::new(&format!("results/{place}/query"), q)));
        }
        Ok(facts)
    }

    fn write(&self, call: &Call, _body: Option<&[u8]>) -> Write {
        let touches = match call.segments()[..] {
            ["indexes", index, _, ..] => Touches::indexes(names_in(index)),
            _ => Touches::Backend,
        };
        Write { has_task: true, ..Write::to(touches) }
    }

    fn judge(&self, answer: &[u8], settings: &Settings) -> Result<(), Reason> {
        let cutoff = millis(settings.meilisearch.cutoff);
        bypass_if([(read_answer::<Flags>(answer)?.is_partial(cutoff), Reason::Partial)])
    }

    fn task(&self, answer: &[u8]) -> Option<String> {
        let answer: serde_json::Value = read_answer(answer).ok()?;
        Some(format!("/tasks/{}", answer["taskUid"].as_u64()?))
    }

    fn task_is_over(&self, report: &[u8]) -> bool {
        let report = read_answer::<serde_json::Value>(report).unwrap_or_default();
        matches!(report["status"].as_str(), Some("succeeded" | "failed" | "canceled"))
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Flags {
    processing_time_ms: u64,
    remote_errors: Option<HashMap<String, IgnoredAny>>,
    results: Vec<Flags>,
}

impl Flags {
    /// A search that was cut off carries no flag; only its time gives it away.
    fn is_partial(&self, cutoff: u64) -> bool {
        self.processing_time_ms >= cutoff
            || self.remote_errors.as_ref().is_some_and(|errors| !errors.is_empty())
            || self.results.iter().any(|result| result.is_partial(cutoff))
    }
}
