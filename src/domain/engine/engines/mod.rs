//! All that is known of each kind of backend: its routes, documents, counter and settings.

mod elasticsearch;
mod generic;
mod graphql;
mod meilisearch;
mod solr;
mod syntax;
mod typesense;
mod website;

pub use graphql::{Inspector, Likelihood};

use super::Engine;

pub(super) const ENGINES: [(&str, &dyn Engine); 8] = [
    ("generic", &generic::Generic),
    ("elasticsearch", &elasticsearch::Elasticsearch),
    ("opensearch", &elasticsearch::Elasticsearch),
    ("solr", &solr::Solr),
    ("meilisearch", &meilisearch::Meilisearch),
    ("typesense", &typesense::Typesense),
    ("website", &website::Website),
    ("graphql", &graphql::Graphql),
];
