//! JSON lines, our own access log among them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use foldhash::HashMap;
use serde_json::{Map, Value};

use super::fields::{self, Field};
use super::{Parser, Place};
use crate::domain::query::Key;
use crate::offline::logs::lines::Line;
use crate::offline::logs::record::{ROLES, Record, Role, role_of};
use crate::offline::logs::skip::Skip;
use crate::offline::logs::template::form_escaped;

const DEEPEST: usize = 4;
const NAMES_KEPT: usize = 4096;
const LONGEST_PATH: usize = 256;

pub struct Json {
    chosen: Vec<(Role, String)>,
    roles: HashMap<String, Option<(Role, usize)>>,
    /// Whether the first lines settled which field has the query.
    has_query: bool,
    /// Kept from line to line for its memory.
    path: String,
    ranks: [usize; ROLES],
    /// For each role, the rank and path of the best field that any line had.
    best: [Option<(usize, String)>; ROLES],
}

impl Json {
    pub fn new(sample: &[&str], chosen: &[(Role, String)]) -> Self {
        let mut values = BTreeMap::new();
        for object in sample.iter().filter_map(|line| object(line).ok()) {
            walk(&object, &mut String::new(), 1, &mut |path, value| {
                note_value(path, value, &mut values)
            });
        }
        let field = |(path, values): (String, _)| {
            let role = role_of(&path, chosen);
            (path, Field { role, values })
        };
        let (paths, mut fields): (Vec<_>, Vec<_>) = values.into_iter().map(field).unzip();
        fields::drop_durations(&mut fields);
        fields::drop_lesser_queries(&mut fields);
        let names_time = chosen.iter().any(|(role, _)| matches!(role, Role::Time | Role::Date));
        if !names_time && !fields.iter().any(|field| field.is(Role::Time) || field.is(Role::Date)) {
            fields::find_time(&mut fields);
        }
        let has_query = fields.iter().any(|field| field.is(Role::Query));
        let roles = paths.into_iter().zip(fields.iter().map(|field| field.role)).collect();
        let (path, ranks, best) = Default::default();
        Self { chosen: chosen.to_vec(), roles, has_query, path, ranks, best }
    }

    pub fn fill(&mut self, line: &str, record: &mut Record) -> Result<(), Skip> {
        let object = object(line)?;
        self.ranks = [usize::MAX; ROLES];
        let mut path = std::mem::take(&mut self.path);
        walk(&object, &mut path, 1, &mut |path, value| self.read(path, value, record));
        self.path = path;
        let nested = || object.get("request").or_else(|| object.get("req"))?.get("headers");
        let headers = object.get("headers").or_else(nested);
        for (name, value) in headers.and_then(Value::as_object).into_iter().flatten() {
            let values = items(value).iter().filter_map(Value::as_str);
            record.headers.extend(values.map(|value| (name.clone(), value.to_owned())));
        }
        record.credentials = object.get("credentials") == Some(&Value::Bool(true));
        if is_ours(&object) {
            let key = object.get("key").filter(|_| object.get("search") != Some(&false.into()));
            let key = key.and_then(Value::as_str).ok_or(Skip::NotSearch)?;
            record.key = Some(parse_key(key).ok_or(Skip::Malformed)?);
        }
        Ok(())
    }

    /// True if the fields within it are to be read too.
    fn read(&mut self, path: &str, value: &Value, record: &mut Record) -> bool {
        let Some(role) = self.role(path) else { return true };
        match (role.0, value) {
            (Role::Body, _) => self.take(role, path, &text_of(value), record),
            (Role::Params, Value::Object(inner)) => {
                self.take(role, path, &query_string(inner), record)
            }
            (_, Value::Object(_)) => {}
            _ => self.take(role, path, text_of(value).trim(), record),
        }
        role.0 != Role::Body
    }

