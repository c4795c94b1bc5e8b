//! Elasticsearch and OpenSearch.

use std::borrow::Cow;
use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::engine::call::{Body, Call, Format, names_in};
use crate::engine::{
    Class, Counter, Documents, Engine, Facts, Profile, Settings, Touches, Write, bypass_if,
    counter, documents, read_answer,
};
use crate::query::json::{self, Json};
use crate::reason::Reason;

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
    ],
    // The default refresh interval is a second, and the refresh itself takes time.
    settle: Duration::from_secs(2),
    open_paths: &["/", "/_cluster/health"],
    ..Profile::BASE
};

/// Endpoints that take a POST and change nothing that a search shows.
const READS: &[&str] = &[
    "_mget",
    "_field_caps",
    "_validate",
    "_explain",
    "_terms_enum",
    "_analyze",
    "_sql",
    "_query",
    "_eql",
    "_termvectors",
    "_mtermvectors",
    "_search_shards",
    "_rank_eval",
    "_render",
    "_mvt",
    "_knn_search",
    "_rollup_search",
    "_graph",
    "_ppl",
];

/// Members whose value may be a date, so that a bare `now` there is not the word.
const DATE_MEMBERS: &[&str] =
    &["gt", "gte", "lt", "lte", "from", "to", "origin", "min", "max", "missing"];

