//! JSON lines, our own access log among them.

use foldhash::HashMap;
use serde_json::{Map, Value};

use super::record::{ROLES, Record, Role, role_of};
use super::skip::Skip;
use crate::query::Key;

const DEEPEST: usize = 4;
const NAMES_KEPT: usize = 4096;

pub struct Json {
    chosen: Vec<(Role, String)>,
    roles: HashMap<String, Option<(Role, usize)>>,
    /// The names that lead to the field in hand, joined by dots.
    path: String,
    ranks: [usize; ROLES],
    /// For each role, the rank and path of the best field that any line had.
    best: [Option<(usize, String)>; ROLES],
}

impl Json {
    pub fn new(chosen: &[(Role, String)]) -> Self {
        let (roles, path, ranks, best) = Default::default();
        Self { chosen: chosen.to_vec(), roles, path, ranks, best }
    }

    /// The field that has this role in the lines so far.
    pub fn name_of(&self, role: Role) -> Option<&str> {
        self.best[role as usize].as_ref().map(|(_, path)| path.as_str())
    }

    pub fn parse(&mut self, line: &str, record: &mut Record) -> Result<(), Skip> {
        let line = line.trim().trim_end_matches(',');
        let object: Map<_, _> = serde_json::from_str(line).map_err(|_| Skip::Malformed)?;
        self.ranks = [usize::MAX; ROLES];
        self.read(&object, 1, record);
        let headers = object.get("headers").or_else(|| object.get("request")?.get("headers"));
        for (name, value) in headers.and_then(Value::as_object).into_iter().flatten() {
            let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            let values = values.iter().filter_map(Value::as_str);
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

    fn read(&mut self, object: &Map<String, Value>, depth: usize, record: &mut Record) {
        if depth > DEEPEST {
            return;
        }
        let outer = self.path.len();
        for (name, value) in object {
            self.path.push_str(name);
            match (self.role(), value) {
                (_, Value::Null) => {}
                (role, Value::Object(inner)) if !matches!(role, Some((Role::Body, _))) => {
                    self.path.push('.');
                    self.read(inner, depth + 1, record);
                }
                (Some((role, rank)), value) if rank < self.ranks[role as usize] => {
                    self.ranks[role as usize] = rank;
                    if self.best[role as usize].as_ref().is_none_or(|(best, _)| rank < *best) {
                        self.best[role as usize] = Some((rank, self.path.clone()));
                    }
                    match value {
                        Value::String(text) if role == Role::Body => record.set(role, text),
                        Value::String(text) => record.set(role, text.trim()),
                        other => record.set(role, &other.to_string()),
                    }
                }
                _ => {}
            }
            self.path.truncate(outer);
        }
    }

    fn role(&mut self) -> Option<(Role, usize)> {
        if let Some(known) = self.roles.get(&self.path) {
            return *known;
        }
        let role = role_of(&self.path, &self.chosen);
        if self.roles.len() < NAMES_KEPT && self.path.len() < 256 {
            self.roles.insert(self.path.clone(), role);
        }
        role
    }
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
