//! Prediction and the watch in a fleet.

use crate::nodes::{Nodes, eventually, stats};
use crate::redis::Server;
use crate::support::shop::{DOCUMENTS, Shop, search};
use crate::support::{Rafaga, until};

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
