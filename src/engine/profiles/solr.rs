//! Apache Solr.

use std::time::Duration;

use http::header::USER_AGENT;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::engine::call::{Body, Call, Format, as_params, looks_like_json, names_in};
use crate::engine::{
    Class, Counter, Documents, Echo, Engine, Facts, Profile, Settings, Touches, Write, bypass_if,
    counter, documents, read_answer,
};
use crate::query::json::Json;
use crate::reason::Reason;

pub struct Solr;

const PROFILE: Profile = Profile {
    text_params: &["q", "suggest.q", "spellcheck.q"],
    text_fields: &["query"],
    query_parts: &["query", "queries", "params/q", "params/suggest.q", "params/spellcheck.q"],
    ordered: &["sort", "params"],
    key_headers: &["accept", "content-type"],
    credential_headers: &["solrauthv2"],
    // Its log has fewer escapes than its clients send, and a learnt list has to suit them.
    decodes_first: true,
    reads_gzip: false,
    suspects: &[
        ("NOW", Reason::Clock),
        ("ms(", Reason::Clock),
        ("ms (", Reason::Clock),
        ("random", Reason::Random),
        ("cursorMark", Reason::Cursor),
        ("debug", Reason::Debug),
        ("suggest.build", Reason::Write),
        ("suggest.reload", Reason::Write),
        ("spellcheck.build", Reason::Write),
        ("spellcheck.reload", Reason::Write),
        ("omitHeader", Reason::HiddenFlags),
    ],
    // The stock configuration opens a new searcher three seconds after a write.
    settle: Duration::from_secs(5),
    open_paths: &["/solr/*/admin/ping", "/*/admin/ping", "/admin/ping", "/solr/admin/info/health"],
    ..Profile::BASE
};

const SEARCHES: [&str; 5] = ["select", "query", "spell", "suggest", "terms"];
const READS: [&str; 7] = ["get", "export", "stream", "sql", "graph", "mlt", "analysis"];
const ADMIN_READS: [&str; 15] = [
    "details",
    "indexversion",
    "filelist",
    "filecontent",
    "commits",
    "restorestatus",
    "show-config",
    "status",
    "list",
    "clusterstatus",
    "listaliases",
    "overseerstatus",
    "requeststatus",
    "colstatus",
    "requeststate",
];
/// Time for the commit itself, beyond `commitWithin`.
const COMMIT_TIME: Duration = Duration::from_secs(1);

