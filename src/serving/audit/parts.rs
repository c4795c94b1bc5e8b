//! Which part of two answers of an engine differs: the page, the counts, or only the scores. No I/O.

use serde_json::Value;

use super::compare::Answer;
use crate::adapters::telemetry::Part;
use crate::domain::engine::EngineName;

/// The members that hold a user's document, whose fields may have any names.
const DOCUMENTS: [&str; 5] = ["_source", "fields", "highlight", "document", "_formatted"];
const LONGEST_PATH: usize = 200;

/// The weightiest part that differs, with the JSON pointer to its first difference.
pub struct Contrast {
    pub part: Part,
    pub at: Option<String>,
}

/// Takes the scores out of both answers, since on some engines every write moves those a little.
pub fn contrast(answers: [&mut Answer; 2], engine: EngineName) -> Option<Contrast> {
    let [scores, counts] = engine.scores_and_counts();
    if answers[0] == answers[1] {
        return None;
    }
    let (Some(one), Some(other)) = (answers[0].json(), answers[1].json()) else {
        return Some(Contrast { part: Part::Page, at: None });
    };
    let mut pair = [one, other];
    let mut found = (Part::Scores, first_difference(&pair[0], &pair[1]));
    for (answer, json) in answers.into_iter().zip(&mut pair) {
        remove(json, scores);
        answer.set_json(json);
    }
    if let Some(at) = first_difference(&pair[0], &pair[1]) {
        pair.iter_mut().for_each(|json| remove(json, counts));
        let in_page = first_difference(&pair[0], &pair[1]);
        found = if in_page.is_some() { (Part::Page, in_page) } else { (Part::Counts, Some(at)) };
    }
    // With equal bodies, it is the status that differs.
    let part = if found.1.is_some() { found.0 } else { Part::Page };
    Some(Contrast { part, at: found.1.map(|at| at[..at.floor_char_boundary(LONGEST_PATH)].into()) })
}

/// A hit that is sorted by its score repeats that among its `sort` values.
fn remove(json: &mut Value, names: &[&str]) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(|item| remove(item, names)),
        Value::Object(members) => {
            let removed: Vec<_> =
                names.iter().filter_map(|name| members.shift_remove(*name)).collect();
            if let Some(Value::Array(sorted_by)) = members.get_mut("sort") {
                sorted_by.retain(|value| !value.is_number() || !removed.contains(value));
            }
            let inner = members.iter_mut().filter(|(name, _)| !DOCUMENTS.contains(&name.as_str()));
            inner.for_each(|(_, value)| remove(value, names));
        }
        _ => {}
    }
}

fn first_difference(one: &Value, other: &Value) -> Option<String> {
    let below = |name: &dyn std::fmt::Display, one: &Value, other: &Value| {
        Some(format!("/{name}{}", first_difference(one, other)?))
    };
    let inner = match (one, other) {
        _ if one == other => return None,
        (Value::Array(these), Value::Array(those)) => these
            .iter()
            .zip(those)
            .enumerate()
            .find_map(|(place, (one, other))| below(&place, one, other)),
        (Value::Object(members), Value::Object(_)) => {
            members.iter().find_map(|(name, value)| below(name, value, &other[name]))
        }
        _ => None,
    };
    Some(inner.unwrap_or_default())
}
