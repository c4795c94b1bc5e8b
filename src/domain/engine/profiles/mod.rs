//! One file for each kind of backend.

pub mod elasticsearch;
pub mod generic;
pub mod graphql;
pub mod meilisearch;
pub mod solr;
pub mod typesense;
pub mod website;