/// The index part of a path, and the rest.
fn split<'s, 'a>(segments: &'s [&'a str]) -> (Option<&'a str>, &'s [&'a str]) {
    match segments {
        [index, rest @ ..] if !index.starts_with('_') || *index == "_all" => (Some(index), rest),
        ["_plugins" | "_opendistro", rest @ ..] => (None, rest),
        _ => (None, segments),
    }
}

impl Engine for Elasticsearch {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn documents(&self) -> Option<&'static dyn Documents> {
        Some(&documents::elasticsearch::Elasticsearch)
    }

    fn counter(&self) -> Option<&'static dyn Counter> {
        Some(&counter::Elasticsearch)
    }

    fn classify(&self, call: &Call) -> Class {
        match split(&call.segments()).1 {
            ["_search", "scroll", ..] => Class::Bypass(Reason::Scroll),
            ["_pit"] | ["_search", "point_in_time", ..] => Class::Bypass(Reason::PointInTime),
            ["_async_search" | "_asynchronous_search", ..] => Class::Bypass(Reason::Async),
            ["_search" | "_count" | "_msearch"] | ["_search" | "_msearch", "template"]
                if call.may_search() =>
            {
                Class::Search
            }
            ["_refresh" | "_reload_search_analyzers"] => Class::Write,
            ["_tasks", ..] if call.is_get() => Class::Bypass(Reason::Task),
            [first, ..] if READS.contains(first) => Class::Bypass(Reason::NotSearch),
            ["_ingest" | "_index_template", .., "_simulate"]
            | ["_security", "user", "_has_privileges"]
            | ["_application", "search_application", _, "_search" | "_render_query"]
            | ["_inference", ..]
            | ["_scripts", "painless", "_execute"]
            | ["_ml", .., "_predict" | "_infer" | "_search"]
            | ["_ml", "_predict", ..]
            | ["_security", "oauth2", "token"]
            | ["_security", "_query", _]
                if call.may_search() =>
            {
                Class::Bypass(Reason::NotSearch)
            }
            [kind, rest @ ..] if call.may_search() && is_typed_read(kind, rest) => {
                Class::Bypass(Reason::NotSearch)
            }
            _ if call.is_safe() => Class::Bypass(Reason::NotSearch),
            _ => Class::Write,
        }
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
            (top("profile").any(Json::is_set), Reason::Debug),
            (opts_out || top("request_cache").any(|value| !value.is_set()), Reason::OptOut),
            (params.values("filter_path").any(|f| hides_flags(&f, call)), Reason::HiddenFlags),
            (any(is_random), Reason::Random),
            (any(reads_clock) || template_now, Reason::Clock),
            (params.values("q").any(|text| has_date_math(&text)), Reason::Clock),
            (indexes.iter().any(|name| name.starts_with('<')), Reason::Clock),
            (any(|name, _| name == "generative_qa_parameters"), Reason::Conversation),
            // A wrapped query is in Base64, where we can't see a clock.
            (
                source || any(|name, query| name == "wrapper" && query.get("query").is_some()),
                Reason::RequestBody,
            ),
        ])?;
        // Header lines of a multi-search, look-ups, percolation and `more_like_this` all name
        // further indexes. A template or a `source` parameter may do so out of sight.
        if any(|name, _| name.ends_with("index") || matches!(name, "indices" | "indexed_shape"))
            || segments.last() == Some(&"template")
            || params.has("source")
        {
            indexes.clear();
        }
        Ok(Facts { indexes, ..Facts::default() })
    }

    fn write(&self, call: &Call, body: Option<&[u8]>) -> Write {
        let segments = call.segments();
        let (index, rest) = split(&segments);
        let named = index.map(names_in).unwrap_or_default();
        let touches = match rest {
            _ if call.params.has("pipeline") => Touches::Backend,
            ["_bulk"] => {
                Touches::indexes(body.and_then(|b| bulk_indexes(b, &named)).unwrap_or_default())
            }
            ["_alias" | "_aliases" | "_rollover" | "_clone" | "_shrink" | "_split", ..] => {
                Touches::Backend
            }
            _ => Touches::indexes(named),
        };
        let has_task = call.params.values("wait_for_completion").any(|value| value == "false");
        let refreshes = call.params.values("refresh").any(|value| value != "false");
        let shows_at_once =
            matches!(rest, [] | ["_refresh" | "_mapping" | "_alias" | "_aliases" | "_scripts", ..]);
        // A pattern counts as the whole backend, but refreshes only a part of it.
        let covers = touches != Touches::Backend || matches!(index, None | Some("_all" | "*"));
        let write = Write {
            has_task,
            commits: rest == ["_refresh"] && covers,
            may_stop_midway: matches!(rest, ["_update_by_query" | "_delete_by_query" | "_reindex"]),
            ..Write::to(touches)
        };
        if shows_at_once || refreshes { write.at_once() } else { write }
    }

    fn judge(&self, answer: &[u8], _settings: &Settings) -> Result<(), Reason> {
        bypass_if([(read_answer::<Flags>(answer)?.is_partial(), Reason::Partial)])
    }

    fn task(&self, answer: &[u8]) -> Option<String> {
        let answer = json::parse(str::from_utf8(answer).ok()?, 8)?;
        Some(format!("/_tasks/{}?filter_path=completed", answer.get("task")?.text()?))
    }

    fn task_is_over(&self, report: &[u8]) -> bool {
        read_answer::<serde_json::Value>(report).is_ok_and(|report| report["completed"] == true)
    }
}

/// A read with a mapping type in its path, as in Elasticsearch 7 and OpenSearch 1. It is not cached,
/// since later versions take `_doc/_search` for a document of that id.
fn is_typed_read(kind: &str, rest: &[&str]) -> bool {
    (kind == "_doc" || !kind.starts_with('_'))
        && matches!(
            rest,
            ["_search" | "_count" | "_msearch" | "_mget" | "_termvectors" | "_mtermvectors"]
                | ["_search" | "_msearch", "template"]
                | ["_validate", "query"]
                | [_, "_explain" | "_termvectors"]
        )
}

fn is_multi(call: &Call) -> bool {
    call.segments().contains(&"_msearch")
}

/// Whether a `filter_path` could drop a flag that marks the answer as partial.
fn hides_flags(filter: &str, call: &Call) -> bool {
    let (excluded, included): (Vec<_>, Vec<_>) =
        filter.split(',').map(str::trim).partition(|path| path.starts_with('-'));
    let flags = ["-timed_out", "-_shards", "-_clusters", "-responses"];
    let drops_one = |path: &&str| {
        path.split('.').next().is_some_and(|first| first.contains('*') || flags.contains(&first))
    };
    let keeps = |flag| included.contains(&flag);
    let is_remote = call.path.contains(':') || call.path.to_ascii_lowercase().contains("%3a");
    let keeps_all = (keeps("timed_out") || call.segments().last() == Some(&"_count"))
        && ["_shards", "_shards.*", "_shards.failed"].into_iter().any(keeps)
        && (keeps("_clusters") || !is_remote)
        && !is_multi(call);
    excluded.iter().any(drops_one) || !(included.is_empty() || keeps_all)
}

