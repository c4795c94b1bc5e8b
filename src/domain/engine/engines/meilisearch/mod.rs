//! Meilisearch.

mod counter;
mod documents;
mod settings;

use std::collections::HashMap;
use std::time::Duration;

use http::Method;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::domain::engine::call::{Body, Call, Format, names_in};
use crate::domain::engine::{
    Api, Class, Echo, Engine, Facts, Judging, Profile, Task, Touches, Write, bypass_if, read_answer,
};
use crate::domain::query::json::Json;
use crate::support::reason::Reason;
use crate::support::time::millis;

pub struct Meilisearch;

const PROFILE: Profile = Profile {
    last_space_counts: true,
    text_fields: &["q", "facetQuery", "queries[].q"],
    key_headers: &["content-type", "meili-include-metadata", "meili-proxy-search"],
    analytics_ids: &["x-ms-user-id"],
    key_folder: Some("keys"),
    path_marks: &["/indexes/", "/multi-search"],
    log_marks: &["/indexes/", "/multi-search"],
    scores: &["_rankingScore", "_rankingScoreDetails"],
    counts: &[
        "estimatedTotalHits",
        "totalHits",
        "totalPages",
        "facetDistribution",
        "facetStats",
        "facetHits",
    ],
    open_paths: &["/health", "/version"],
    ..Profile::BASE
};

const DEFAULT_CUTOFF: Duration = Duration::from_millis(1500);
/// Stands for a `searchCutoffMs` that we may not read. A lower one would cut off most searches.
const LOWEST_CUTOFF: Duration = Duration::from_millis(5);

impl Engine for Meilisearch {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn api(&self) -> Option<&'static dyn Api> {
        Some(&Self)
    }

    fn classify(&self, call: &Call) -> Class {
        match call.segments()[..] {
            ["indexes", _, "search" | "similar" | "facet-search"] | ["multi-search"]
                if call.may_search() =>
            {
                Class::Search
            }
            ["tasks" | "batches", ..] if call.is_get() => Class::Bypass(Reason::Task),
            ["logs", "stream"] if call.method == Method::POST => Class::Bypass(Reason::Stream),
            // Only a POST: a DELETE of `documents/fetch` deletes the document of that id.
            ["indexes", _, "documents", "fetch"] | ["keys" | "dynamic-search-rules"]
                if call.method == Method::POST =>
            {
                Class::Bypass(Reason::NotSearch)
            }
            ["indexes", _, "fields" | "compact"]
            | [
                "chats" | "dumps" | "events" | "export" | "logs" | "render-template" | "snapshots"
                | "tasks" | "webhooks",
                ..,
            ] => Class::Bypass(Reason::NotSearch),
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
        let segments = call.segments();
        let touches = match segments[..] {
            // What a key may do is fixed when it is made.
            ["keys", ..] => return Write::to(Touches::Credentials),
            ["indexes", index, _, ..] => Touches::indexes(names_in(index)),
            _ => Touches::Backend,
        };
        let reconfigures = !matches!(segments[..], ["indexes", _, "documents", ..]);
        Write { task: Some(Task::InAnswer), reconfigures, ..Write::to(touches) }
    }

    /// Neither a search that was cut off nor one whose embedder failed carries a flag.
    fn judge(&self, answer: &[u8], about: &Judging) -> Result<(), Reason> {
        let flags: Flags = read_answer(answer)?;
        let any = |test: &dyn Fn(&Flags) -> bool| flags.results.iter().chain([&flags]).any(test);
        let reaches = |cutoff| any(&|result| result.processing_time_ms >= millis(cutoff));
        let stated = about.settings.meilisearch.cutoff;
        let cutoff = stated.into_iter().chain(about.index.cutoff).min().unwrap_or(DEFAULT_CUTOFF);
        let has_errors =
            |result: &Flags| result.remote_errors.as_ref().is_some_and(|all| !all.is_empty());
        let is_unknown = about.index.is_withheld && stated.is_none();
        bypass_if([
            (reaches(cutoff) || any(&has_errors), Reason::Partial),
            (any(&|result| result.semantic_hit_count == Some(0)), Reason::KeywordsOnly),
            (is_unknown && reaches(LOWEST_CUTOFF), Reason::UnknownCutoff),
        ])
    }

    fn task(&self, answer: &[u8]) -> Option<String> {
        let answer: serde_json::Value = read_answer(answer).ok()?;
        Some(format!("/tasks/{}", answer["taskUid"].as_u64()?))
    }

    fn task_is_over(&self, report: &[u8]) -> bool {
        is_over(&read_answer(report).unwrap_or_default())
    }

    fn tasks_together(&self, targets: &[String]) -> Option<String> {
        let ids = targets
            .iter()
            .map(|target| target.strip_prefix("/tasks/"))
            .collect::<Option<Vec<_>>>()?;
        Some(format!("/tasks?uids={}&limit={}", ids.join(","), ids.len()))
    }

    fn read_tasks(&self, report: &[u8]) -> Vec<(String, bool)> {
        let report: serde_json::Value = read_answer(report).unwrap_or_default();
        let tasks = report["results"].as_array().into_iter().flatten();
        tasks.map(|task| (format!("/tasks/{}", task["uid"]), is_over(task))).collect()
    }
}

fn is_over(task: &serde_json::Value) -> bool {
    matches!(task["status"].as_str(), Some("succeeded" | "failed" | "canceled"))
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Flags {
    processing_time_ms: u64,
    remote_errors: Option<HashMap<String, IgnoredAny>>,
    semantic_hit_count: Option<u64>,
    results: Vec<Flags>,
}
