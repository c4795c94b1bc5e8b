//! Redis refuses every node or one, and nodes stop or crash.

use std::time::{Duration, Instant};

use crate::nodes::{Nodes, STRICT, TEA, await_connected, eventually, purge, silent, trouble};
use crate::redis::{NOT_DANGEROUS, Server, free_port};
use crate::relay::Relay;
use crate::support::Rafaga;

/// The manual's promise.
pub const BOUND: Duration = Duration::from_secs(5);

/// Purges through `teller`, which can't tell the fleet. No request that is sent after the bound may
/// get an old answer, however slow this machine is.
async fn assert_bound(nodes: &Nodes, teller: &Rafaga) {
    for proxy in &nodes.proxies {
        eventually(async || proxy.get(TEA).await.header("x-cache") == "HIT").await;
    }
    let before = nodes.backend.count();
    purge(teller, r#"{"term":"tea"}"#).await.assert_status(202);
    let purged = Instant::now();
    eventually(async || {
        let is_late = purged.elapsed() > BOUND;
        let is_old = nodes.serves_up_to(TEA, before).await;
        assert!(!(is_old && is_late), "an old answer outlived the bound");
        !is_old
    })
    .await;
}

/// One answer lasts for longer than any would while a node is missed.
pub async fn assert_answers_last(nodes: &Nodes) {
    let (proxy, mut number, mut since) = (&nodes.proxies[0], 0, Instant::now());
    eventually(async || {
        let answer = proxy.get(TEA).await;
        if std::mem::replace(&mut number, answer.number()) != number {
            since = Instant::now();
        }
        since.elapsed() > BOUND + Duration::from_millis(500)
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn whatever_the_reason_for_refusing_writes_every_node_is_cut_off_and_no_purge_is_lost() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.user("app", NOT_DANGEROUS), STRICT).await;
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let demote = format!("replicaof 127.0.0.1 {}", mute.local_addr().unwrap().port());
    // Saving fails, since its file's place is taken.
    std::fs::create_dir(redis.folder.path().join("dump.rdb")).unwrap();
    redis.cli("config set stop-writes-on-bgsave-error no");
    redis.cli_with(&["config", "set", "save", "3600 1000000"]);
    redis.cli("bgsave");
    nodes.warm("/s?q=kept").await;
    for (cause, harm, mend) in [
        ("OOM", "config set maxmemory 1", "config set maxmemory 0"),
        ("NOREPLICAS", "config set min-replicas-to-write 1", "config set min-replicas-to-write 0"),
        ("READONLY", &demote, "replicaof no one"),
        ("+xadd", "acl setuser app -@write", "acl setuser app +@write -@dangerous"),
        (
            "MISCONF",
            "config set stop-writes-on-bgsave-error yes",
            "config set stop-writes-on-bgsave-error no",
        ),
    ] {
        nodes.warm(TEA).await;
        redis.cli(harm);
        // No node has had anything to tell yet.
        for proxy in &nodes.proxies {
            eventually(async || trouble(proxy).await.contains(cause)).await;
            eventually(async || proxy.get(TEA).await.header("cache-status").ends_with("cut-off"))
                .await;
            proxy.admin("GET", "/readyz").await.assert_status(200);
        }
        let before = nodes.backend.count();
        purge(&nodes.proxies[0], r#"{"term":"tea"}"#).await.assert_status(202);

        redis.cli(mend);
        nodes.assert_sharing().await;
        assert!(!nodes.serves_up_to(TEA, before).await, "{cause}");
        nodes.proxies[1].get("/s?q=kept").await.assert_hit();
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn old_answers_are_bounded_for_as_long_as_one_node_is_partitioned() {
    let redis = Server::single().await;
    let (nodes, relay) = (Nodes::start(&redis.url(), STRICT).await, Relay::to(&redis).await);
    let apart = nodes.another_by(&relay.url, &[]).await;
    nodes.assert_sharing().await;
    relay.block(true);
    assert_bound(&nodes, &apart).await;
    assert_eq!(silent(&nodes.proxies[0]).await, 1);
    // The others remember it, although Redis does not.
    redis.cli("flushall");
    assert_bound(&nodes, &apart).await;

    relay.block(false);
    await_connected(&apart, true).await;
    eventually(async || silent(&nodes.proxies[0]).await == 0).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_node_that_alone_may_not_write_the_log_is_missed_and_still_hears_the_others() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.url(), STRICT).await;
    let lenient = ["--set", "fleet.serve_when_cut_off=true"];
    let mute = nodes.another_by(&redis.user("app", NOT_DANGEROUS), &lenient).await;
    // Its beats are still allowed.
    redis.cli("acl setuser app -xadd");
    assert_bound(&nodes, &mute).await;
    let ready = mute.admin("GET", "/readyz").await.assert_status(200).text();
    assert_eq!(ready, "ready, but the Redis user lacks permission for +xadd\n");

    eventually(async || mute.get(TEA).await.header("x-cache") == "HIT").await;
    let before = nodes.backend.count();
    purge(&nodes.proxies[0], r#"{"term":"tea"}"#).await.assert_status(200);
    eventually(async || mute.get(TEA).await.number() as usize > before).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_node_that_stops_costs_nothing_and_one_that_crashes_is_forgotten() {
    let redis = Server::single().await;
    let mut nodes =
        Nodes::start(&redis.url(), &[STRICT, &["--set", "fleet.forget_after=6s"]].concat()).await;
    nodes.warm(TEA).await;
    let before = nodes.backend.count();
    let mut stopped = nodes.proxies.pop().unwrap();
    stopped.signal("TERM");
    assert_eq!(stopped.exit_code().await, Some(0));
    assert_answers_last(&nodes).await;
    assert_eq!(nodes.backend.count(), before);

    drop(nodes.proxies.pop());
    eventually(async || silent(&nodes.proxies[0]).await == 1).await;
    eventually(async || silent(&nodes.proxies[0]).await == 0).await;
    eventually(async || !nodes.serves_up_to(TEA, before).await).await;
    let roster = redis.cli("keys *:nodes");
    eventually(async || redis.cli(&format!("hlen {}", roster.trim())) == "1\n").await;
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_node_that_restarts_in_its_place_ends_the_wait_for_the_one_that_crashed() {
    let redis = Server::single().await;
    let (nodes, port) = (Nodes::start(&redis.url(), STRICT).await, free_port().to_string());
    drop(nodes.another(&["--listen", &port]).await);
    eventually(async || silent(&nodes.proxies[0]).await == 1).await;
    assert!(nodes.proxies[0].stderr().contains(&format!(":{port} has fallen silent")));
    let _successor = nodes.another(&["--listen", &port]).await;
    eventually(async || silent(&nodes.proxies[0]).await == 0).await;
}
