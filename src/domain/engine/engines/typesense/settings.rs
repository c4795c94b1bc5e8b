//! Which collections refer to others.

use http::Method;
use serde_json::Value;

use super::Typesense;
use crate::domain::engine::call::Call;
use crate::domain::engine::index_settings::{IndexSettings, Questions, named};

impl Questions for Typesense {
    /// Deleting a document deletes those in other collections that refer to it.
    fn about_cascade(&self, write: &Call) -> Option<String> {
        (write.method == Method::DELETE).then(|| "/collections".into())
    }

    fn read_settings(&self, answer: &Value) -> IndexSettings {
        let mut references = Vec::new();
        named(answer, "reference", &mut references);
        let has_joins =
            references.iter().any(|reference| reference.as_str().is_some_and(|to| !to.is_empty()));
        IndexSettings { has_joins, ..IndexSettings::default() }
    }
}