    /// Gives the field at `path` its role, unless a better one of this line has it.
    fn take(&mut self, (role, rank): (Role, usize), path: &str, text: &str, record: &mut Record) {
        if rank < self.ranks[role as usize] {
            self.ranks[role as usize] = rank;
            record.set(role, text);
        }
        if self.best[role as usize].as_ref().is_none_or(|(best, _)| rank < *best) {
            self.best[role as usize] = Some((rank, path.to_owned()));
        }
    }

    fn role(&mut self, path: &str) -> Option<(Role, usize)> {
        if let Some(known) = self.roles.get(path) {
            return *known;
        }
        let role = role_of(path, &self.chosen);
        let role = role.filter(|(role, _)| *role != Role::Query || !self.has_query);
        if self.roles.len() < NAMES_KEPT && path.len() < LONGEST_PATH {
            self.roles.insert(path.to_owned(), role);
        }
        role
    }
}

impl Parser for Json {
    fn name(&self) -> String {
        "JSON lines".into()
    }

    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        self.fill(&line.text, record).map(|()| true)
    }

    fn has_times(&self) -> Option<bool> {
        None
    }

    fn field(&self, role: Role) -> Option<Place<'_>> {
        let (_, name) = self.best[role as usize].as_ref()?;
        Some(Place { name, shown: name.clone() })
    }
}

pub fn is_object(text: &str) -> bool {
    text.trim_start().starts_with('{') && text.trim_end().ends_with(['}', ','])
}

pub fn object(line: &str) -> Result<Map<String, Value>, Skip> {
    serde_json::from_str(line.trim().trim_end_matches(',')).map_err(|_| Skip::Malformed)
}

pub fn text_of(value: &Value) -> Cow<'_, str> {
    value.as_str().map_or_else(|| value.to_string().into(), Cow::from)
}

/// Shows `visit` each field that is not null, with the names that lead to it joined by dots. It
/// goes into an object if `visit` says so.
pub fn walk(
    object: &Map<String, Value>,
    path: &mut String,
    depth: usize,
    visit: &mut impl FnMut(&str, &Value) -> bool,
) {
    let outer = path.len();
    for (name, value) in object.iter().filter(|(_, value)| !value.is_null()) {
        path.push_str(name);
        if visit(path, value)
            && let Value::Object(inner) = value
            && depth < DEEPEST
        {
            path.push('.');
            walk(inner, path, depth + 1, visit);
        }
        path.truncate(outer);
    }
}

/// Adds a sample's value to those of its path. True for an object whose fields are to be noted.
fn note_value(path: &str, value: &Value, to: &mut BTreeMap<String, Vec<String>>) -> bool {
    if path.len() >= LONGEST_PATH || to.len() >= NAMES_KEPT / 2 {
        return false;
    }
    if !value.is_object() && value != "" {
        to.entry(path.to_owned()).or_default().push(text_of(value).trim().to_owned());
    }
    // A header's date, such as `Last-Modified`, must not be taken for the line's.
    value.is_object()
        && !path.ends_with("headers")
        && !matches!(role_of(path, &[]), Some((Role::Body, _)))
}

/// Frameworks log the parameters as they parsed them.
fn query_string(params: &Map<String, Value>) -> String {
    let pairs = params.iter().flat_map(|(name, value)| {
        items(value)
            .iter()
            .map(move |item| format!("{}={}", form_escaped(name), form_escaped(&text_of(item))))
    });
    pairs.collect::<Vec<_>>().join("&")
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// In anyone else's log, a `key` may be anything.
fn is_ours(object: &Map<String, Value>) -> bool {
    let outcome = object.get("cache").and_then(Value::as_str);
    matches!(outcome, Some("HIT" | "STALE" | "MISS" | "BYPASS"))
        && (object.contains_key("millis")
            || object.get("key").and_then(Value::as_str).and_then(parse_key).is_some())
}

fn parse_key(digits: &str) -> Option<Key> {
    let number = u128::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 32)?;
    Some(Key::from_bytes(number.to_be_bytes()))
}
