//! When an index refreshes.

use std::time::Duration;

use serde_json::Value;

use super::Elasticsearch;
use crate::domain::engine::Touches;
use crate::domain::engine::call::Call;
use crate::domain::engine::documents::encoded;
use crate::domain::engine::index_settings::{IndexSettings, Questions, bounded, named};

impl Questions for Elasticsearch {
    fn about_refresh(&self, _write: &Call, touches: &Touches) -> Vec<String> {
        let indexes = match touches {
            Touches::Indexes(names) => names.iter().map(|name| encoded(name)).collect(),
            _ => vec!["_all".to_owned()],
        };
        let query = "include_defaults=true&flat_settings=true";
        let settings = format!("/{}/_settings/index.refresh_interval?{query}", indexes.join(","));
        vec![settings, "/".into()]
    }

    /// An interval of -1 means that only `_refresh` shows a write, and that is a write itself.
    fn read(&self, answer: &Value) -> IndexSettings {
        let mut intervals = Vec::new();
        named(answer, "refresh_interval", &mut intervals);
        let intervals = intervals
            .iter()
            .filter_map(|interval| humantime::parse_duration(interval.as_str()?).ok());
        let is_serverless = answer["version"]["build_flavor"] == "serverless";
        let refresh = intervals.chain(is_serverless.then_some(Duration::from_secs(5))).max();
        IndexSettings { refresh: bounded(refresh), ..IndexSettings::default() }
    }
}
