//! Solr's documents.

use std::mem::take;

use quick_xml::escape::unescape;
use quick_xml::events::Event;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::{Map, Value};

use super::Solr;
use crate::domain::engine::call::{Call, looks_like_json};
use crate::domain::engine::documents::{
    Asked, Batch, Documents, encoded, has_only, has_only_members, json_lines, match_by_id, text_of,
};
use crate::domain::engine::engines::syntax::{any_word, filter_words};
use crate::domain::predict::{Action, Before, Document, Hit, Schema, Search, id_of};

const WRITE_PARAMS: &[&str] = &[
    "commit",
    "commitWithin",
    "failOnVersionConflicts",
    "indent",
    "json.nl",
    "omitHeader",
    "softCommit",
    "version",
    "versions",
    "waitFlush",
    "waitSearcher",
    "wt",
];
const ATOMIC: &[&str] = &["set", "add", "add-distinct", "remove", "removeregex", "inc"];
/// An answer with any other part, such as `spellcheck`, depends on more than its matches.
const ANSWER_PARTS: &[&str] =
    &["responseHeader", "response", "facet_counts", "facets", "highlighting", "stats"];
/// In any parameter, these reach beyond the query's matches, or hide what the query is.
const BEYOND_MATCHES: &[&str] =
    &["{!", "$", "domain", "excludeTags", "[child", "[subquery", "_query_"];

/// The path of a core, and the rest after its `/update`.
fn split<'a>(call: &Call<'a>) -> Option<(&'a str, &'a str)> {
    let (core, rest) = call.path.rsplit_once("/update")?;
    Some((core, rest.trim_matches('/')))
}

impl Documents for Solr {
    fn schema_target(&self, call: &Call) -> Option<String> {
        Some(format!("{}/schema/uniquekey?wt=json", split(call)?.0))
    }

    fn schema(&self, answer: Option<&Value>) -> Schema {
        let id_field = answer.and_then(|schema| schema["uniqueKey"].as_str());
        Schema { id_field: id_field.map(Into::into), ..Schema::default() }
    }

    fn batch(&self, call: &Call, body: &[u8], schema: &Schema) -> Option<Batch> {
        let ((core, handler), id_field) = (split(call)?, schema.id_field.as_deref()?);
        let overwrites = call.params.values("overwrite").all(|value| value == "true");
        if !overwrites || !has_only(call, &[WRITE_PARAMS, &["overwrite"]].concat()) {
            return None;
        }
        let commands = match (handler, body.trim_ascii_start().first()?) {
            ("json/docs", _) | ("" | "json", b'[') => {
                let flat = |value| if let Value::Array(docs) = value { docs } else { vec![value] };
                json_lines(body)?.into_iter().flat_map(flat).map(Command::Add).collect()
            }
            ("" | "json", _) if looks_like_json(body) => json_commands(body)?,
            ("", b'<') => xml_commands(str::from_utf8(body).ok()?)?,
            _ => return None,
        };
        let documents = commands.into_iter().map(|command| command.document(id_field));
        let documents =
            documents.collect::<Option<Vec<_>>>().filter(|documents| !documents.is_empty())?;
        Some(Batch::new(id_field, documents, |_, ids| {
            let escaped = ids.iter().map(|id| id.replace('\\', "\\\\").replace(',', "\\,"));
            let ids = encoded(&escaped.collect::<Vec<_>>().join(","));
            Some((format!("{core}/get?wt=json&ids={ids}"), None))
        }))
    }

    fn found(
        &self,
        status: u16,
        answer: &[u8],
        documents: &[Document],
        id: &str,
    ) -> Option<Vec<Before>> {
        let answer: Value = serde_json::from_slice(answer).ok().filter(|_| status == 200)?;
        match_by_id(answer["response"]["docs"].as_array()?, documents, id)
    }

    fn searches<'a>(&self, asked: &Asked, answer: &'a Value) -> Option<Vec<Search<'a>>> {
        let mut params = asked.params.clone();
        for body in &asked.bodies {
            let members = body.as_object()?.iter().filter(|(name, _)| *name != "params");
            for (name, value) in members.chain(body["params"].as_object().into_iter().flatten()) {
                let name = match &**name {
                    "query" if value.is_object() => return None,
                    "query" => "q",
                    "filter" => "fq",
                    "offset" => "start",
                    "limit" => "rows",
                    name => name,
                };
                let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
                if name == "fq" && !items.iter().all(Value::is_string) {
                    return None;
                }
                params.extend(items.iter().map(|item| (name.to_owned(), text_of(item))));
            }
        }
        let reaches_further = |(name, value): &(String, String)| {
            matches!(&**name, "json" | "useParams" | "queries" | "elevateIds")
                || BEYOND_MATCHES.iter().any(|part| value.contains(part))
        };
        if params.iter().any(reaches_further) || !has_only_members(answer, ANSWER_PARTS) {
            return None;
        }
        let values =
            |name| params.iter().filter(move |param| param.0 == name).map(|param| &*param.1);
        let mut clauses: Vec<_> =
            values("fq").flat_map(|filter| filter_words(filter, " AND ")).collect();
        let is_lucene =
            values("defType").all(|parser| matches!(parser, "lucene" | "dismax" | "edismax"));
        if let [query] = values("q").collect::<Vec<_>>()[..]
            && is_lucene
        {
            clauses.extend(any_word(query));
        }
        // A field may be shown under the id's name.
        let renames = values("fl").any(|list| list.contains(':'));
        let docs = answer["response"]["docs"].as_array().filter(|_| !renames)?;
        Some(vec![Search {
            clauses,
            fields: None,
            hits: docs.iter().map(|document| Hit { id: None, document }).collect(),
            skips_hits: values("start").any(|start| start != "0"),
            only_counts: values("rows").any(|rows| rows == "0"),
        }])
    }
}

