//! A fleet of real proxies on a real Redis server, and on a real cluster.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

#[path = "../support/mod.rs"]
mod support;

mod access;
mod failover;
mod freshness;
mod mixed;
mod nodes;
mod redis;
mod relay;
mod unwell;

use std::time::Duration;

use nodes::{Nodes, STRICT, TEA, await_connected, eventually, purge, stats};
use redis::Server;
use support::until;

const ALL: &str = r#"{"all":true}"#;

async fn a_stampede_is_one_fetch(nodes: &Nodes) {
    let (target, before) = ("/s?q=stampede", nodes.backend.count());
    let gate = nodes.backend.hold_next();
    let calls: Vec<_> =
        nodes.proxies.iter().flat_map(|proxy| (0..10).map(|_| proxy.get(target).spawn())).collect();
    for proxy in &nodes.proxies {
        eventually(async || stats(proxy).await["waiting"] == 9).await;
    }
    gate.release();
    let mut from_fleet = 0;
    for call in calls {
        let answer = call.await.unwrap();
        assert_eq!(answer.number() as usize, before + 1);
        from_fleet += usize::from(answer.header("cache-status").ends_with("detail=fleet"));
    }
    assert_eq!((nodes.backend.count(), from_fleet), (before + 1, 20));
}

async fn a_purge_reaches_a_node_that_was_paused_through_it(nodes: &Nodes) {
    nodes.warm(TEA).await;
    let before = nodes.backend.count();
    nodes.proxies[2].signal("STOP");
    assert_eq!(purge(&nodes.proxies[0], r#"{"term":"tea"}"#).await.json()["fleet"], "delivered");
    // The promise is for a second after the purge. The request waits in the paused node's socket.
    tokio::time::sleep(Duration::from_secs(1)).await;
    let waiting = nodes.proxies[2].get(TEA).spawn();
    assert!(nodes.proxies[1].get(TEA).await.number() as usize > before);
    nodes.proxies[2].signal("CONT");
    assert!(waiting.await.unwrap().number() as usize > before);
    assert!(!nodes.serves_up_to(TEA, before).await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn one_server_over_tls_shares_fetches_and_purges_and_holds_no_credential() {
    let redis = Server::with_tls().await;
    let authority = format!("fleet.ca_file={}", redis.folder.path().join("cert.pem").display());
    let nodes = Nodes::start(&redis.url(), &["--set", &authority]).await;
    a_stampede_is_one_fetch(&nodes).await;
    a_purge_reaches_a_node_that_was_paused_through_it(&nodes).await;

    let ask = |node: usize, query: &str, key| {
        nodes.proxies[node].get(&format!("/s?q={query}")).header("authorization", key)
    };
    let shared = redis.entries().len();
    ask(0, "a", "hush-ann").await;
    ask(0, "b", "hush-ann").await;
    until(|| redis.entries().len() == shared + 2).await;
    ask(1, "a", "hush-ann").await.assert_miss();
    ask(1, "b", "hush-ann").await.assert_detail("fleet");
    ask(1, "b", "hush-bob").await.assert_miss();
    assert!(redis.entries().iter().all(|name| !redis.cli(&format!("get {name}")).contains("hush")));
    assert!(nodes.proxies.iter().all(|proxy| !proxy.stderr().contains("hush")));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_cluster_does_the_same_and_a_killed_primary_costs_no_request() {
    let mut servers = Server::cluster().await;
    let nodes = Nodes::start(&servers[0].url(), &[]).await;
    a_stampede_is_one_fetch(&nodes).await;
    a_purge_reaches_a_node_that_was_paused_through_it(&nodes).await;

    // The worst one to lose is the one with the log.
    let has_log = |server: &Server| server.is_primary() && server.log().is_some();
    let victim = servers.iter().position(has_log).unwrap();
    let mut number = 0;
    let mut ask_all = async || {
        number += 1;
        let (target, mut from_fleet) = (format!("/s?q={number}"), 0);
        for proxy in &nodes.proxies {
            let answer = proxy.get(&target).await.assert_status(200);
            assert_eq!(answer.json()["target"], target);
            from_fleet += usize::from(answer.header("cache-status").ends_with("detail=fleet"));
        }
        from_fleet == 2
    };
    eventually(&mut ask_all).await;
    servers[victim].kill();
    // Twenty keys in a row are shared only when every shard has a primary again.
    let mut in_a_row = 0;
    eventually(async || {
        in_a_row = if ask_all().await { in_a_row + 1 } else { 0 };
        in_a_row == 20
    })
    .await;
    a_purge_reaches_a_node_that_was_paused_through_it(&nodes).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_hung_or_dead_redis_costs_no_request_and_a_purge_is_delivered_later() {
    for is_killed in [false, true] {
        let mut redis = Server::single().await;
        let nodes = Nodes::start(&redis.url(), &[]).await;
        let strict = nodes.another(STRICT).await;
        nodes.warm(TEA).await;
        nodes.warm("/s?q=kept").await;
        if is_killed {
            redis.kill()
        } else {
            redis.signal("STOP")
        }

        nodes.proxies[1].get("/s?q=new").await.assert_status(200);
        await_connected(&nodes.proxies[1], false).await;
        nodes.proxies[1].get(TEA).await.assert_hit();
        eventually(async || strict.get(TEA).await.header("cache-status").ends_with("cut-off"))
            .await;
        let before = nodes.backend.count();
        assert_eq!(
            purge(&nodes.proxies[0], r#"{"term":"tea"}"#).await.assert_status(202).json()["fleet"],
            "pending"
        );

        if is_killed {
            redis.start().await
        } else {
            redis.signal("CONT")
        }
        eventually(async || !nodes.serves_up_to(TEA, before).await).await;
        nodes.proxies[1].get("/s?q=kept").await.assert_hit();
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_purge_outlives_the_log_that_a_paused_node_never_read() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.url(), &[]).await;
    nodes.warm(TEA).await;
    let before = nodes.backend.count();
    nodes.proxies[2].signal("STOP");
    purge(&nodes.proxies[0], ALL).await.assert_status(200);
    redis.cli("flushall");
    tokio::time::sleep(Duration::from_secs(1)).await;
    nodes.proxies[2].signal("CONT");
    assert!(nodes.proxies[2].get(TEA).await.number() as usize > before);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_node_that_was_down_through_a_purge_keeps_only_the_rest_of_its_snapshot() {
    let (redis, folder) = (Server::single().await, tempfile::tempdir().unwrap());
    let nodes = Nodes::start(&redis.url(), &[]).await;
    let args = ["--state-dir", folder.path().to_str().unwrap()];
    let mut node = nodes.another(&args).await;
    node.get(TEA).await;
    node.get("/s?q=kept").await;
    node.signal("TERM");
    node.exit_code().await;

    purge(&nodes.proxies[0], r#"{"term":"tea"}"#).await;
    let node = nodes.another(&args).await;
    node.get(TEA).await.assert_miss();
    node.get("/s?q=kept").await.assert_detail("dynamic");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_purge_holds_when_redis_restarts_from_an_older_file() {
    let mut redis = Server::single().await;
    let nodes = Nodes::start(&redis.url(), &[]).await;
    nodes.warm(TEA).await;
    until(|| redis.entries().len() == 1).await;
    redis.cli("save");
    let before = nodes.backend.count();
    purge(&nodes.proxies[0], r#"{"term":"tea"}"#).await.assert_status(200);
    redis.kill();
    redis.start().await;
    until(|| redis.cli(&format!("xrange {} - +", redis.log().unwrap())).contains("tea")).await;
    assert!(nodes.another(&[]).await.get(TEA).await.number() as usize > before);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_pending_purge_reaches_the_fleet_although_its_node_was_killed() {
    let (mut redis, folder) = (Server::single().await, tempfile::tempdir().unwrap());
    let nodes = Nodes::start(&redis.url(), &[]).await;
    let args = ["--state-dir", folder.path().to_str().unwrap()];
    let node = nodes.another(&args).await;
    nodes.warm(TEA).await;
    let before = nodes.backend.count();
    redis.cli("save");
    redis.kill();
    purge(&node, r#"{"term":"tea"}"#).await.assert_status(202);
    drop(node);

    redis.start().await;
    assert!(nodes.another(&args).await.get(TEA).await.number() as usize > before);
    eventually(async || !nodes.serves_up_to(TEA, before).await).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_write_through_one_node_invalidates_and_settles_on_all() {
    let redis = Server::single().await;
    let nodes =
        Nodes::start(&redis.url(), &["--engine", "elasticsearch", "--set", "writes.settle=1m"])
            .await;
    nodes.warm("/i/_search").await;
    nodes.proxies[0].call("POST", "/i/_doc").json("{}").await;
    let status = async |node: usize| {
        nodes.proxies[node].get("/i/_search").await.header("cache-status").to_owned()
    };
    eventually(async || status(1).await.ends_with("stored")).await;
    nodes.warm("/i/_search").await;
    // One that hears of the write late can't tell when it is due.
    let late = nodes.another(&[]).await;
    late.get("/i/_search").await.assert_detail("settling");

    let before = nodes.backend.count();
    nodes.proxies[0].call("POST", "/i/_refresh").await;
    eventually(async || !nodes.serves_up_to("/i/_search", before).await).await;
    eventually(async || late.get("/i/_search").await.header("x-cache") == "HIT").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_thin_burst_is_caught_refreshed_once_written_back_and_given_to_a_new_node() {
    let redis = Server::single().await;
    let nodes =
        Nodes::start(&redis.url(), &["--set", "burst.window=5s", "--set", "burst.refresh=2s"])
            .await;
    eventually(async || stats(&nodes.proxies[2]).await["uptime_seconds"].as_u64() > Some(5)).await;
    // Each node alone has too few for the rule's twenty.
    for proxy in nodes.proxies.iter().cycle().take(27) {
        proxy.get(TEA).await;
    }
    for proxy in &nodes.proxies {
        eventually(async || stats(proxy).await["tiers"]["burst"]["entries"] == 1).await;
    }

    let began = (std::time::Instant::now(), nodes.backend.count());
    let ask_all = async || nodes.serves_up_to(TEA, began.1 + 2).await;
    eventually(async || !ask_all().await).await;
    assert!(
        began.0.elapsed() > Duration::from_secs(2),
        "three refreshes came too soon to be one for all"
    );

    redis.cli("flushall");
    eventually(async || {
        !ask_all().await && redis.entries().len() == 1 && redis.cli("keys *:hot:*").contains("hot")
    })
    .await;
    let new = nodes.another(&[]).await;
    assert_eq!(stats(&new).await["tiers"]["burst"]["entries"], 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn static_entries_are_written_back_and_local_hits_never_ask_redis() {
    let (redis, list) = (Server::single().await, tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&list, "/s?q=a\n/s?q=b\n/s?q=c\n").unwrap();
    let nodes = Nodes::start(
        &redis.url(),
        &["--set", &format!("static.preload={}", list.path().display())],
    )
    .await;
    until(|| redis.entries().len() == 3).await;
    let fetched = nodes.backend.count();
    redis.cli(&format!("del {}", redis.entries().join(" ")));
    until(|| redis.entries().len() == 3).await;
    assert_eq!(nodes.backend.count(), fetched);

    redis.cli("config resetstat");
    for _ in 0..200 {
        nodes.proxies[0].get("/s?q=a").await.assert_hit();
    }
    assert!(!redis.cli("info commandstats").contains("cmdstat_get"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_purge_of_many_tags_is_told_in_the_words_of_an_older_node() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.url(), &[]).await;
    nodes.backend.say(&[("surrogate-key", "shop, tea, new")]);
    nodes.warm(TEA).await;
    let before = nodes.backend.count();
    let purged = purge(&nodes.proxies[0], r#"{"tags":["tea","mint"]}"#).await;
    assert_eq!(purged.json()["fleet"], "delivered");
    eventually(async || !nodes.serves_up_to(TEA, before).await).await;

    let log = redis.cli(&format!("xrange {} - +", redis.log().unwrap()));
    for tag in ["tea", "tea,", "mint", "mint,"] {
        assert!(
            log.contains(&format!(r#"{{"selector":{{"tag":"{tag}"}},"soft":false}}"#)),
            "{log}"
        );
    }
}
