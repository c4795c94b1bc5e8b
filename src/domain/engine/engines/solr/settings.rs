//! When a core commits by itself.

use std::time::Duration;

use serde_json::Value;

use super::Solr;
use crate::domain::engine::Touches;
use crate::domain::engine::call::Call;
use crate::domain::engine::index_settings::{IndexSettings, Questions, bounded};

impl Questions for Solr {
    fn about_refresh(&self, write: &Call, _touches: &Touches) -> Vec<String> {
        let core = write.path.rsplit_once("/update").map(|(core, _)| core);
        Vec::from_iter(core.map(|core| format!("{core}/config/updateHandler?wt=json")))
    }

    fn read(&self, answer: &Value) -> IndexSettings {
        let handler = &answer["config"]["updateHandler"];
        let (soft, hard) = (&handler["autoSoftCommit"], &handler["autoCommit"]);
        let showing = [soft].into_iter().chain((hard["openSearcher"] != false).then_some(hard));
        let first =
            showing.filter_map(|commit| commit["maxTime"].as_u64().filter(|time| *time > 0)).min();
        IndexSettings {
            refresh: bounded(first.map(Duration::from_millis)),
            ..IndexSettings::default()
        }
    }
}
