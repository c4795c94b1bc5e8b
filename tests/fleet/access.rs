//! Redis users with few permissions, and with too few.

use crate::nodes::{Nodes, await_connected, eventually, purge};
use crate::redis::Server;
use crate::support::Rafaga;

/// The rules of the manual's example.
pub fn least_rules() -> &'static str {
    let mut lines = include_str!("../../docs/fleet.md").lines();
    lines.find_map(|line| line.strip_prefix("ACL SETUSER rafaga on >PASSWORD ")).unwrap()
}

async fn assert_unready(proxy: &Rafaga, cause: &str) {
    eventually(async || {
        proxy.admin("GET", "/readyz").await.assert_status(503).text().trim_end().ends_with(cause)
    })
    .await;
    eventually(async || proxy.stderr().contains(cause)).await;
    assert!(!proxy.stderr().contains("hush"));
    proxy.get("/s?q=tea").await.assert_status(200);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn the_manuals_permissions_are_enough_and_each_one_that_is_missing_is_named() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.user("app", least_rules()), &[]).await;
    nodes.assert_sharing().await;
    redis.cli("flushall");
    nodes.assert_sharing().await;
    assert_eq!(redis.cli("acl log").trim(), "");

    for missing in least_rules().split(' ') {
        let rules: Vec<_> = least_rules().split(' ').filter(|rule| *rule != missing).collect();
        let proxy = nodes.launch(&redis.user("short", &rules.join(" ")), &[]);
        assert_unready(&proxy, &format!("lacks permission for {missing}")).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_node_that_is_denied_at_start_is_ready_once_that_is_mended() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.url(), &[]).await;
    let url = redis.user("app", &format!("{} -hset -get off", least_rules()));
    let proxy = nodes.launch(&format!("{url}/1"), &[]);
    for (cause, mend) in
        [("user and password", "on"), ("for +select", "+select"), ("for +get +hset", "+get +hset")]
    {
        assert_unready(&proxy, cause).await;
        redis.cli(&format!("acl setuser app {mend}"));
    }
    eventually(async || proxy.admin("GET", "/readyz").await.text() == "ready\n").await;
    await_connected(&proxy, true).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_permission_that_only_sharing_needs_is_named_when_it_is_taken_away() {
    let redis = Server::single().await;
    let nodes = Nodes::start(&redis.user("app", least_rules()), &[]).await;
    let proxy = &nodes.proxies[0];
    for missing in ["multi", "exec", "pttl"] {
        redis.cli(&format!("acl setuser app -{missing}"));
        eventually(async || {
            proxy.get(&format!("/s?q={}", fastrand::u64(..))).await.assert_status(200);
            proxy.admin("GET", "/readyz").await.assert_status(200).text().contains(missing)
        })
        .await;
        purge(proxy, r#"{"all":true}"#).await.assert_status(200);
        redis.cli(&format!("acl setuser app +{missing}"));
        nodes.assert_sharing().await;
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn what_only_a_cluster_needs_is_named_too() {
    let redis = Server::cluster_of_one().await;
    let nodes = Nodes::start(&redis.url(), &[]).await;
    for missing in ["ping", "asking", "cluster|slots", "multi", "exec"] {
        let proxy = nodes.launch(&redis.user("short", &format!("~* +@all -{missing}")), &[]);
        assert_unready(&proxy, &format!("for +{missing}")).await;
    }
}
