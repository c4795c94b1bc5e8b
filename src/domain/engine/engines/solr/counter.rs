//! The version of the index that each core's open searcher reads, which moves when a commit shows.
//! A reload gives the core a new start time.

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
        let mut reading = Reading::default();
        for (name, core) in answers.first()?["status"].as_object()? {
            // In SolrCloud, other nodes have shards and aliases that this one does not tell of.
            if core.get("cloud").is_some() {
                return None;
            }
            if core["isLoaded"] == false || core["isLoaded"] == "false" {
                reading.uncounted.insert(name.clone());
                continue;
            }
            let parts = [core["index"].get("version")?.to_string(), core["startTime"].to_string()];
            reading.indexes.insert(name.clone(), hash(parts));
        }
        Some(reading)
    }

    /// `shards` and a join across collections can name other servers.
    fn covers(&self, target: &str, body: &[u8]) -> bool {
        let text = format!("{target}&{}", String::from_utf8_lossy(body));
        let text = percent_encoding::percent_decode_str(&text).decode_utf8_lossy();
        !["shards=", "\"shards\"", "crossCollection"].iter().any(|word| text.contains(word))
    }
}
