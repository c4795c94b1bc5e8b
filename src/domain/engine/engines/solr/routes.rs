//! Which requests to Solr are writes, and when each shows.

use std::time::Duration;

use http::Method;
use serde_json::Value;

use super::{is_on, javabin};
use crate::domain::engine::call::{Call, Format, looks_like_json, names_in};
use crate::domain::engine::{Class, Task, Touches, Write, documents::encoded};
use crate::domain::query::Params;
use crate::support::reason::Reason;

const SEARCHES: [&str; 6] = ["autocomplete", "select", "query", "spell", "suggest", "terms"];
const READS: &[&str] =
    &["analysis", "debug", "export", "get", "graph", "mlt", "sql", "stream", "tag", "tasks"];
/// The handlers under `/admin` that can change anything that a search shows.
const ADMIN_WRITERS: &[&str] = &["collections", "cores", "configs"];
/// Their actions, and the commands of replication and of imports, that don't.
const HARMLESS_VERBS: &[&str] = &[
    "backup",
    "backupcore",
    "clusterstatus",
    "colstatus",
    "commits",
    "createsnapshot",
    "deletebackup",
    "deletesnapshot",
    "deletestatus",
    "details",
    "filecontent",
    "filelist",
    "indexversion",
    "list",
    "listaliases",
    "listbackup",
    "listsnapshots",
    "overseerstatus",
    "requeststate",
    "requeststatus",
    "restorestatus",
    "show-config",
    "status",
];
/// Time for the commit itself, beyond `commitWithin`.
const COMMIT_TIME: Duration = Duration::from_secs(1);

/// The core or collection in a path, and the handler after it. The upstream's URL may hold
/// `/solr`, or that and the core.
pub fn split<'s, 'a>(segments: &'s [&'a str]) -> (Option<&'a str>, &'s [&'a str]) {
    match segments {
        ["solr", "admin", ..] => (None, &segments[1..]),
        ["solr", core, rest @ ..]
        | ["api" | "v2", "c" | "collections" | "cores", core, rest @ ..] => (Some(core), rest),
        ["admin" | "update", ..] | [_] => (None, segments),
        [core, rest @ ..] => (Some(core), rest),
        [] => (None, segments),
    }
}

pub fn classify(call: &Call) -> Class {
    let changes = |name| {
        call.params.values(name).any(|verb| !HARMLESS_VERBS.contains(&&*verb.to_ascii_lowercase()))
    };
    let read = Class::Bypass(Reason::NotSearch);
    match split(&call.segments()).1 {
        ["update", "extract"] if is_set(call, "extractOnly") && !commits(call) => read,
        ["update", ..] => Class::Write,
        _ if call.params.iter().any(|p| writes(&p.name, &p.text().unwrap_or_default())) => {
            Class::Write
        }
        [handler] if SEARCHES.contains(handler) && call.may_search() => Class::Search,
        // An update handler under a name of the user's own.
        _ if call.params.has("stream.body") || commits(call) => Class::Write,
        ["admin", handler] if ADMIN_WRITERS.contains(handler) && changes("action") => Class::Write,
        ["dataimport" | "replication"] if changes("command") => Class::Write,
        // An expression in the body is out of sight here, and may be an update.
        ["stream"] if !call.is_get() && !call.params.has("expr") => Class::Write,
        [handler, ..] if READS.contains(handler) => read,
        ["admin", "ping" | "luke" | "mbeans" | "segments" | "system" | "info" | "metrics", ..] => {
            read
        }
        _ if call.is_safe() => read,
        _ => Class::Write,
    }
}

pub fn write(call: &Call, body: Option<&[u8]>) -> Write {
    let segments = call.segments();
    let (core, handler) = split(&segments);
    if matches!(handler, ["admin", "authentication" | "authorization"])
        || segments.contains(&"security")
    {
        return Write { revokes: true, ..Write::to(Touches::Backend) };
    }
    // To Solr a form is more parameters, so a POST of one does what the GET would.
    let takes_commands = matches!(handler, ["config" | "schema", ..] | ["admin", "configs"])
        || matches!(segments[..], ["api" | "v2", ..]);
    if let Some(form) = body.filter(|_| !takes_commands).and_then(|body| form_of(call, body)) {
        let query = format!("{}&{form}", call.params);
        let get = Call { method: &Method::GET, params: Params::parse(&query), ..*call };
        return match classify(&get) {
            Class::Write => write(&get, None),
            // A search that was taken for a write has its reasons in a JSON parameter.
            Class::Search => Write::to(Touches::Backend),
            Class::Http | Class::Bypass(_) => Write::to(Touches::Nothing),
        };
    }
    let is_own_update = handler.first() == Some(&"update") && !call.params.has("collection");
    let names = core.filter(|_| is_own_update).map(names_in).unwrap_or_default();
    let write = Write {
        // The documents before the one in conflict stay in.
        may_stop_midway: true,
        reconfigures: !is_own_update,
        task: status_target(call).map(Task::At),
        ..Write::to(Touches::indexes(names))
    };
    let body = body.unwrap_or_default();
    let text = String::from_utf8_lossy(body);
    let command: String = text.chars().take(64).filter(|c| !c.is_whitespace()).collect();
    let commits =
        commits(call) || ["<commit/>", "{\"commit\":{}}", "<optimize/>"].contains(&&*command);
    let waits = write.task.is_none()
        && ["waitSearcher", "openSearcher"]
            .iter()
            .all(|name| call.params.values(name).all(|value| is_on(&value)));
    let within = call.params.values("commitWithin").filter_map(|millis| millis.parse().ok());
    let within = within
        .chain(commit_within(&text))
        .chain(javabin::numbers_named(body, &["commitWithin", "cw"]));
    match within.filter(|millis| *millis > 0).max() {
        // A commit to a collection that we can't name must not end the wait for others.
        _ if commits && waits => Write { commits: is_own_update, ..write.at_once() },
        Some(millis) => {
            Write { settles_in: Some(Duration::from_millis(millis) + COMMIT_TIME), ..write }
        }
        None => write,
    }
}

/// Solr takes JSON and XML from curl under the form's content type.
fn form_of<'b>(call: &Call, body: &'b [u8]) -> Option<&'b str> {
    let is_form = call.method == Method::POST
        && call.declared_format(body) == Format::Form
        && !body.trim_ascii_start().starts_with(b"<");
    str::from_utf8(body).ok().filter(|_| is_form)
}

