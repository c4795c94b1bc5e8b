//! When an index refreshes, and whether it has.

use std::time::Duration;

use serde_json::Value;

use super::Elasticsearch;
use crate::domain::engine::Touches;
use crate::domain::engine::call::Call;
use crate::domain::engine::documents::encoded;
use crate::domain::engine::index_settings::{
    IndexSettings, Questions, Searcher, Searchers, bounded, named,
};

fn indexes(touches: &Touches) -> String {
    let Touches::Indexes(names) = touches else { return "_all".into() };
    names.iter().map(|name| encoded(name)).collect::<Vec<_>>().join(",")
}

impl Questions for Elasticsearch {
    fn about_refresh(&self, write: &Call, touches: &Touches) -> Vec<String> {
        self.about_replicas(write, touches).into_iter().chain(["/".into()]).collect()
    }

    fn about_replicas(&self, _write: &Call, touches: &Touches) -> Option<String> {
        Some(format!(
            "/{}/_settings/index.refresh_interval,index.replication.type?include_defaults=true&flat_settings=true",
            indexes(touches)
        ))
    }

    /// Any node speaks for the whole cluster.
    fn about_searchers(&self, _write: &Call, touches: &Touches, _servers: usize) -> Option<String> {
        Some(format!(
            "/{}/_stats/refresh?level=shards&filter_path=_shards.failed,indices.*.uuid,indices.*.shards.*.routing.node,\
             indices.*.shards.*.seq_no.max_seq_no,indices.*.shards.*.refresh.external_total*",
            indexes(touches)
        ))
    }

    fn read_searchers(&self, stats: &Value) -> Option<Searchers> {
        let mut searchers = Searchers::new();
        for index in
            stats["indices"].as_object().filter(|_| stats["_shards"]["failed"] == 0)?.values()
        {
            for (shard, copies) in index["shards"].as_object()? {
                for copy in copies.as_array()? {
                    let time_spent = copy["refresh"]["external_total_time_in_millis"].as_u64()?;
                    let searcher = Searcher {
                        written: Some(copy["seq_no"]["max_seq_no"].as_i64()?),
                        version: copy["refresh"]["external_total"].as_u64()?,
                        time_spent: Some(Duration::from_millis(time_spent)),
                        is_current: false,
                    };
                    searchers.insert(
                        format!("{} {shard} {}", index["uuid"], copy["routing"]["node"]),
                        searcher,
                    );
                }
            }
        }
        Some(searchers)
    }

    /// An interval of -1 means that only `_refresh` shows a write, and that is a write itself.
    fn read_settings(&self, answer: &Value) -> IndexSettings {
        let mut intervals = Vec::new();
        named(answer, "refresh_interval", &mut intervals);
        let intervals = intervals
            .iter()
            .filter_map(|interval| humantime::parse_duration(interval.as_str()?).ok());
        let is_serverless = answer["version"]["build_flavor"] == "serverless";
        let refresh = intervals.chain(is_serverless.then_some(Duration::from_secs(5))).max();
        let mut replication = Vec::new();
        named(answer, "replication.type", &mut replication);
        let lags = replication.iter().any(|kind| *kind == "SEGMENT");
        IndexSettings { refresh: bounded(refresh), lags, ..IndexSettings::default() }
    }
}