/// The core or collection in a path, and the handler after it. The upstream's URL may hold
/// `/solr`, or that and the core.
fn split<'s, 'a>(segments: &'s [&'a str]) -> (Option<&'a str>, &'s [&'a str]) {
    match segments {
        ["solr", "admin", ..] => (None, &segments[1..]),
        ["solr", core, rest @ ..]
        | ["api" | "v2", "c" | "collections" | "cores", core, rest @ ..] => (Some(core), rest),
        ["admin" | "update", ..] | [_] => (None, segments),
        [core, rest @ ..] => (Some(core), rest),
        [] => (None, segments),
    }
}

impl Engine for Solr {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn documents(&self) -> Option<&'static dyn Documents> {
        Some(&documents::solr::Solr)
    }

    fn counter(&self) -> Option<&'static dyn Counter> {
        Some(&counter::Solr)
    }

    fn classify(&self, call: &Call) -> Class {
        let changes = |name| {
            call.params.values(name).any(|verb| !ADMIN_READS.contains(&&*verb.to_ascii_lowercase()))
        };
        match split(&call.segments()).1 {
            ["update", ..] => Class::Write,
            _ if call.params.iter().any(|p| writes(&p.name, &p.text().unwrap_or_default())) => {
                Class::Write
            }
            [handler] if SEARCHES.contains(handler) && call.may_search() => Class::Search,
            // An update handler under a name of the user's own.
            _ if call.params.has("stream.body") || commits(call) => Class::Write,
            ["admin", "collections" | "cores" | "configs"] if changes("action") => Class::Write,
            ["dataimport" | "replication"] if changes("command") => Class::Write,
            // An expression in the body is out of sight here, and may be an update.
            ["stream"] if !call.is_get() && !call.params.has("expr") => Class::Write,
            [handler, ..] if READS.contains(handler) => Class::Bypass(Reason::NotSearch),
            _ if call.is_safe() => Class::Bypass(Reason::NotSearch),
            _ => Class::Write,
        }
    }

    fn format(&self, call: &Call, body: &[u8]) -> Format {
        match call.declared_format(body) {
            Format::Lines => Format::Raw,
            format => format,
        }
    }

    fn inspect(&self, call: &Call, body: &Body) -> Result<Facts, Reason> {
        let params =
            || body.with_params(call).chain(body.get("params").into_iter().flat_map(as_params));
        bypass_if([(params().any(|(name, value)| writes(name, &value)), Reason::Write)])?;
        let mut facts = Facts::default();
        let mut reaches_further = false;
        for (name, value) in params() {
            check_param(name, &value)?;
            reaches_further |=
                matches!(name, "collection" | "shards") || value.contains("fromIndex");
        }
        // `$qq` and `{"param":"qq"}` take the text from a parameter of any name.
        facts.hides_text = !call.bytes.is_empty()
            && (params().any(|(name, value)| name == "json" || value.contains('$'))
                || body.values().iter().any(|value| {
                    value.any_text(&mut |text| text.contains('$'))
                        || value.any_member(&mut |name, _| name == "param")
                }));
        for name in PROFILE.text_params {
            // One value is echoed as a string, and several as an array.
            let values = body.with_params(call).filter(|param| param.0 == *name);
            let values: Vec<_> = values.map(|(_, value)| value).collect();
            for (place, value) in values.iter().enumerate() {
                let item = if values.len() == 1 { String::new() } else { format!("/{place}") };
                facts.echoes.push(Echo::new(&format!("responseHeader/params/{name}{item}"), value));
            }
        }
        for value in body.values() {
            let sorts_randomly =
                |name: &str, value: &Json| name == "sort" && value.any_text(&mut is_random);
            bypass_if([
                (value.any_text(&mut reads_clock), Reason::Clock),
                (value.any_member(&mut { sorts_randomly }), Reason::Random),
                (value.any_text(&mut names_random_field), Reason::Random),
            ])?;
            reaches_further |= value.any_member(&mut |name, _| name == "fromIndex")
                || value.any_text(&mut |text| text.contains("fromIndex"));
        }
        if !reaches_further {
            facts.indexes = split(&call.segments()).0.map(names_in).unwrap_or_default();
        }
        if let Some(json) = str::from_utf8(call.bytes).ok().filter(|_| looks_like_json(call.bytes))
        {
            facts.echoes.push(Echo::of_body("responseHeader/params/json", json));
            // Solr takes JSON under the form content type from curl, and from no other client.
            let agent = call.headers.get(USER_AGENT).map(|agent| agent.as_bytes());
            let is_curl = agent.is_some_and(|agent| agent.starts_with(b"curl/"));
            if is_curl && call.declared_format(b"") == Format::Form {
                facts.dialect = "curl";
            }
        }
        Ok(facts)
    }

    fn write(&self, call: &Call, body: Option<&[u8]>) -> Write {
        let segments = call.segments();
        let (core, handler) = split(&segments);
        let is_own_update = handler.first() == Some(&"update") && !call.params.has("collection");
        let names = core.filter(|_| is_own_update).map(names_in).unwrap_or_default();
        // The documents before the one in conflict stay in.
        let write = Write { may_stop_midway: true, ..Write::to(Touches::indexes(names)) };
        let text = String::from_utf8_lossy(body.unwrap_or_default());
        let command: String = text.chars().take(64).filter(|c| !c.is_whitespace()).collect();
        let commits =
            commits(call) || ["<commit/>", "{\"commit\":{}}", "<optimize/>"].contains(&&*command);
        let waits = ["waitSearcher", "openSearcher"]
            .iter()
            .all(|name| call.params.values(name).all(|value| is_on(&value)));
        let within = call.params.values("commitWithin").filter_map(|millis| millis.parse().ok());
        match within.chain(commit_within(&text)).filter(|millis| *millis > 0).max() {
            // A commit to a collection that we can't name must not end the wait for others.
            _ if commits && waits => Write { commits: is_own_update, ..write.at_once() },
            Some(millis) => {
                Write { settles_in: Some(Duration::from_millis(millis) + COMMIT_TIME), ..write }
            }
            None => write,
        }
    }

    fn judge(&self, answer: &[u8], _settings: &Settings) -> Result<(), Reason> {
        let Flags { header, error } = read_answer(answer)?;
        let is_set = |flag: Option<serde_json::Value>| flag.is_some_and(|flag| flag != false);
        let partial = is_set(header.partial_results) || is_set(header.segment_terminated_early);
        bypass_if([(partial || header.status != 0 || error.is_some(), Reason::Partial)])
    }
}

fn is_on(value: &str) -> bool {
    !matches!(value, "false" | "off" | "no")
}