/// Code is a script, or the template in a whole body (which has no name) or a suggester's `query`.
fn code_mentions(name: &str, value: &Json, words: &[&str]) -> bool {
    let is_script = name == "script" || name.ends_with("_script");
    let source = || value.get("source").or(value.get("inline"))?.text();
    let code = match value.text() {
        Some(code) => is_script.then_some(code),
        None => (is_script || matches!(name, "" | "query")).then(source).flatten(),
    };
    code.is_some_and(|code| words.iter().any(|word| code.contains(word)))
}

fn is_random(name: &str, value: &Json) -> bool {
    (matches!(name, "random_score" | "random_sampler") && value.get("seed").is_none())
        || code_mentions(name, value, &["random", "Random", "shuffle"])
}

fn reads_clock(name: &str, value: &Json) -> bool {
    let texts = value.items().iter().chain([value]).filter_map(Json::text);
    let is_date =
        |text: &str| has_date_math(text) || (text == "now" && DATE_MEMBERS.contains(&name));
    // The origin of a decay is optional only on a date, where it defaults to now.
    let lacks_origin = |field: &Json| field.get("scale").is_some() && field.get("origin").is_none();
    let decays = matches!(name, "gauss" | "exp" | "linear");
    { texts }.any(is_date)
        || (decays && value.members().iter().any(|(_, field)| lacks_origin(field)))
        || code_mentions(
            name,
            value,
            &["\"now\"", "'now'", "now(", "currentTime", "nanoTime", "new Date()"],
        )
}

/// `now` with an offset or a rounding, or as a bound or a field's value in Lucene's syntax, where
/// any character may be escaped. "buy now" is none of these.
fn has_date_math(text: &str) -> bool {
    let text = if text.contains('\\') { text.replace('\\', "").into() } else { Cow::from(text) };
    let group = text.find(":(").unwrap_or(text.len());
    text.match_indices("now").any(|(at, _)| {
        let (before, after) = (text[..at].trim_end_matches([' ', '"']), &text.as_bytes()[at + 3..]);
        let has_math = match after {
            [b'+' | b'-', b'0'..=b'9', ..] | [b'+' | b'-' | b'/', b'{', ..] => true,
            [b'+' | b'-' | b'/', unit, rest @ ..] => {
                b"yMwdhHms".contains(unit) && !rest.first().is_some_and(u8::is_ascii_alphabetic)
            }
            _ => false,
        };
        let is_bound = before.ends_with(['[', '{', '<', '>', '=', ':'])
            || before.ends_with(" TO")
            || group < at;
        let is_word = !text[..at].ends_with(char::is_alphanumeric)
            && !after.first().is_some_and(u8::is_ascii_alphanumeric);
        is_word && (has_math || is_bound)
    })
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

#[derive(Default, Deserialize)]
#[serde(default)]
struct Flags {
    timed_out: bool,
    error: Option<IgnoredAny>,
    #[serde(rename = "_shards")]
    shards: Counts,
    #[serde(rename = "_clusters")]
    clusters: Counts,
    responses: Vec<Flags>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Counts {
    failed: u64,
    skipped: u64,
    partial: u64,
    running: u64,
}

impl Flags {
    /// A skipped shard had nothing to match; a skipped cluster was out of reach.
    fn is_partial(&self) -> bool {
        let Counts { failed, skipped, partial, running } = self.clusters;
        self.timed_out
            || self.error.is_some()
            || [self.shards.failed, failed, skipped, partial, running] != [0; 5]
            || self.responses.iter().any(Self::is_partial)
    }
}
