//! Typesense.

mod counter;
mod documents;
mod settings;

use http::Method;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::domain::engine::call::{Body, Call, Format, as_params, names_in};
use crate::domain::engine::{
    Api, Class, Echo, Engine, Facts, Judging, Profile, Touches, Write, bypass_if, read_answer,
};
use crate::domain::query::TextMode;
use crate::domain::query::json::Json;
use crate::support::reason::Reason;

pub struct Typesense;

const PROFILE: Profile = Profile {
    text: TextMode::Plain,
    // A curation rule matches the query in any case, but only with the rule's own spaces.
    spacing_counts: true,
    text_fields: &["searches[].q"],
    // It reads a body as JSON whatever its type; its JavaScript client sends text/plain.
    key_headers: &[],
    is_credential_field: |name| name.eq_ignore_ascii_case("x-typesense-api-key"),
    analytics_ids: &["x-typesense-user-id"],
    own_cache_params: &["use_cache"],
    reads_gzip: false,
    suspects: &[
        ("_rand(", Reason::Random),
        ("conversation", Reason::Conversation),
        ("nl_query", Reason::Conversation),
        ("personalization_user_id", Reason::Personal),
        // A credential that we can't pick out could not be checked again.
        ("x-typesense-api-key", Reason::RequestBody),
    ],
    path_marks: &["/collections/", "/multi_search"],
    log_marks: &["/documents/search", "/multi_search"],
    scores: &["text_match", "text_match_info"],
    counts: &["found", "found_docs", "out_of", "facet_counts"],
    open_paths: &["/health"],
    ..Profile::BASE
};

/// Each search of a multi-search echoes the target's query; this bounds the bytes of all the copies.
const MOST_REPEATED: usize = 64 << 10;

impl Engine for Typesense {
    fn profile(&self) -> &'static Profile {
        &PROFILE
    }

    fn api(&self) -> Option<&'static dyn Api> {
        Some(&Self)
    }

    fn classify(&self, call: &Call) -> Class {
        match call.segments()[..] {
            ["collections", _, "documents", "search"] if call.is_get() => Class::Search,
            ["multi_search"] if call.may_search() => Class::Search,
            ["keys"] if call.method == Method::POST => Class::Bypass(Reason::NotSearch),
            // Searches that use the three kinds of model are not cached.
            ["analytics", "events" | "rules", ..]
            | [
                "config" | "conversations" | "health" | "nl_search_models" | "operations"
                | "personalization" | "proxy" | "proxy_sse",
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
        let searches = body.get("searches").map(Json::items).unwrap_or_default();
        // Of a repeated parameter the last counts.
        let common = call.params.values("q").next_back();
        let repeated = searches.len() * common.as_ref().map_or(0, |text| text.len() + 64);
        bypass_if([(repeated > MOST_REPEATED, Reason::Complex)])?;
        let in_body = searches.iter().flat_map(as_params);
        let mut facts = Facts::default();
        let mut reaches_further = false;
        for (name, value) in body.with_params(call).chain(in_body) {
            bypass_if([
                (name == "sort_by" && is_unseeded(&value), Reason::Random),
                (
                    matches!(name, "conversation" | "nl_query") && value != "false",
                    Reason::Conversation,
                ),
                // It ranks by the visitor's latest events.
                (name == "personalization_user_id", Reason::Personal),
            ])?;
            // A join names another collection with a dollar sign, and a preset may hold one.
            reaches_further |= name == "preset" || (name != "q" && value.contains('$'));
            // Neither segmented text nor text for an embedding model is put in lower case.
            facts.spelling_counts |=
                matches!(name, "pre_segmented_query" | "vector_query" | "preset");
            if name == "collection" {
                facts.indexes.push(value.into_owned());
            }
        }

        let mut echo = |at: &str, text: &str| {
            facts.echoes.extend(["q", "first_q"].map(|q| Echo::new(&format!("{at}/{q}"), text)));
        };
        if let ["collections", collection, ..] = call.segments()[..] {
            facts.indexes.extend(names_in(collection));
            common.iter().for_each(|text| echo("request_params", text));
        }
        for (place, search) in searches.iter().enumerate() {
            let own = search.get("q").and_then(Json::text);
            // In 0.24 the target's beats the search's own, though it is documented as a default.
            facts.spelling_counts |= own.is_some() && common.is_some();
            for text in own.into_iter().chain(common.as_deref()) {
                echo(&format!("results/{place}/request_params"), text);
                echo(&format!("union_request_params/{place}"), text);
            }
        }
        if reaches_further {
            facts.indexes.clear();
        }
        Ok(facts)
    }

    fn write(&self, call: &Call, _body: Option<&[u8]>) -> Write {
        let segments = call.segments();
        let touches = match segments[..] {
            // What a key may do is fixed when it is made, and a limit can ban one.
            ["keys" | "limits", ..] => Touches::Credentials,
            ["collections", collection, ..] => Touches::indexes(names_in(collection)),
            _ => Touches::Backend,
        };
        let reconfigures = matches!(segments[..], ["collections"] | ["collections", _]);
        Write { reconfigures, ..Write::to(touches) }
    }

    fn judge(&self, answer: &[u8], _about: &Judging) -> Result<(), Reason> {
        let flags: Flags = read_answer(answer)?;
        let all = || flags.results.iter().chain([&flags]);
        bypass_if([
            (all().any(|result| matches!(result.code, 401 | 403)), Reason::Refused),
            (all().any(|result| result.search_cutoff || result.error.is_some()), Reason::Partial),
        ])
    }
}

/// A seed of zero means none.
fn is_unseeded(sort: &str) -> bool {
    let mut seeds = sort.split("_rand(").skip(1).filter_map(|rest| rest.split(')').next());
    seeds.any(|seed| matches!(seed.trim(), "" | "0"))
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Flags {
    search_cutoff: bool,
    error: Option<IgnoredAny>,
    code: u16,
    results: Vec<Flags>,
}
