//! Apache Solr.

mod counter;
mod documents;
mod header;
mod javabin;
mod literal;
mod routes;
mod settings;

use std::borrow::Cow;
use std::time::Duration;

use crate::domain::engine::call::{Body, Call, Format, as_params, looks_like_json, names_in};
use crate::domain::engine::{
    Api, Class, Echo, Engine, Facts, Judging, OptionalHeader, Profile, Write, bypass_if,
};
use crate::domain::query::TextMode;
use crate::domain::query::json::Json;
use crate::support::reason::Reason;
use routes::{split, writes};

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
    // Its hard commit comes after fifteen.
    slow_settle: Duration::from_secs(16),
    path_marks: &["/solr/"],
    log_marks: &["/solr/"],
    scores: &["score", "maxScore"],
    counts: &["numFound", "facet_counts", "facets", "stats"],
    open_paths: &["/solr/*/admin/ping", "/*/admin/ping", "/admin/ping", "/solr/admin/info/health"],
    ..Profile::BASE
};

/// The formats whose header we can read.
const FORMATS: [&str; 7] = ["json", "xml", "javabin", "ruby", "python", "php", "standard"];

impl Engine for Solr {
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
            Format::Lines => Format::Raw,
            format => format,
        }
    }

    fn inspect(&self, call: &Call, body: &Body) -> Result<Facts, Reason> {
        let params = || all_params(call, body);
        bypass_if([(params().any(|(name, value)| writes(name, &value)), Reason::Write)])?;
        let mut facts = Facts::default();
        let mut reaches_further = false;
        for (name, value) in params() {
            facts.reads_clock |= check_param(name, &value)?;
            facts.spelling_counts |= name == "wt" && value != "json";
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
                (value.any_member(&mut { sorts_randomly }), Reason::Random),
                (value.any_text(&mut names_random_field), Reason::Random),
            ])?;
            facts.reads_clock |= value.any_text(&mut reads_clock);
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
            let agent = call.headers.user_agent(call.bytes);
            let is_curl = agent.is_some_and(|agent| agent.starts_with(b"curl/"));
            if is_curl && call.declared_format(b"") == Format::Form {
                facts.dialect = "curl";
            }
        }
        Ok(facts)
    }

    fn write(&self, call: &Call, body: Option<&[u8]>) -> Write {
        routes::write(call, body)
    }

    fn judge(&self, answer: &[u8], about: &Judging) -> Result<(), Reason> {
        // Only JSON can be respelled. A request that names another format keeps its spelling.
        let names_format = || {
            about.call.params.has("wt") || memchr::memmem::find(about.call.bytes, b"wt=").is_some()
        };
        let is_json = answer.trim_ascii_start().starts_with(b"{");
        let needs_json = || about.settings.text_mode() != TextMode::Exact && !names_format();
        bypass_if([(!is_json && needs_json(), Reason::Unreadable)])?;
        header::judge(answer)
    }

    fn optional_header(&self) -> Option<&'static dyn OptionalHeader> {
        Some(&header::ResponseHeader)
    }

    fn task_is_over(&self, report: &[u8]) -> bool {
        routes::task_is_over(report)
    }
}

/// The parameters in the order in which they count: the target's, a form's, a JSON body's.
fn all_params<'s>(call: &'s Call, body: &'s Body) -> impl Iterator<Item = (&'s str, Cow<'s, str>)> {
    body.with_params(call).chain(body.get("params").into_iter().flat_map(as_params))
}

fn is_on(value: &str) -> bool {
    !matches!(value, "false" | "off" | "no")
}

/// True if the parameter makes the search depend on the clock.
fn check_param(name: &str, value: &str) -> Result<bool, Reason> {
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
    let suspects_clock = holds_json && PROFILE.suspect(has)?;
    bypass_if([
        (name == "cursorMark", Reason::Cursor),
        (matches!(name, "debug" | "debugQuery") && is_on, Reason::Debug),
        (name == "ubi" && is_on, Reason::Personal),
        ((name == "wt" && !FORMATS.contains(&value)) || name == "json.wrf", Reason::HiddenFlags),
        (name.starts_with("stream."), Reason::NotSearch),
        (names_random_field(value) || (name.ends_with("sort") && is_random(value)), Reason::Random),
    ])?;
    Ok(suspects_clock || name == "NOW" || reads_clock(value))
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
