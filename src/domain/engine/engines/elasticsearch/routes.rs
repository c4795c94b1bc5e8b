//! What each method and path does, by the two API specifications. What is not known is a write.

use http::Method;

use crate::domain::engine::Class;
use crate::domain::engine::call::Call;
use crate::support::reason::Reason;

/// Families of paths that only read, with or without an index before them.
const READS: &[&str] = &[
    "_analyze",
    "_cat",
    "_disk_usage",
    "_eql",
    "_explain",
    "_field_caps",
    "_graph",
    "_knn_search",
    "_mget",
    "_mtermvectors",
    "_mvt",
    "_ppl",
    "_profiling",
    "_project",
    "_query",
    "_rank_eval",
    "_render",
    "_resolve",
    "_rollup_search",
    "_search_shards",
    "_sql",
    "_terms_enum",
    "_termvectors",
    "_text_structure",
    "_validate",
];

/// Families that change something, but nothing that a search shows: the running of the cluster,
/// what applies only to later writes, and records about searches.
const UPKEEP: &[&str] = &[
    "_analytics",
    "_autoscaling",
    "_cache",
    "_component_template",
    "_connector",
    "_enrich",
    "_fleet",
    "_flush",
    "_index_template",
    "_ingest",
    "_internal",
    "_logstash",
    "_nodes",
    "_notifications",
    "_observability",
    "_search_relevance",
    "_searchable_snapshots",
    "_slm",
    "_sm",
    "_tasks",
    "_template",
    "_wlm",
];

/// In any other family, a POST to a path that ends in one of these changes no result.
const HARMLESS_VERBS: &[&str] = &[
    "_cancel",
    "_clear",
    "_clearcache",
    "_estimate_model_memory",
    "_evaluate",
    "_explain",
    "_infer",
    "_predict",
    "_preview",
    "_render_query",
    "_rethrottle",
    "_search",
    "_test",
    "_validate",
];

/// What a call to the security API may do to those who already have credentials.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Unchanged,
    /// One may stop being valid.
    Credentials,
    /// Anyone, even without a credential, may now see other documents or fields.
    Roles,
}

/// The index part of a path, and the rest.
pub fn split<'s, 'a>(segments: &'s [&'a str]) -> (Option<&'a str>, &'s [&'a str]) {
    match segments {
        [index, rest @ ..] if !index.starts_with('_') || *index == "_all" => (Some(index), rest),
        ["_plugins" | "_opendistro", rest @ ..] => (None, rest),
        _ => (None, segments),
    }
}

pub fn classify(call: &Call) -> Class {
    let segments = call.segments();
    let (index, rest) = split(&segments);
    match rest {
        ["_search", "scroll", ..] => Class::Bypass(Reason::Scroll),
        ["_pit"] | ["_search", "point_in_time", ..] => Class::Bypass(Reason::PointInTime),
        ["_async_search" | "_asynchronous_search", ..] => Class::Bypass(Reason::Async),
        ["_search" | "_count" | "_msearch"] | ["_search" | "_msearch", "template"]
            if call.may_search() =>
        {
            Class::Search
        }
        _ if is_reactive(rest) && call.method == Method::POST => Class::Search,
        ["_refresh" | "_reload_search_analyzers"] if call.may_search() => Class::Write,
        ["_tasks", ..] if call.is_get() => Class::Bypass(Reason::Task),
        _ if call.is_safe() || is_harmless(call, index.is_some(), rest) => {
            Class::Bypass(Reason::NotSearch)
        }
        _ => Class::Write,
    }
}

/// The search endpoint that ReactiveSearch's server adds.
pub fn is_reactive(rest: &[&str]) -> bool {
    matches!(rest, ["_reactivesearch" | "_reactivesearch.v3"])
}

fn is_harmless(call: &Call, has_index: bool, rest: &[&str]) -> bool {
    let is_post = call.method == Method::POST;
    if let Some(access) = access(call) {
        return access == Access::Unchanged;
    }
    match rest {
        [family, ..] if READS.contains(family) || UPKEEP.contains(family) => true,
        [endpoint, "validate"] => is_reactive(&[endpoint]),
        ["_ilm", "remove"] => true,
        [kind, rest @ ..] if has_index => is_post && is_typed_read(kind, rest),
        // A reroute can give up a shard's data, and a setting can change how searches run.
        ["_cluster", what, ..] => !matches!(*what, "settings" | "reroute"),
        ["_snapshot", .., last] => !matches!(*last, "_restore" | "_mount"),
        ["_watcher", .., last] => *last != "_execute",
        // These rules act later, on a schedule of the engine's, so a flush now would be too early.
        ["_ilm", "policy" | "start" | "stop", ..]
        | ["_ism", "policies" | "add" | "change_policy" | "remove", ..]
        | ["_ccr", "auto_follow", ..]
        | ["_replication", "_autofollow"] => true,
        ["_application", "analytics", ..]
        | ["_ml", "memory" | "memory_containers" | "tasks" | "_predict", ..]
        | ["_ml", "calendars" | "filters" | "_train_predict", ..]
        | ["_ism", "explain", ..]
        | ["geospatial", "ip2geo", ..]
        | ["_ml", "anomaly_detectors", _, "results", ..] => true,
        ["_inference", ..]
        | ["_scripts", "painless", "_execute"]
        | ["_ml", "anomaly_detectors", "_validate", _]
        | ["_ml", "anomaly_detectors", _, "model_snapshots"]
        | ["_ml", "anomaly_detectors", _, "model_snapshots", _]
        | ["_ml", "models", _, "_predict", "stream"] => is_post,
        // Here the last segment is a name of the user's choice.
        ["_scripts" | "_alias" | "_aliases" | "_create_from", ..] => false,
        [_, .., verb] => is_post && HARMLESS_VERBS.contains(verb),
        _ => false,
    }
}

/// `None` for a call outside the security API.
pub fn access(call: &Call) -> Option<Access> {
    let segments = call.segments();
    let (None, ["_security", rest @ ..]) = split(&segments) else { return None };
    let deletes = call.method == Method::DELETE;
    Some(match rest {
        ["_query" | "profile", ..]
        | ["user", .., "_has_privileges"]
        | ["saml" | "oidc", "prepare" | "authenticate"]
        | ["authinfo" | "dashboardsinfo" | "health" | "tenantinfo" | "whoami"]
        | ["api", "audit", ..]
        | ["api", "authtoken" | "generateonbehalfoftoken"] => Access::Unchanged,
        // These make a new credential, or end one.
        ["api_key" | "delegate_pki"]
        | ["api_key", "grant" | "clone"]
        | ["cross_cluster", "api_key"]
        | ["oauth2" | "service", ..] => match deletes || rest.last() == Some(&"_clear_cache") {
            true => Access::Credentials,
            false => Access::Unchanged,
        },
        ["saml" | "oidc", ..]
        | ["user", .., "_password" | "_disable" | "_enable"]
        | ["api", "account"]
        | ["api", "ssl", ..]
        | ["api", _, _, "authtoken"] => Access::Credentials,
        _ => Access::Roles,
    })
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
