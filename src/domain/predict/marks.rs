//! What one write may have changed.

use std::sync::Arc;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use foldhash::HashSet;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::mark::{Mark, Written};
use super::words::{each_mark, field_marks};

/// A write with more is taken for one that changes everything.
const MOST_MARKS: usize = 1 << 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Fails if the document is there.
    Create,
    Replace,
    /// Sets some fields of a document that must be there.
    Patch,
    /// Sets some fields, and makes the document if it is not there.
    Merge,
    Delete,
}

/// What is known of an index. The default is that nothing is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schema {
    pub id_field: Option<String>,
    /// The fields by which it ranks or filters unasked. `None` if any may be.
    pub ranking: Option<Vec<String>>,
    /// It finds a word only by that word, its start or a typo.
    pub has_no_stems: bool,
}

/// The document as the engine had it before the write.
#[derive(Clone, Debug, PartialEq)]
pub enum Before {
    Unknown,
    Absent,
    Known(Value),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Document {
    /// `None` if the engine makes one up.
    pub id: Option<String>,
    pub action: Action,
    /// What the write says; null for a deletion.
    pub fields: Value,
    pub before: Before,
}

impl Document {
    pub fn new(id: Option<String>, action: Action, fields: Value) -> Self {
        let is_new = id.is_none() || action == Action::Create;
        Self { id, action, fields, before: if is_new { Before::Absent } else { Before::Unknown } }
    }

    /// The names of the fields that differ from those of `old`.
    fn changed_fields<'a>(&'a self, old: &'a Value) -> Vec<&'a String> {
        let names = |document: &'a Value| {
            document.as_object().into_iter().flat_map(|members| members.keys())
        };
        let dropped = names(old).filter(|_| self.action == Action::Replace);
        names(&self.fields)
            .chain(dropped)
            .filter(|name| self.fields.get(name) != old.get(name))
            .collect()
    }

    fn mark(&self, schema: &Schema, marks: &mut HashSet<Mark>) {
        marks.extend(self.id.as_deref().map(Mark::id));
        let old = match (&self.before, self.action) {
            (Before::Unknown, Action::Patch | Action::Merge) | (Before::Absent, Action::Patch) => {
                marks.insert(Mark::ANYTHING);
                return;
            }
            (Before::Unknown, _) => {
                marks.insert(Mark::REMOVAL);
                &Value::Null
            }
            (Before::Absent, _) => &Value::Null,
            (Before::Known(old), Action::Replace) if *old == self.fields => return,
            (Before::Known(old), _) => old,
        };
        let versions = [old, &self.fields].into_iter().filter(|version| !version.is_null());
        let is_update = versions.clone().count() == 2;
        let changed: Vec<_> =
            self.changed_fields(old).into_iter().flat_map(|name| field_marks(name)).collect();
        // Only a search that names a changed field can tell, unless the index itself ranks by it.
        let is_narrow = is_update
            && schema.ranking.as_ref().is_some_and(|ranking| {
                !ranking
                    .iter()
                    .flat_map(|name| field_marks(name))
                    .any(|field| changed.contains(&field))
            });
        let mut add = |mark: Mark| _ = marks.insert(if is_narrow { mark.patched() } else { mark });
        for version in versions {
            add(Mark::DOCUMENT);
            each_mark(version, !schema.has_no_stems, &mut add);
        }
        if is_narrow {
            marks.extend(changed);
        }
    }
}

/// An id as text, whether it is written as a string or as a whole number.
pub fn id_of(value: &Value) -> Option<String> {
    match value {
        Value::String(id) => Some(id.clone()),
        Value::Number(id) if !id.is_f64() => Some(id.to_string()),
        _ => None,
    }
}

/// Holds only hashes, so no document's text reaches the journal or the fleet.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Marks {
    pub(super) id_field: Mark,
    pub(super) sorted: Arc<[Mark]>,
}

impl Marks {
    /// `None` if the documents have too many words.
    pub fn of(documents: &[Document], id_field: &str, schema: &Schema) -> Option<Self> {
        let mut marks = HashSet::default();
        for document in documents {
            document.mark(schema, &mut marks);
            if marks.len() > MOST_MARKS {
                return None;
            }
        }
        Some(Self::new(Mark::field(id_field), marks))
    }

    /// The ids of the documents whose earlier state is unknown, and no words.
    pub fn of_ids(documents: &[Document], id_field: &str) -> Self {
        let unknown = documents.iter().filter(|document| document.before == Before::Unknown);
        let ids = unknown.filter_map(|document| document.id.as_deref().map(Mark::id));
        Self::new(Mark::field(id_field), ids)
    }

    fn new(id_field: Mark, marks: impl IntoIterator<Item = Mark>) -> Self {
        let mut sorted: Vec<_> = marks.into_iter().collect();
        sorted.sort_unstable();
        Self { id_field, sorted: sorted.into() }
    }

    /// The same, for a write that turns out to touch every answer.
    pub fn and_anything(&self) -> Self {
        Self::new(self.id_field, self.sorted.iter().copied().chain([Mark::ANYTHING]))
    }

    pub fn touches_anything(&self) -> bool {
        self.has(Mark::ANYTHING)
    }

    pub fn overlaps(&self, other: &impl Written) -> bool {
        self.sorted.iter().any(|mark| other.has(*mark))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.sorted)
    }
}

impl Written for Marks {
    fn has(&self, mark: Mark) -> bool {
        self.sorted.binary_search(&mark).is_ok()
    }

    fn id_fields(&self) -> impl Iterator<Item = Mark> {
        [self.id_field].into_iter()
    }
}

/// The id field's mark and then the others, as four little-endian bytes each, in Base64.
impl From<Marks> for String {
    fn from(marks: Marks) -> Self {
        let all = [marks.id_field].into_iter().chain(marks.sorted.iter().copied());
        STANDARD.encode(all.flat_map(|mark| mark.0.to_le_bytes()).collect::<Vec<_>>())
    }
}

impl TryFrom<String> for Marks {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = STANDARD.decode(text).map_err(|_| "marks are not Base64")?;
        let ([id_field, marks @ ..], []) = bytes.as_chunks() else {
            return Err("marks are cut short");
        };
        let mark = |bytes: &[u8; 4]| Mark(u32::from_le_bytes(*bytes));
        Ok(Self::new(mark(id_field), marks.iter().map(mark)))
    }
}
