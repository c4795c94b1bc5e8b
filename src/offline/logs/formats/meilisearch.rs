//! Meilisearch's own log since 1.7, in text or JSON. It has no bodies.

use serde_json::Value;

use super::{Fixed, between, json};
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::skip::Skip;

const SPAN: &str = "HTTP request{";

pub const FORMAT: Fixed = Fixed { name: "a Meilisearch log", read, other: Skip::NotSearch };

pub fn is_own(text: &str) -> bool {
    match json::is_object(text) {
        true => text.contains("\"HTTP request\"") && text.contains("\"query_parameters\""),
        false => text.contains(SPAN) && text.contains(" query_parameters="),
    }
}

/// Every event within a request repeats its span. Only the span's own close is the request.
fn read(line: &str, record: &mut Record) -> Option<()> {
    if json::is_object(line) { from_json(line, record) } else { from_text(line, record) }
}

/// `time INFO HTTP request{method=GET route=/a query_parameters=q=tea status_code=200}: meilisearch: close`
fn from_text(line: &str, record: &mut Record) -> Option<()> {
    let (before, rest) = line.split_once(SPAN)?;
    let (span, _) = rest.rsplit_once("}: meilisearch: close")?;
    let time = before.split(' ').next().filter(|word| word.contains(':'));
    record.set(Role::Time, time.unwrap_or_default());
    record.set(Role::Method, between(span, "method=", ' ')?);
    record.set(Role::Target, between(span, " route=", ' ')?);
    record.set(Role::Params, between(span, " query_parameters=", ' ')?);
    record.set(Role::Status, span.rsplit_once(" status_code=")?.1.get(..3)?);
    Some(())
}

fn from_json(line: &str, record: &mut Record) -> Option<()> {
    let event = Value::from(json::object(line).ok()?);
    let span = &event["span"];
    if span["name"] != "HTTP request" || event["fields"]["message"] != "close" {
        return None;
    }
    record.set(Role::Time, event["timestamp"].as_str()?);
    record.set(Role::Method, span["method"].as_str()?);
    record.set(Role::Target, span["route"].as_str()?);
    record.set(Role::Params, span["query_parameters"].as_str()?);
    record.set(Role::Status, &span["status_code"].as_u64()?.to_string());
    Some(())
}
