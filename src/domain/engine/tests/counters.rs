use serde_json::{Value, json};

use super::*;

fn read(engine: &str, answers: &[Value]) -> Option<Reading> {
    planner(engine, |_| ()).writes().counter().unwrap().read(answers)
}

#[test]
fn typesense_proves_nothing_while_it_starts() {
    let status = |state, queued| {
        read(
            "typesense",
            &[json!({ "committed_index": 7, "queued_writes": queued, "state": state })],
        )
    };
    assert_eq!(
        status("LEADER", 2).map(|reading| (reading.count, reading.is_busy)),
        Some((Some(7), true))
    );
    assert_eq!(status("NOT_READY", 0), None);
}

#[test]
fn meilisearch_names_its_indexes_only_if_it_has_listed_them_all() {
    let indexes = |total| {
        let listing = json!({ "results": [{ "uid": "a", "updatedAt": "t" }], "total": total });
        read("meilisearch", &[json!({ "total": 9 }), listing])
            .map(|reading| (reading.count, reading.indexes.len()))
    };
    assert_eq!([indexes(1), indexes(2)], [Some((Some(9), 1)), Some((Some(9), 0))]);
}

#[test]
fn elasticsearch_counts_primaries_and_sees_each_copy_refresh() {
    let copy = |primary, refreshes| json!({ "routing": { "primary": primary }, "seq_no": { "max_seq_no": 4 }, "refresh": { "external_total": refreshes } });
    let reading = |copies: [Value; 2], failed| {
        let index = json!({ "uuid": "u", "shards": { "0": copies } });
        let stats =
            json!({ "_shards": { "failed": failed }, "indices": { "i": index, ".kibana": index } });
        read("elasticsearch", &[stats, json!({ "version": 3 }), Value::Null])
    };
    let first = reading([copy(true, 1), copy(false, 2)], 0).unwrap();
    assert_eq!((first.count, first.indexes.len()), (Some(5), 1));
    assert_eq!(reading([copy(false, 2), copy(true, 1)], 0).unwrap(), first);
    assert_ne!(reading([copy(true, 1), copy(false, 3)], 0).unwrap(), first);
    assert_eq!(reading([copy(true, 1), copy(false, 2)], 1), None);

    let counter = planner("elasticsearch", |_| ()).writes().counter().unwrap();
    let bulk = br#"{"items":[{"index":{"_seq_no":1}},{"update":{"_seq_no":1,"result":"noop"}},{"create":{"status":409}}]}"#;
    assert_eq!(counter.counted(None, bulk), Some(1));
    let covered = ["/i/_search", "/far%3Ai/_search", "/i,.kibana/_search"]
        .map(|path| counter.covers(path, b""));
    assert_eq!(covered, [true, false, false]);
    let multi = |index| {
        counter.covers("/_msearch", format!("{{\"index\":\"{index}\"}}\n{{}}\n").as_bytes())
    };
    assert_eq!([multi("i"), multi("far:i")], [true, false]);
}

#[test]
fn one_node_of_solrcloud_proves_nothing() {
    let core = |version| json!({ "startTime": "t", "index": { "version": version } });
    let status = |core| read("solr", &[json!({ "status": { "c": core } })]);
    assert_ne!(status(core(6)).unwrap(), status(core(8)).unwrap());
    assert_eq!(status(json!({ "index": { "version": 6 }, "cloud": {} })), None);
}
