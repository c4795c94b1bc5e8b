//! What an answer depends on, and the rule by which a write touches it.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::mark::{Mark, Written};
use super::marks::id_of;
use super::words::{Clause, field_marks};

/// An answer with more has no footprint, since each is looked up when it is checked.
const MOST_MARKS: usize = 4096;
/// Of the fields that may hold the ids, where the engine's answer does not say which does.
const MOST_ID_FIELDS: usize = 16;

/// One search and its results, as its engine reads them.
#[derive(Default)]
pub struct Search<'a> {
    /// A matching document meets every one. With none, any document may match.
    pub clauses: Vec<Clause>,
    /// Text that names every field which it searches, filters, sorts or counts by; `None` for any.
    pub fields: Option<String>,
    pub hits: Vec<Hit<'a>>,
    /// Matches that it does not show stand before those that it does, as on a later page.
    pub skips_hits: bool,
    /// It asked for no hits at all.
    pub only_counts: bool,
}

pub struct Hit<'a> {
    /// The field with its id, and its value. `None` if any field of the document may be that.
    pub id: Option<(&'a str, &'a Value)>,
    pub document: &'a Value,
}

impl Hit<'_> {
    fn value(&self, field: &str) -> Option<Mark> {
        let value = self.id.map_or_else(|| self.document.get(field), |(_, id)| Some(id));
        id_of(value?).map(|id| Mark::id(&id))
    }

    /// Whether it shows any words that could say why it matched.
    fn shows_text(&self) -> bool {
        let mut fields = self.document.as_object().into_iter().flatten();
        fields.any(|(name, value)| name != "id" && !value.is_number())
    }
}

/// Why a write touches an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    UnreadWrite,
    UnreadAnswer,
    HiddenIds,
    HoldsDocument,
    MatchesWords,
    ChangedField,
    LaterPage,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Footprint(Box<[Page]>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Page {
    /// Each field that may hold the ids, with its value in each hit. `None` with no hits.
    ids: Option<Vec<(Mark, Vec<Mark>)>>,
    clauses: Vec<Clause>,
    fields: Option<Vec<Mark>>,
    skips_hits: bool,
}

impl Footprint {
    /// `None` for an answer that every write must be taken to touch.
    pub fn of(searches: Vec<Search>) -> Option<Self> {
        let has_hits = searches.iter().any(|search| !search.only_counts);
        let footprint = Self(searches.into_iter().map(Page::of).collect());
        (has_hits && footprint.bytes() <= MOST_MARKS * size_of::<Mark>()).then_some(footprint)
    }

    pub fn touched_by(&self, written: &impl Written) -> Option<Rule> {
        if written.has(Mark::ANYTHING) {
            return Some(Rule::UnreadWrite);
        }
        self.0.iter().find_map(|page| page.touched_by(written))
    }

    /// Its memory, with the allocator's rounding.
    pub fn bytes(&self) -> usize {
        let list = |marks: &Vec<Mark>| size_of::<Vec<Mark>>() + 16 + size_of_val(&marks[..]);
        let page = |page: &Page| {
            let ids = page.ids.iter().flatten().map(|(_, ids)| ids);
            let lists = ids.chain(page.clauses.iter().map(|clause| &clause.0)).chain(&page.fields);
            size_of::<Page>() + lists.map(list).sum::<usize>()
        };
        size_of::<Self>() + self.0.iter().map(page).sum::<usize>()
    }
}

impl Page {
    fn of(search: Search) -> Self {
        let Search { mut clauses, fields, hits, skips_hits, only_counts } = search;
        // A hit without the words shows that the engine matches in ways that we can't see, such
        // as synonyms or n-grams.
        clauses.retain(|clause| {
            hits.iter().all(|hit| !hit.shows_text() || clause.is_met_by(hit.document))
        });
        clauses.shrink_to_fit();
        let fields = fields.map(|text| field_marks(&text).collect::<Box<_>>().into_vec());
        Self { ids: ids_of(&hits), clauses, fields, skips_hits: skips_hits || only_counts }
    }

    fn touched_by(&self, written: &impl Written) -> Option<Rule> {
        if let Some(ids) = &self.ids {
            for id_field in written.id_fields() {
                let Some((_, ids)) = ids.iter().find(|(field, _)| *field == id_field) else {
                    return Some(Rule::HiddenIds);
                };
                if ids.iter().any(|id| written.has(*id)) {
                    return Some(Rule::HoldsDocument);
                }
            }
        }
        let may_match = |has: &dyn Fn(Mark) -> bool| {
            has(Mark::DOCUMENT)
                && self.clauses.iter().all(|clause| clause.0.iter().copied().any(has))
        };
        let names_changed_field = || {
            self.fields.as_ref().is_none_or(|fields| fields.iter().any(|field| written.has(*field)))
        };
        if may_match(&|mark| written.has(mark)) {
            Some(Rule::MatchesWords)
        } else if may_match(&|mark| written.has(mark.patched())) && names_changed_field() {
            Some(Rule::ChangedField)
        } else {
            (self.skips_hits && written.has(Mark::REMOVAL)).then_some(Rule::LaterPage)
        }
    }
}

/// A field that some hit lacks can't be relied on to hold the ids.
fn ids_of(hits: &[Hit]) -> Option<Vec<(Mark, Vec<Mark>)>> {
    let first = hits.first()?;
    let mut fields: Vec<&str> = match first.id {
        Some((field, _)) => vec![field],
        None => first.document.as_object().into_iter().flatten().map(|(name, _)| &**name).collect(),
    };
    fields.sort_by_key(|name| !name.to_ascii_lowercase().ends_with("id"));
    let column = |field: &str| {
        let ids = hits.iter().map(|hit| hit.value(field)).collect::<Option<Box<_>>>()?;
        Some((Mark::field(field), ids.into_vec()))
    };
    Some(fields.into_iter().filter_map(column).take(MOST_ID_FIELDS).collect::<Box<_>>().into_vec())
}
