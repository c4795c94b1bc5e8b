//! Elasticsearch and OpenSearch.

mod answer;
mod counter;
mod documents;
mod routes;
mod settings;
mod volatile;

use std::time::Duration;

use crate::domain::engine::call::{Body, Call, Format, names_in};
use crate::domain::engine::{
    Api, Class, Engine, Facts, Judging, Profile, Task, Touches, Write, bypass_if, read_answer,
};
use crate::domain::query::json::{self, Json};
use crate::support::reason::Reason;
use answer::hides_flags;
use routes::{Access, split};
use volatile::{has_date_math, is_random, reads_clock};

pub struct Elasticsearch;

const PROFILE: Profile = Profile {
    text_fields: &[
        "**.match.*",
        "**.match.*.query",
        "**.match_phrase.*",
        "**.match_phrase.*.query",
        "**.multi_match.query",
        "**.query_string.query",
        "**.simple_query_string.query",
    ],
    query_parts: &[
        "query",
        "suggest",
        "params",
        "source",
        "knn",
        "retriever",
        "rescore",
        "post_filter",
        "sub_searches",
    ],
    // Of `gt` and `gte` in one range, the last counts.
    ordered: &["sort", "order", "indices_boost", "params", "highlight", "range"],
    key_headers: &["accept", "content-type", "elastic-api-version"],
    credential_headers: &[
        "es-security-runas-user",
        "es-client-authentication",
        "opendistro_security_impersonate_as",
        "x-proxy-user",
        "x-proxy-roles",
        "x-proxy-ext-*",
        "securitytenant",
        "security_tenant",
    ],
    body_searches: &["_search", "_msearch", "_count"],
    query_params: &["q", "source"],
    line_searches: &["_msearch"],
    suspects: &[
        ("now", Reason::Clock),
        ("random", Reason::Random),
        ("\"pit\"", Reason::PointInTime),
        ("profile", Reason::Debug),
        ("agentic", Reason::Conversation),
        ("generative_qa", Reason::Conversation),
        ("\"ubi\"", Reason::Personal),
    ],
    // The default refresh interval is a second, and the refresh itself takes time.
    settle: Duration::from_secs(2),
    // Elastic Serverless refreshes every five seconds.
    slow_settle: Duration::from_secs(6),
    path_marks: &["/_"],
    log_marks: &["/_search", "/_msearch"],
    scores: &["_score", "max_score"],
    counts: &["total", "count", "aggregations"],
    open_paths: &["/", "/_cluster/health"],
    ..Profile::BASE
};