fn commits(call: &Call) -> bool {
    let is_set = |name| {
        call.params
            .values(name)
            .next()
            .is_some_and(|value| matches!(&*value, "true" | "on" | "yes"))
    };
    ["commit", "softCommit", "optimize"].into_iter().any(is_set)
}

/// Whether the parameter makes a write of a request to any handler.
fn writes(name: &str, value: &str) -> bool {
    let calls =
        |function| value.split(function).skip(1).any(|rest| rest.trim_start().starts_with('('));
    match name.rsplit_once('.') {
        Some((_, "build" | "buildAll" | "reload" | "reloadAll")) => is_on(value),
        _ if name == "expr" => ["update", "delete", "commit"].into_iter().any(calls),
        _ => name == "qt" && value.contains("update"),
    }
}

fn check_param(name: &str, value: &str) -> Result<(), Reason> {
    let is_on = is_on(value);
    let holds_json = name == "json" || name.starts_with("json.");
    let has = |word: &str| {
        value.match_indices(word).any(|(at, _)| match word {
            // Not `items(` or `debugger`, but `debugQuery`.
            "ms(" | "ms (" => !value[..at].ends_with(char::is_alphabetic),
            "debug" => !value[at + word.len()..].starts_with(char::is_lowercase),
            _ => true,
        })
    };
    let suspect = PROFILE.suspects.iter().find(|(word, _)| holds_json && has(word));
    suspect.map_or(Ok(()), |&(_, reason)| Err(reason))?;
    bypass_if([
        (name == "cursorMark", Reason::Cursor),
        (matches!(name, "debug" | "debugQuery") && is_on, Reason::Debug),
        (name == "omitHeader" && is_on, Reason::HiddenFlags),
        ((name == "wt" && value != "json") || name == "json.wrf", Reason::HiddenFlags),
        (name.starts_with("stream."), Reason::NotSearch),
        (names_random_field(value) || (name.ends_with("sort") && is_random(value)), Reason::Random),
        (name == "NOW" || reads_clock(value) || (name != "q" && value == "NOW"), Reason::Clock),
    ])
}

fn is_random(sort: &str) -> bool {
    sort.contains("random")
}

/// A function may read one in any place, the query included.
fn names_random_field(text: &str) -> bool {
    text.contains("random_")
}

/// `NOW` beside any syntax, as against "BUY NOW"; or `ms()`, whose default argument it is.
fn reads_clock(text: &str) -> bool {
    let is_plain = |text: &str| text.chars().all(|c| c.is_alphanumeric() || c == ' ');
    let has_now = text.split('"').enumerate().any(|(place, part)| {
        // Several words in quotes are no date.
        let is_phrase = place % 2 == 1 && is_plain(part) && part.trim().contains(' ');
        !is_phrase && part.split(|c: char| !c.is_alphanumeric()).any(|word| word == "NOW")
    });
    let has_no_arguments = |rest: &str| {
        rest.trim_start().strip_prefix('(').is_some_and(|rest| rest.trim_start().starts_with(')'))
    };
    (has_now && (!is_plain(text) || text == "NOW"))
        || text.split("ms").skip(1).any(has_no_arguments)
}

/// Each `commitWithin` of an XML or JSON update, in milliseconds. In a document's text it is only a
/// word: there it stands in no tag, and any quote after it is escaped.
fn commit_within(body: &str) -> impl Iterator<Item = u64> {
    const NAME: &str = "commitWithin";
    let tags = ["<add", "<delete"].into_iter().flat_map(move |tag| body.split(tag).skip(1));
    let in_xml = tags
        .filter(|_| !looks_like_json(body.as_bytes()))
        .filter_map(|rest| Some(rest.split('>').next()?.split_once(NAME)?.1));
    let in_json = body
        .split(NAME)
        .skip(1)
        .filter(|_| looks_like_json(body.as_bytes()))
        .filter_map(|rest| rest.strip_prefix('"')?.trim_start().strip_prefix(':'));
    in_xml.chain(in_json).filter_map(|rest| {
        let rest = rest.trim_start_matches(['"', '\'', '=', ' ']);
        rest.split(|c: char| !c.is_ascii_digit()).next()?.parse::<u32>().ok().map(u64::from)
    })
}

#[derive(Deserialize)]
struct Flags {
    #[serde(rename = "responseHeader")]
    header: Header,
    error: Option<IgnoredAny>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Header {
    status: i64,
    /// `true`, or `"omitted"`.
    partial_results: Option<serde_json::Value>,
    segment_terminated_early: Option<serde_json::Value>,
}
