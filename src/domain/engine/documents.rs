//! What an engine must tell of its documents: in its writes, in its searches and in their answers.
//!
//! This is what `writes.action = "predict"` reads. A reader gives `None` for all that it is not
//! sure of, and that then counts as touched.

use std::ops::Range;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value;

use crate::domain::engine::call::Call;
use crate::domain::predict::{Before, Document, Schema, Search, id_of};

pub trait Documents: Sync {
    /// The target that tells of the schema of the index which a write names, if that is needed.
    fn schema_target(&self, _call: &Call) -> Option<String> {
        None
    }

    /// `None` is what a refused or failed read of it gives.
    fn schema(&self, _answer: Option<&Value>) -> Schema {
        Schema::default()
    }

    /// The documents of a write, if it has nothing else.
    fn batch(&self, call: &Call, body: &[u8], schema: &Schema) -> Option<Batch>;

    /// From the answer to one of a batch's reads, what each of its `documents` was before.
    fn found(
        &self,
        status: u16,
        answer: &[u8],
        documents: &[Document],
        id_field: &str,
    ) -> Option<Vec<Before>>;

    /// Each search of a request, with its results.
    fn searches<'a>(&self, asked: &Asked, answer: &'a Value) -> Option<Vec<Search<'a>>>;
}

pub struct Batch {
    pub id_field: String,
    pub documents: Vec<Document>,
    /// They ask for the documents as they are before the write.
    pub reads: Vec<Read>,
}

/// A GET, or a POST of JSON.
#[derive(Debug, PartialEq)]
pub struct Read {
    pub target: String,
    pub body: Option<Value>,
    /// Places in the batch. Only those that are still unknown are asked for.
    pub documents: Range<usize>,
}

/// A search request.
pub struct Asked<'a> {
    pub segments: &'a [&'a str],
    /// Decoded; those of the target, then those of a form.
    pub params: Vec<(String, String)>,
    /// Its JSON, or each line of it.
    pub bodies: Vec<Value>,
    /// Its credential holds parameters of its own.
    pub has_scoped_key: bool,
}

impl Asked<'_> {
    pub fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.params.iter().filter(move |(given, _)| given == name).map(|(_, value)| &**value)
    }
}

/// Ids in one read. A target of more would be too long for some engines.
const IDS_PER_READ: usize = 100;

impl Batch {
    /// `read` gives the target and body that ask for some documents, or `None` if it can't.
    pub(super) fn new(
        id_field: &str,
        documents: Vec<Document>,
        read: impl Fn(Range<usize>, Vec<&str>) -> Option<(String, Option<Value>)>,
    ) -> Self {
        let reads = (0..documents.len()).step_by(IDS_PER_READ).filter_map(|start| {
            let places = start..documents.len().min(start + IDS_PER_READ);
            let ids: Vec<_> = unknown(&documents[places.clone()]).collect();
            let (target, body) = (!ids.is_empty()).then(|| read(places.clone(), ids))??;
            Some(Read { target, body, documents: places })
        });
        Self { id_field: id_field.to_owned(), reads: reads.collect(), documents }
    }
}

/// The ids of the documents that have to be read.
pub fn unknown(documents: &[Document]) -> impl Iterator<Item = &str> {
    let unknown = documents.iter().filter(|document| document.before == Before::Unknown);
    unknown.filter_map(|document| document.id.as_deref())
}

/// For an engine that leaves out of `found` the documents that it does not have.
pub fn match_by_id(found: &[Value], documents: &[Document], id_field: &str) -> Option<Vec<Before>> {
    let ids =
        found.iter().map(|document| id_of(document.get(id_field)?)).collect::<Option<Vec<_>>>()?;
    let before = |id| match ids.iter().position(|found_id| found_id == id) {
        Some(place) => Before::Known(found[place].clone()),
        None => Before::Absent,
    };
    Some(unknown(documents).map(before).collect())
}

pub fn json_lines(body: &[u8]) -> Option<Vec<Value>> {
    serde_json::Deserializer::from_slice(body).into_iter().collect::<Result<_, _>>().ok()
}

pub fn decoded(segment: &str) -> Option<String> {
    percent_decode_str(segment).decode_utf8().ok().map(Into::into)
}

pub fn encoded(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// Whether every parameter of the request is one of `known`.
pub fn has_only(call: &Call, known: &[&str]) -> bool {
    call.params.iter().all(|param| known.contains(&&*param.name))
}

/// Whether every member of the object is one of `known`.
pub fn has_only_members(object: &Value, known: &[&str]) -> bool {
    object.as_object().is_some_and(|members| members.keys().all(|name| known.contains(&&**name)))
}

/// A string's text, and any other value's JSON.
pub fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}