enum Command {
    Add(Value),
    Delete(String),
}

impl Command {
    /// A document with children is not read, since they come and go with it.
    fn document(self, id_field: &str) -> Option<Document> {
        let fields = match self {
            Self::Delete(id) => return Some(Document::new(Some(id), Action::Delete, Value::Null)),
            Self::Add(fields) => fields,
        };
        let values = fields.as_object()?.values();
        let items = values
            .flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice));
        let objects: Vec<_> = items.filter(|item| item.is_object()).collect();
        if !objects.iter().all(|object| has_only_members(object, ATOMIC)) {
            return None;
        }
        let action = if objects.is_empty() { Action::Replace } else { Action::Merge };
        let id = match fields.get(id_field) {
            Some(id) => Some(id_of(id)?),
            None => None,
        };
        Some(Document::new(id, action, fields))
    }
}

/// The members of an object whose names may repeat.
struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, Value)>;

    fn expecting(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        to.write_str("commands")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn json_commands(body: &[u8]) -> Option<Vec<Command>> {
    let mut reader = serde_json::Deserializer::from_slice(body);
    let members = reader.deserialize_map(Members).ok()?;
    reader.end().ok()?;
    let mut commands = Vec::new();
    for (verb, value) in members {
        for mut item in if let Value::Array(items) = value { items } else { vec![value] } {
            commands.push(match &*verb {
                "add" if has_only_members(&item, &["doc", "commitWithin"]) => {
                    Command::Add(item["doc"].take())
                }
                "delete" if has_only_members(&item, &["id", "commitWithin"]) => {
                    Command::Delete(id_of(&item["id"])?)
                }
                "delete" => Command::Delete(id_of(&item)?),
                _ => return None,
            });
        }
    }
    Some(commands)
}

fn xml_commands(body: &str) -> Option<Vec<Command>> {
    let mut reader = quick_xml::Reader::from_str(body);
    reader.config_mut().expand_empty_elements = true;
    let (mut commands, mut fields, mut path) = (Vec::new(), Map::new(), String::new());
    let (mut text, mut name, mut verb) = (String::new(), None, None);
    loop {
        match reader.read_event().ok()? {
            Event::Start(tag) => {
                let attribute = |name| {
                    let found = tag.try_get_attribute(name).ok().flatten()?;
                    Some(found.value.into_owned())
                };
                path = format!("{path}/{}", tag.name().into_inner());
                let is_known = ["/add", "/add/doc", "/add/doc/field", "/delete", "/delete/id"]
                    .contains(&&*path);
                if !is_known || attribute("overwrite").is_some_and(|value| value != "true") {
                    return None;
                }
                (text, name, verb) = (String::new(), attribute("name"), attribute("update"));
            }
            Event::Text(part) => text += &part,
            Event::CData(part) => text += &part,
            Event::GeneralRef(part) => text += &unescape(&format!("&{};", &*part)).ok()?,
            Event::End(_) => {
                match &*path {
                    "/delete/id" => commands.push(Command::Delete(take(&mut text))),
                    "/add/doc" => commands.push(Command::Add(take(&mut fields).into())),
                    "/add/doc/field" => {
                        add_field(&mut fields, name.take()?, verb.take(), take(&mut text))
                    }
                    _ => {}
                }
                path.truncate(path.rfind('/')?);
            }
            Event::Eof => return path.is_empty().then_some(commands),
            Event::Decl(_) | Event::Comment(_) => {}
            _ => return None,
        }
    }
}

/// Gives a field of an XML document the form that it has in JSON.
fn add_field(fields: &mut Map<String, Value>, name: String, verb: Option<String>, text: String) {
    let value = match verb {
        Some(verb) => Value::from_iter([(verb, text)]),
        None => text.into(),
    };
    match fields.get_mut(&name) {
        Some(Value::Array(values)) => values.push(value),
        Some(first) => *first = Value::Array(vec![first.take(), value]),
        None => _ = fields.insert(name, value),
    }
}