impl Engine for Elasticsearch {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn api(&self) -> Option<&'static dyn Api> {
        Some(&Self)
    }

    fn classify(&self, call: &Call) -> Class {
        routes::classify(call)
    }

    fn format(&self, call: &Call, body: &[u8]) -> Format {
        match call.declared_format(body) {
            Format::Json | Format::Lines if is_multi(call) => Format::Lines,
            Format::Json | Format::Lines => Format::Json,
            Format::Form | Format::Raw => Format::Raw,
        }
    }

    fn inspect(&self, call: &Call, body: &Body) -> Result<Facts, Reason> {
        let segments = call.segments();
        let mut indexes = split(&segments).0.map(names_in).unwrap_or_default();
        // The engine skips an empty first line, which turns headers into searches.
        let searches = match is_multi(call) && !matches!(body.values(), [Json::Atom(_), ..]) {
            true => {
                indexes = multi_indexes(body.values(), &indexes);
                body.values().iter().skip(1).step_by(2).collect()
            }
            false => Vec::from_iter(body.values()),
        };
        let params = &call.params;
        let top = |name| body.values().iter().filter_map(move |value| value.get(name));
        let any = |test: fn(&str, &Json) -> bool| {
            body.values().iter().any(|value| test("", value) || value.any_member(&mut { test }))
        };
        // A template may put any of its parameters where a date goes.
        let template_now = top("params").any(|params| params.any_text(&mut |text| text == "now"));
        let source =
            params.values("source").any(|text| PROFILE.suspects.iter().any(|s| text.contains(s.0)));
        let opts_out = params.values("request_cache").any(|value| value == "false");
        bypass_if([
            (params.has("scroll"), Reason::Scroll),
            (top("pit").next().is_some(), Reason::PointInTime),
            (top("profile").chain(top("verbose_pipeline")).any(Json::is_set), Reason::Debug),
            (params.values("verbose_pipeline").any(|value| value != "false"), Reason::Debug),
            (opts_out || top("request_cache").any(|value| !value.is_set()), Reason::OptOut),
            (params.values("filter_path").any(|f| hides_flags(&f, call)), Reason::HiddenFlags),
            (any(is_random), Reason::Random),
            (any(asks_language_model), Reason::Conversation),
            (top("ext").any(|ext| ext.get("ubi").is_some()), Reason::Personal),
            // A wrapped query is in Base64, where we can't see a clock.
            (
                source || any(|name, query| name == "wrapper" && query.get("query").is_some()),
                Reason::RequestBody,
            ),
        ])?;
        let reads_clock = any(reads_clock)
            || template_now
            || params.values("q").any(|text| has_date_math(&text))
            || indexes.iter().any(|name| name.contains('<'));
        // Look-ups, percolation and `more_like_this` all name further indexes. A template or a
        // `source` parameter may do so out of sight.
        let mut names_index = |name: &str, _: &Json| {
            name.ends_with("index") || matches!(name, "indices" | "indexed_shape")
        };
        if searches.iter().any(|search| search.any_member(&mut names_index))
            || segments.last() == Some(&"template")
            || params.has("source")
        {
            indexes.clear();
        }
        Ok(Facts { indexes, reads_clock, ..Facts::default() })
    }

    fn write(&self, call: &Call, body: Option<&[u8]>) -> Write {
        let segments = call.segments();
        let (index, rest) = split(&segments);
        match routes::access(call) {
            Some(Access::Credentials) => return Write::to(Touches::Credentials),
            Some(Access::Roles) => {
                return Write { revokes: true, ..Write::to(Touches::Backend) }.at_once();
            }
            Some(Access::Unchanged) | None => {}
        }
        let named = index.map(names_in).unwrap_or_default();
        let touches = match rest {
            _ if call.params.has("pipeline") => Touches::Backend,
            ["_bulk", ..] => {
                Touches::indexes(body.and_then(|b| bulk_indexes(b, &named)).unwrap_or_default())
            }
            [
                "_alias" | "_aliases" | "_rollover" | "_clone" | "_shrink" | "_split"
                | "_downsample",
                ..,
            ] => Touches::Backend,
            _ => Touches::indexes(named),
        };
        let has_task = call.params.values("wait_for_completion").any(|value| value == "false");
        let refreshes = call.params.values("refresh").any(|value| value != "false");
        let shows_at_once =
            matches!(rest, [] | ["_refresh" | "_mapping" | "_alias" | "_aliases" | "_scripts", ..]);
        // A pattern counts as the whole backend, but refreshes only a part of it.
        let covers = touches != Touches::Backend || matches!(index, None | Some("_all" | "*"));
        let write = Write {
            task: has_task.then_some(Task::InAnswer),
            reconfigures: matches!(
                rest,
                [] | ["_settings" | "_alias" | "_aliases" | "_rollover", ..]
            ),
            commits: rest == ["_refresh"] && covers,
            may_stop_midway: matches!(rest, ["_update_by_query" | "_delete_by_query" | "_reindex"]),
            ..Write::to(touches)
        };
        if shows_at_once || refreshes { write.at_once() } else { write }
    }

    fn judge(&self, answer: &[u8], about: &Judging) -> Result<(), Reason> {
        answer::judge(answer, routes::is_reactive(split(&about.call.segments()).1))
    }

    fn task(&self, answer: &[u8]) -> Option<String> {
        let answer = json::parse(str::from_utf8(answer).ok()?, 8)?;
        Some(format!("/_tasks/{}?filter_path=completed", answer.get("task")?.text()?))
    }

    fn task_is_over(&self, report: &[u8]) -> bool {
        read_answer::<serde_json::Value>(report).is_ok_and(|report| report["completed"] == true)
    }
}

fn asks_language_model(name: &str, value: &Json) -> bool {
    name == "generative_qa_parameters"
        || (name == "enableAI" && value.is_set())
        || (name == "agentic" && value.get("query_text").is_some())
}

fn is_multi(call: &Call) -> bool {
    call.segments().contains(&"_msearch")
}

/// The indexes that a multi-search's header lines name, or else its path.
fn multi_indexes(lines: &[Json], in_path: &[String]) -> Vec<String> {
    let mut indexes = std::collections::BTreeSet::from_iter(in_path.iter().cloned());
    for header in lines.chunks_exact(2).map(|pair| &pair[0]) {
        let named = header.get("index").into_iter().chain(header.get("indices"));
        let names =
            named.flat_map(|names| names.items().iter().chain([names])).filter_map(Json::text);
        let names: Vec<_> = names.flat_map(|names| names.split(',')).map(str::to_owned).collect();
        let is_default =
            header.get("index").or(header.get("indices")).is_none() && !in_path.is_empty();
        if names.iter().any(String::is_empty) || (names.is_empty() && !is_default) {
            indexes.insert("*".into());
        }
        indexes.extend(names);
    }
    indexes.into_iter().collect()
}

/// The indexes that a bulk request's action lines name; `None` if they can't be told.
fn bulk_indexes(body: &[u8], default: &[String]) -> Option<Vec<String>> {
    let mut lines = str::from_utf8(body).ok()?.lines().filter(|line| !line.trim().is_empty());
    let mut indexes = std::collections::BTreeSet::new();
    while let Some(line) = lines.next() {
        let action = json::parse(line, 4)?;
        let (verb, details) = action.members().first()?;
        let index = details.get("_index").map_or(default.first().map(String::as_str), Json::text);
        indexes.insert(index.filter(|_| details.get("pipeline").is_none())?.to_owned());
        if verb != "delete" {
            lines.next();
        }
    }
    Some(indexes.into_iter().collect())
}
