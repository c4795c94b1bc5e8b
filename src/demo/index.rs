//! Indexes documents in memory with tantivy, and searches them.

use std::cmp::Reverse;

use parking_lot::{Mutex, RwLock};
use serde::Serialize;
use tantivy::collector::{Count, TopDocs};
use tantivy::query::QueryParser;
use tantivy::schema::{FAST, Field, Schema, TEXT};
use tantivy::{
    DocId, Index, IndexReader, IndexWriter, ReloadPolicy, Score, SegmentReader, TantivyDocument,
};

use super::catalogue::Document;

const WRITER_BYTES: usize = 64 << 20;
const TITLE_BYTES: usize = 120;
const SNIPPET_BYTES: usize = 240;
/// The field that holds a document's place in `SearchIndex::documents`.
const ID: &str = "id";

pub struct SearchIndex {
    documents: RwLock<Vec<Document>>,
    /// How many of `documents` it began with.
    built_with: usize,
    /// Locked for the whole of a write, since an index takes one writer at a time.
    writer: Mutex<Writer>,
    reader: IndexReader,
    parser: QueryParser,
}

struct Writer {
    index: Index,
    id: Field,
    title: Field,
    description: Field,
    category: Field,
}

/// Holds neither the query nor a timing: the proxy gives one answer to all spellings of a query.
#[derive(Serialize)]
pub struct Results {
    pub total: usize,
    page: usize,
    per_page: usize,
    hits: Vec<Hit>,
}

#[derive(Serialize)]
struct Hit {
    id: u64,
    title: String,
    snippet: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    category: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    price: Option<f64>,
}

impl SearchIndex {
    pub fn build(documents: Vec<Document>) -> tantivy::Result<Self> {
        let mut schema = Schema::builder();
        let id = schema.add_u64_field(ID, FAST);
        let [title, description, category] =
            ["title", "description", "category"].map(|name| schema.add_text_field(name, TEXT));
        let index = Index::create_in_ram(schema.build());
        let writer = Writer { index: index.clone(), id, title, description, category };
        writer.commit(0, &documents)?;

        let reader = index.reader_builder().reload_policy(ReloadPolicy::Manual).try_into()?;
        let mut parser = QueryParser::for_index(&index, vec![title, description, category]);
        parser.set_conjunction_by_default();
        parser.set_field_boost(title, 2.0);
        Ok(Self {
            built_with: documents.len(),
            documents: RwLock::new(documents),
            writer: Mutex::new(writer),
            reader,
            parser,
        })
    }

    pub fn documents(&self) -> usize {
        self.documents.read().len()
    }

    /// How many documents have come since the index was built.
    pub fn added(&self) -> usize {
        self.documents() - self.built_with
    }

    /// Gives the document's id. Searches find it from the moment that this returns.
    pub fn add(&self, document: Document) -> tantivy::Result<u64> {
        let writer = self.writer.lock();
        let id = self.documents() as u64;
        // Listed before it is indexed, so that no search finds an id without its document.
        self.documents.write().push(document.clone());
        writer.commit(id, &[document])?;
        self.reader.reload()?;
        Ok(id)
    }

    /// Ignores what it can't parse in `text`. Both `page` and `per_page` must be at least 1.
    ///
    /// Added documents come first, the newest on top, so that a write shows on the first page.
    pub fn search(&self, text: &str, page: usize, per_page: usize) -> tantivy::Result<Results> {
        // The proxy folds spaces, so they must not matter even next to a dangling operator.
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let (query, _ignored) = self.parser.parse_query_lenient(&text);
        let first_added = self.built_with as u64;
        let order = move |segment: &SegmentReader| {
            let ids = segment.fast_fields().u64(ID).ok();
            move |document: DocId, score: Score| {
                let id = ids.as_ref().and_then(|ids| ids.first(document));
                // The id settles equal scores, whose order a merge of segments could change.
                (id.filter(|id| *id >= first_added), score, Reverse(id))
            }
        };
        let best =
            TopDocs::with_limit(per_page).and_offset((page - 1) * per_page).tweak_score(order);
        let (total, found) = self.reader.searcher().search(&query, &(Count, best))?;
        let hits = found.into_iter().filter_map(|((.., Reverse(id)), _)| self.hit(id?)).collect();
        Ok(Results { total, page, per_page, hits })
    }

    fn hit(&self, id: u64) -> Option<Hit> {
        let documents = self.documents.read();
        let document = documents.get(usize::try_from(id).ok()?)?;
        Some(Hit {
            id,
            title: clip(&document.title, TITLE_BYTES),
            snippet: clip(&document.description, SNIPPET_BYTES),
            category: document.category.as_deref().map(|name| clip(name, TITLE_BYTES)),
            price: document.price,
        })
    }
}

impl Writer {
    /// tantivy's own writer lives only this long, since it holds threads and a large buffer.
    fn commit(&self, first_id: u64, documents: &[Document]) -> tantivy::Result<()> {
        let mut writer: IndexWriter = self.index.writer_with_num_threads(1, WRITER_BYTES)?;
        for (id, document) in (first_id..).zip(documents) {
            let mut fields = TantivyDocument::new();
            fields.add_u64(self.id, id);
            fields.add_text(self.title, &document.title);
            fields.add_text(self.description, &document.description);
            fields.add_text(self.category, document.category.as_deref().unwrap_or_default());
            writer.add_document(fields)?;
        }
        writer.commit()?;
        writer.wait_merging_threads()
    }
}

fn clip(text: &str, bytes: usize) -> String {
    if text.len() <= bytes {
        return text.to_owned();
    }
    format!("{}…", &text[..text.floor_char_boundary(bytes)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clipping_keeps_characters_whole() {
        assert_eq!(clip("té", 3), "té");
        assert_eq!(clip("té", 2), "t…");
    }
}
