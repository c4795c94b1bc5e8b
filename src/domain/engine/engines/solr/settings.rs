//! When a core commits by itself, whether it has, and whether its replicas lag.

use std::time::Duration;

use serde_json::Value;

use super::Solr;
use crate::domain::engine::Touches;
use crate::domain::engine::call::Call;
use crate::domain::engine::index_settings::{
    IndexSettings, Questions, Searcher, Searchers, bounded, named,
};

impl Questions for Solr {
    fn about_refresh(&self, write: &Call, _touches: &Touches) -> Vec<String> {
        let core = write.path.rsplit_once("/update").map(|(core, _)| core);
        Vec::from_iter(core.map(|core| format!("{core}/config/updateHandler?wt=json")))
    }

    /// A Solr that is not SolrCloud refuses this.
    fn about_replicas(&self, write: &Call, _touches: &Touches) -> Option<String> {
        let (root, core) = write.path.rsplit_once("/update")?.0.rsplit_once('/')?;
        let root = if root.starts_with("/api") || root.starts_with("/v2") { "/solr" } else { root };
        let core = core.replace('&', "%26");
        Some(format!("{root}/admin/collections?action=CLUSTERSTATUS&collection={core}&wt=json"))
    }

    fn about_searchers(&self, write: &Call, _touches: &Touches, servers: usize) -> Option<String> {
        let core = write
            .path
            .rsplit_once("/update")
            .filter(|(core, _)| servers == 1 && !core.is_empty())?
            .0;
        Some(format!("{core}/admin/luke?show=index&numTerms=0&wt=json"))
    }

    fn read_searchers(&self, answer: &Value) -> Option<Searchers> {
        let (version, is_current) =
            (answer["index"]["version"].as_u64()?, answer["index"]["current"].as_bool()?);
        Some(
            [(String::new(), Searcher { written: None, version, time_spent: None, is_current })]
                .into(),
        )
    }

    fn read_settings(&self, answer: &Value) -> IndexSettings {
        let mut replicas = Vec::new();
        named(&answer["cluster"]["collections"], "type", &mut replicas);
        let handler = &answer["config"]["updateHandler"];
        let (soft, hard) = (&handler["autoSoftCommit"], &handler["autoCommit"]);
        let showing = [soft].into_iter().chain((hard["openSearcher"] != false).then_some(hard));
        let first =
            showing.filter_map(|commit| commit["maxTime"].as_u64().filter(|time| *time > 0)).min();
        IndexSettings {
            refresh: bounded(first.map(Duration::from_millis)),
            is_distributed: answer.get("cluster").is_some(),
            lags: replicas.iter().any(|kind| *kind == "PULL" || *kind == "TLOG"),
            ..IndexSettings::default()
        }
    }
}
