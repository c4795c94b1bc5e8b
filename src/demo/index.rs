//! Indexes documents in memory with tantivy, and searches them.

use serde::Serialize;
use tantivy::collector::{Count, TopDocs};
use tantivy::query::QueryParser;
use tantivy::schema::{FAST, Schema, TEXT};
use tantivy::{Index, IndexWriter, ReloadPolicy, Searcher, TantivyDocument};

use super::catalogue::Document;

const WRITER_BYTES: usize = 64 << 20;
const TITLE_BYTES: usize = 120;
const SNIPPET_BYTES: usize = 240;
/// The field that holds a document's place in `SearchIndex::documents`.
const ID: &str = "id";

pub struct SearchIndex {
    documents: Vec<Document>,
    /// One snapshot for good, so that equal scores always come in the same order.
    searcher: Searcher,
    parser: QueryParser,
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

        // With more threads, the order of documents would differ from run to run.
        let mut writer: IndexWriter = index.writer_with_num_threads(1, WRITER_BYTES)?;
        for (place, document) in (0..).zip(&documents) {
            let mut fields = TantivyDocument::new();
            fields.add_u64(id, place);
            fields.add_text(title, &document.title);
            fields.add_text(description, &document.description);
            fields.add_text(category, document.category.as_deref().unwrap_or_default());
            writer.add_document(fields)?;
        }
        writer.commit()?;
        writer.wait_merging_threads()?;

        let reader = index.reader_builder().reload_policy(ReloadPolicy::Manual).try_into()?;
        let mut parser = QueryParser::for_index(&index, vec![title, description, category]);
        parser.set_conjunction_by_default();
        parser.set_field_boost(title, 2.0);
        Ok(Self { documents, searcher: reader.searcher(), parser })
    }

    pub fn documents(&self) -> usize {
        self.documents.len()
    }

    /// Ignores what it can't parse in `text`. Both `page` and `per_page` must be at least 1.
    pub fn search(&self, text: &str, page: usize, per_page: usize) -> tantivy::Result<Results> {
        // The proxy folds spaces, so they must not matter even next to a dangling operator.
        let text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        let (query, _ignored) = self.parser.parse_query_lenient(&text);
        let best = TopDocs::with_limit(per_page).and_offset((page - 1) * per_page).order_by_score();
        let (total, found) = self.searcher.search(&query, &(Count, best))?;

        let mut hits = Vec::with_capacity(found.len());
        for (_score, address) in found {
            let ids = self.searcher.segment_reader(address.segment_ord).fast_fields().u64(ID)?;
            hits.extend(ids.first(address.doc_id).and_then(|id| self.hit(id)));
        }
        Ok(Results { total, page, per_page, hits })
    }

    fn hit(&self, id: u64) -> Option<Hit> {
        let document = self.documents.get(usize::try_from(id).ok()?)?;
        Some(Hit {
            id,
            title: clip(&document.title, TITLE_BYTES),
            snippet: clip(&document.description, SNIPPET_BYTES),
            category: document.category.as_deref().map(|name| clip(name, TITLE_BYTES)),
            price: document.price,
        })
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
