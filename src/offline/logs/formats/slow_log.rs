//! The search slow logs of Elasticsearch and OpenSearch, in text and in JSON.

use serde_json::value::RawValue;

use super::{ONLY_SLOW, Parser, between, json};
use crate::offline::logs::lines::Line;
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::shards::Part;
use crate::offline::logs::skip::Skip;

pub struct SlowLog {
    /// OpenSearch can log whole requests too, and the lines of their shards then add nothing.
    has_requests: bool,
    has_shards: bool,
}

#[derive(Default)]
struct Entry {
    time: String,
    /// Its name says the phase.
    logger: String,
    /// `[index][0]`, which a whole request lacks.
    shard: String,
    shards: String,
    millis: String,
    source: String,
    is_search: bool,
}

/// The slow log of indexing has no search type.
pub fn is_own(text: &str) -> bool {
    match json::is_object(text) {
        true => text.contains("search_type\"") && text.contains("took_millis\""),
        false => text.contains("], search_type[") && text.contains("], took_millis["),
    }
}

impl SlowLog {
    pub fn new(texts: &[&str]) -> Self {
        let entries = texts.iter().filter(|text| is_own(text)).filter_map(|text| entry(text));
        let (requests, shards): (Vec<_>, Vec<_>) =
            entries.partition(|entry| entry.shards.is_empty());
        Self { has_requests: !requests.is_empty(), has_shards: !shards.is_empty() }
    }
}

fn entry(line: &str) -> Option<Entry> {
    if json::is_object(line) { from_json(line) } else { from_text(line) }
}

/// `[time][WARN][logger] [node] [index][0] took[2ms], took_millis[2], ... source[{}], id[]`
fn from_text(line: &str) -> Option<Entry> {
    let (head, rest) = line.split_once("took[")?;
    let (fields, source) = rest.split_once(" source[")?;
    // Before 5.0, the query of a URL is in the second of two sources.
    let source = source.strip_prefix("], extra_source[").unwrap_or(source);
    let source = match source.starts_with(']') {
        true => "{}",
        false => serde_json::Deserializer::from_str(source)
            .into_iter()
            .next()?
            .map(RawValue::get)
            .ok()?,
    };
    let field = |name| between(fields, name, ']').unwrap_or_default().to_owned();
    let shard = head.trim_end().rsplit(' ').next().filter(|_| fields.contains("total_shards["));
    Some(Entry {
        time: between(head, "[", ']')?.into(),
        logger: head.split(']').nth(2)?.into(),
        shard: shard.unwrap_or_default().into(),
        shards: field("total_shards["),
        millis: field("took_millis["),
        source: source.into(),
        is_search: true,
    })
}

fn from_json(line: &str) -> Option<Entry> {
    let mut entry = Entry::default();
    json::walk(&json::object(line).ok()?, &mut String::new(), 1, &mut |path, value| {
        let field = match path.trim_start_matches("elasticsearch.slowlog.") {
            "@timestamp" | "timestamp" => &mut entry.time,
            "log.logger" | "component" => &mut entry.logger,
            "message" if value.as_str().is_some_and(|text| text.ends_with(']')) => &mut entry.shard,
            "total_shards" => &mut entry.shards,
            "took_millis" => &mut entry.millis,
            "source" => &mut entry.source,
            other => {
                entry.is_search |= other == "search_type";
                return true;
            }
        };
        *field = json::text_of(value).into();
        false
    });
    // Elasticsearch 8 escapes it twice.
    if entry.source.starts_with("{\\") {
        entry.source = serde_json::from_str(&format!("\"{}\"", entry.source)).ok()?;
    }
    serde_json::from_str::<&RawValue>(&entry.source).ok()?;
    Some(entry).filter(|entry| entry.is_search)
}

impl Parser for SlowLog {
    fn name(&self) -> String {
        "a search slow log".into()
    }

    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        if !is_own(&line.text) {
            return Err(Skip::NotSearch);
        }
        let (entry, is_json) = (entry(&line.text).ok_or(Skip::Cut)?, json::is_object(&line.text));
        let is_shard = !entry.shards.is_empty();
        if is_shard && self.has_requests {
            return Err(Skip::Shard);
        }
        let index = entry.shard.rsplit('[').nth(1).and_then(|index| index.strip_suffix(']'));
        let index = index.filter(|index| is_shard && !index.is_empty());
        record[Role::Target].extend(index.into_iter().flat_map(|index| ["/", index]));
        record[Role::Target].push_str("/_search");
        record.set(Role::Time, &entry.time);
        record.set(Role::Body, &entry.source);
        let search = (&entry.source, &entry.shards, index.filter(|_| entry.shards == "1"));
        // A node may write each line in both layouts. As another step, the copy adds no search.
        let step = (is_shard.then_some(&entry.shard), entry.logger.contains("fetch"), is_json);
        record.part = Some(Part::new(search, step, entry.millis.parse().unwrap_or(0), line.number));
        Ok(true)
    }

    fn notes(&self) -> Vec<String> {
        let rewritten = "a slow log holds the query and index as the engine rewrote them, which \
                         clients never send, so a preload list from it may not hit";
        let mixed = "only the lines of whole requests are counted; if the shards' threshold is \
                     lower, leave out the lines with phase_took to count those instead";
        let mixed = (self.has_requests && self.has_shards).then_some(mixed);
        [ONLY_SLOW, rewritten].into_iter().chain(mixed).map(Into::into).collect()
    }
}
