//! A fleet with a node of the first release, which this test plays: it writes that release's
//! notices, reads the log with that release's types, and never beats.

#![allow(dead_code, reason = "the first release's types are only read into")]

use std::time::Duration;

use serde::Deserialize;

use crate::nodes::{Nodes, STRICT, TEA, eventually, purge, silent};
use crate::redis::Server;
use crate::support::Reply;
use crate::unwell::assert_answers_last;

#[derive(Deserialize)]
struct Notice {
    id: u64,
    event: Option<Event>,
}

#[derive(Deserialize, Debug, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Event {
    Purge { selector: Selector, soft: bool },
    Change(Reach),
    Hold { id: u64, reach: Reach, at_most: Duration },
    Release { id: u64 },
}

#[derive(Deserialize, Debug, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Selector {
    All,
    Target(String),
    Prefix(String),
    Term(String),
    Tag(String),
}

#[derive(Deserialize, Debug, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Reach {
    Everything,
    Scopes(Vec<u64>),
}

/// That release takes each entry to have one field, and gives up its answers at a notice that it
/// can't read.
fn events(redis: &Server) -> Vec<Event> {
    let log = redis.cli(&format!("xrange {} - +", redis.log().unwrap()));
    let lines: Vec<_> = log.lines().collect();
    let notices = lines.chunks(3).map(|entry| serde_json::from_str::<Notice>(entry[2]).unwrap());
    notices.filter_map(|notice| notice.event).collect()
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_node_of_the_first_release_is_obeyed_is_not_missed_and_can_read_all_that_is_told() {
    let redis = Server::single().await;
    let mut nodes = Nodes::start(&redis.url(), STRICT).await;
    nodes.warm(TEA).await;
    let before = nodes.backend.count();
    let mut old_notices = include_str!("../fixtures/fleet-log-1.jsonl").lines();
    let old_purge = old_notices.find(|line| line.contains("tea")).unwrap();
    redis.cli(&format!("xadd {} MAXLEN ~ 4096 * notice {old_purge}", redis.log().unwrap()));
    eventually(async || !nodes.serves_up_to(TEA, before).await).await;
    assert_answers_last(&nodes).await;
    assert_eq!(silent(&nodes.proxies[0]).await, 0);
    // Beats in the log would soon trim away the place of an old node that is paused.
    let length = redis.cli(&format!("xlen {}", redis.log().unwrap()));
    assert!(length.trim().parse::<u32>().unwrap() <= 2, "{length}");

    // It hears of a purge, and of a new node's silence too.
    purge(&nodes.proxies[0], r#"{"prefix":"/s"}"#).await.assert_status(200);
    drop(nodes.proxies.pop());
    eventually(async || events(&redis).len() >= 3).await;
    let purged = Event::Purge { selector: Selector::Prefix("/s".into()), soft: false };
    assert_eq!(events(&redis)[1..3], [purged, Event::Change(Reach::Everything)]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_node_of_the_first_release_holds_for_a_task_and_lets_go_when_it_ends() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.url(), &["--engine", "meilisearch"]).await;
    nodes
        .backend
        .answer(|_| Reply::json(&serde_json::json!({ "taskUid": 7, "status": "succeeded" })));
    nodes.proxies[0].call("POST", "/indexes/i/documents").json("[]").await;
    eventually(async || matches!(events(&redis).last(), Some(Event::Release { .. }))).await;
    let events = events(&redis);
    let Some(&Event::Release { id }) = events.last() else { unreachable!() };
    let hold = |seconds| Event::Hold {
        id,
        reach: Reach::Everything,
        at_most: Duration::from_secs(seconds),
    };
    assert_eq!(events[..2], [hold(0), hold(60)]);
}
