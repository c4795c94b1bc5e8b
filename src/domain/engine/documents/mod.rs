//! How each engine spells documents: in its writes, in its searches and in their answers.
//!
//! This is what `writes.action = "predict"` reads. A reader gives `None` for all that it is not
//! sure of, and that then counts as touched.

pub mod elasticsearch;
pub mod meilisearch;
mod reader;
pub mod solr;
mod syntax;
pub mod typesense;

pub(super) use reader::encoded;
pub use reader::{Asked, Batch, Documents, Read};
