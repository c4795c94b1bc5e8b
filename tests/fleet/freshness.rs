//! Writes, prediction and the watch in a fleet.

use serde_json::json;

use crate::nodes::{Nodes, eventually, stats};
use crate::redis::Server;
use crate::support::shop::{DOCUMENTS, Shop, search};
use crate::support::{Backend, Rafaga, Reply, until};

async fn finds(proxy: &Rafaga, word: &str, count: u64) {
    eventually(async || proxy.get(&search(word)).await.json()["found"] == count).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_predicted_write_spares_answers_only_on_the_nodes_that_predict() {
    let redis = Server::single().await;
    let nodes =
        Nodes::start(&redis.url(), &["--engine", "typesense", "--set", "writes.action=predict"])
            .await;
    let plain = nodes.another(&["--set", "writes.action=invalidate"]).await;
    Shop::open(&nodes.backend);
    let (tea, reader) = (search("tea"), &nodes.proxies[1]);
    let first = nodes.proxies[0].get(&tea).await.number();
    until(|| redis.entries().len() == 1).await;
    for proxy in [reader, &plain] {
        proxy.get(&tea).await.assert_detail("fleet");
        finds(proxy, "cocoa", 0).await;
    }

    nodes.proxies[0].call("POST", DOCUMENTS).json(r#"{"id":"9","title":"cocoa"}"#).await;
    finds(reader, "cocoa", 1).await;
    finds(&plain, "cocoa", 1).await;
    assert_eq!(reader.get(&tea).await.assert_hit().number(), first);
    assert_eq!(nodes.proxies[2].get(&tea).await.assert_detail("fleet").number(), first);
    assert!(plain.get(&tea).await.number() > first);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_change_that_the_watch_saw_is_not_undone_by_a_shared_answer() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.url(), &["--engine", "typesense"]).await;
    let shop = Shop::open(&nodes.backend);
    let watching = nodes.another(&["--watch", "--set", "watch.interval=50ms"]).await;
    nodes.proxies[0].get(&search("tea")).await;
    until(|| redis.entries().len() == 1).await;

    shop.put("5", "white tea");
    eventually(async || stats(&watching).await["watch"]["changes"] == 1).await;
    assert_eq!(watching.get(&search("tea")).await.json()["found"], 4);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_schema_is_read_again_after_a_change_through_another_node() {
    let redis = Server::single().await;
    let nodes =
        Nodes::start(&redis.url(), &["--engine", "typesense", "--set", "writes.action=predict"])
            .await;
    Shop::open(&nodes.backend);
    let document = r#"{"id":"9","title":"cocoa"}"#;
    let reads_after_a_write = async || {
        nodes.proxies[0].call("POST", DOCUMENTS).json(document).await.assert_status(200);
        nodes.backend.seen().iter().filter(|seen| seen.target == "/collections/c").count()
    };
    assert_eq!([reads_after_a_write().await, reads_after_a_write().await], [1, 1]);
    nodes.proxies[1].call("POST", "/collections").json(document).await.assert_status(200);
    eventually(async || reads_after_a_write().await == 2).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_write_whose_node_is_killed_before_the_answer_counts_on_the_others() {
    let redis = Server::single().await;
    let mut nodes = Nodes::start(&redis.url(), &["--engine", "typesense"]).await;
    Shop::open(&nodes.backend);
    nodes.warm(&search("tea")).await;
    let gate = nodes.backend.hold_next();
    let delete = nodes.proxies[2].call("DELETE", &format!("{DOCUMENTS}/1")).spawn();
    gate.reached().await;
    delete.abort();
    drop(nodes.proxies.pop());
    for proxy in &nodes.proxies {
        finds(proxy, "tea", 2).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_task_is_followed_through_a_rolling_restart_with_no_state_folder() {
    let redis = Server::single().await;
    let mut nodes = Nodes::start(&redis.url(), &["--engine", "meilisearch"]).await;
    let say = |backend: &Backend, status: &'static str| {
        backend.answer(move |_| Reply::json(&json!({ "taskUid": 7, "status": status })));
    };
    say(&nodes.backend, "enqueued");
    nodes.proxies[0].call("POST", "/indexes/i/documents").json("[]").await;
    for place in 0..3 {
        nodes.proxies[place].signal("TERM");
        nodes.proxies[place].exit_code().await;
        nodes.proxies[place] = nodes.another(&[]).await;
    }
    let asked = nodes.backend.count();
    until(|| nodes.backend.count() > asked).await;
    for proxy in &nodes.proxies {
        proxy.get("/indexes/i/search").await.assert_detail("settling");
    }
    say(&nodes.backend, "succeeded");
    for proxy in &nodes.proxies {
        eventually(async || proxy.get("/indexes/i/search").await.header("x-cache") == "HIT").await;
    }
}