/// Where to ask about work that goes on after its answer.
fn status_target(call: &Call) -> Option<String> {
    let command = call.params.values("command").next().unwrap_or_default().to_ascii_lowercase();
    let question = match (&*command, call.params.values("async").next()) {
        (_, Some(id)) => format!("action=REQUESTSTATUS&requestid={}", encoded(&id)),
        ("restore", _) => "command=restorestatus".into(),
        ("fetchindex", _) => "command=details".into(),
        (command, _) if is_import(command) => "command=status".into(),
        _ => return None,
    };
    let handler = call.params.values("qt").next().map(|name| format!("&qt={}", encoded(&name)));
    Some(format!("{}?{question}&wt=json{}", call.path, handler.unwrap_or_default()))
}

pub fn task_is_over(report: &[u8]) -> bool {
    const STATES: [&str; 6] = [
        "/status",
        "/status/state",
        "/STATUS",
        "/restorestatus/status",
        "/details/follower/isReplicating",
        "/details/slave/isReplicating",
    ];
    let Ok(report) = serde_json::from_slice::<Value>(report) else { return false };
    let mut states = STATES.iter().filter_map(|place| report.pointer(place)?.as_str());
    !states.any(|state| matches!(state, "busy" | "submitted" | "running" | "In Progress" | "true"))
}

fn is_import(command: &str) -> bool {
    matches!(command, "full-import" | "delta-import" | "import")
}

/// Of a repeated parameter, the first counts.
fn is_set(call: &Call, name: &str) -> bool {
    call.params.values(name).next().is_some_and(|value| matches!(&*value, "true" | "on" | "yes"))
}

fn commits(call: &Call) -> bool {
    ["commit", "softCommit", "optimize"].into_iter().any(|name| is_set(call, name))
}

/// Whether the parameter makes a write of a request to any handler.
pub fn writes(name: &str, value: &str) -> bool {
    let calls =
        |function| value.split(function).skip(1).any(|rest| rest.trim_start().starts_with('('));
    match name.rsplit_once('.') {
        Some((_, "build" | "buildAll" | "reload" | "reloadAll")) => is_on(value),
        _ if name == "expr" => ["update", "delete", "commit"].into_iter().any(calls),
        _ if name == "command" => is_import(value),
        _ => name == "qt" && value.contains("update"),
    }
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
