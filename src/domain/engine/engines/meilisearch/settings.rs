//! An index's cut-off and joins.

use std::time::Duration;

use serde_json::Value;

use super::Meilisearch;
use crate::domain::engine::documents::encoded;
use crate::domain::engine::index_settings::{IndexSettings, Questions};

impl Questions for Meilisearch {
    fn about_search(&self, index: &str) -> Option<String> {
        Some(format!("/indexes/{}/settings", encoded(index)))
    }

    fn read_settings(&self, answer: &Value) -> IndexSettings {
        IndexSettings {
            cutoff: answer["searchCutoffMs"].as_u64().map(Duration::from_millis),
            has_joins: answer["foreignKeys"].as_array().is_some_and(|keys| !keys.is_empty()),
            ..IndexSettings::default()
        }
    }
}
