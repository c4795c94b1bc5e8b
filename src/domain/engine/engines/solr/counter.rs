//! The version of the index that each core's open searcher reads, which moves when a commit shows.
//! A reload gives the core a new start time.

use std::collections::BTreeMap;

use serde_json::Value;

use super::Solr;
use crate::domain::engine::counter::{Counter, Reading, hash};

impl Counter for Solr {
    fn needs(&self) -> &'static str {
        "a user with core-admin-read, and a Solr that is not SolrCloud"
    }

    fn targets(&self, _by_index: bool) -> &'static [&'static str] {
        &["/solr/admin/cores?action=STATUS&wt=json"]
    }

    fn read(&self, answers: &[Value]) -> Option<Reading> {
        let mut indexes = BTreeMap::new();
        for (name, core) in answers.first()?["status"].as_object()? {
            // In SolrCloud, other nodes have shards and aliases that this one does not tell of.
            if core.get("cloud").is_some() {
                return None;
            }
            let parts = [core["index"].get("version")?.to_string(), core["startTime"].to_string()];
            indexes.insert(name.clone(), hash(parts));
        }
        Some(Reading { indexes, ..Reading::default() })
    }
}
