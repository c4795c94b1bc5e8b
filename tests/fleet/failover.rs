//! The log moves to another server: by a failover, with or without Sentinel, or with its slot.

use crate::nodes::{Nodes, STRICT, TEA, eventually, purge, stats};
use crate::redis::{NOT_DANGEROUS, Server};
use crate::support::until;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_failover_is_followed_by_the_list_of_servers_or_by_the_old_primarys_word() {
    let [old, new] = Server::with_replica().await;
    let both = [&new, &old].map(|server| server.user("app", NOT_DANGEROUS)).join(",");
    let mut nodes = Nodes::start(&both, STRICT).await;
    nodes.proxies[0] = nodes.another_by(&old.url(), &[]).await;
    nodes.warm(TEA).await;
    let before = nodes.backend.count();
    assert_eq!(old.cli("failover"), "OK\n");
    purge(&nodes.proxies[0], r#"{"term":"tea"}"#).await;
    until(|| new.is_primary() && !old.is_primary()).await;
    nodes.assert_sharing().await;
    assert!(!nodes.serves_up_to(TEA, before).await);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_sentinel_leads_to_the_primary_and_to_the_one_that_replaces_it() {
    let [mut old, new] = Server::with_replica().await;
    let sentinel = Server::sentinel(&old).await;
    for server in [&old, &new] {
        server.user("app", NOT_DANGEROUS);
    }
    // The login and the database are the primary's, and the first Sentinel is down.
    let mut down = Server::single().await;
    down.kill();
    let urls =
        [&down, &sentinel].map(|own| format!("redis://app:hush-app@127.0.0.1:{}/2", own.port));
    let nodes = Nodes::start(&urls.join(","), STRICT).await;
    nodes.assert_sharing().await;
    assert!(old.cli("-n 2 keys *:log").contains(":log"));
    nodes.warm(TEA).await;
    let before = nodes.backend.count();

    old.kill();
    purge(&nodes.proxies[0], r#"{"term":"tea"}"#).await.assert_status(202);
    until(|| new.is_primary()).await;
    nodes.assert_sharing().await;
    assert!(!nodes.serves_up_to(TEA, before).await);
    assert!(nodes.proxies.iter().all(|proxy| !proxy.stderr().contains("hush")));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_sentinel_with_its_own_login_is_obeyed_although_the_old_primary_still_takes_writes() {
    let [old, new] = Server::with_replica().await;
    let sentinel = Server::sentinel(&old).await;
    sentinel.user("guard", "+sentinel|masters +sentinel|get-master-addr-by-name");
    sentinel.cli(&format!("acl setuser default >{}", crate::redis::PASSWORD));
    let url = format!("redis://app:hush-app@127.0.0.1:{}", sentinel.port);
    for server in [&old, &new] {
        server.user("app", NOT_DANGEROUS);
    }
    let login =
        ["--set", "fleet.sentinel_user=guard", "--set", "fleet.sentinel_password=hush-guard"];
    let nodes =
        Nodes::start(&url, &[&login[..], &["--set", "fleet.sentinel_primary=main"]].concat()).await;
    let lost = nodes.launch(&url, &["--set", "fleet.sentinel_primary=other"]);
    eventually(async || lost.admin("GET", "/readyz").await.text().contains("sentinel_primary"))
        .await;

    // The Sentinel no longer sees the old one, and so never makes it a replica.
    new.cli("replicaof no one");
    sentinel.cli("sentinel remove main");
    sentinel.cli(&format!("sentinel monitor main 127.0.0.1 {} 1", new.port));
    until(|| new.cli("client list").matches("user=app").count() == 3).await;
    nodes.assert_sharing().await;
    assert!(old.is_primary());
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn the_log_is_followed_through_each_step_of_its_slots_migration_and_a_planned_failover() {
    let servers = Server::cluster().await;
    let rules = format!("{} +ping +asking +cluster|slots", crate::access::least_rules());
    let urls: Vec<_> = servers.iter().map(|server| server.user("app", &rules)).collect();
    let nodes = Nodes::start(&urls[0], STRICT).await;
    let primary = |has_log: bool| {
        servers.iter().find(|own| own.is_primary() && own.log().is_some() == has_log).unwrap()
    };
    let (from, to) = (primary(true), primary(false));
    let log = from.log().unwrap();
    let slot = from.cli(&format!("cluster keyslot {log}")).trim().to_owned();
    let set_slot = |server: &Server, step: &str, other: &Server| {
        let id = other.cli("cluster myid");
        assert_eq!(server.cli(&format!("cluster setslot {slot} {step} {}", id.trim())), "OK\n");
    };
    nodes.warm("/s?q=kept").await;
    set_slot(to, "importing", from);
    set_slot(from, "migrating", to);
    for key in [log.as_str(), from.cli("keys *:nodes").trim()] {
        let password = crate::redis::PASSWORD;
        let moved =
            from.cli(&format!("migrate 127.0.0.1 {} {key} 0 5000 auth {password}", to.port));
        assert_eq!(moved, "OK\n");
        nodes.assert_sharing().await;
    }
    for server in [to, from] {
        set_slot(server, "node", to);
    }
    nodes.assert_sharing().await;
    // Three purges in each of three steps: none was told twice.
    assert_eq!(to.cli(&format!("xrange {log} - +")).matches("purge").count(), 9);
    for proxy in &nodes.proxies {
        assert_eq!(stats(proxy).await["fleet"]["undelivered"], 0);
        proxy.get("/s?q=kept").await.assert_hit();
    }

    let follows = format!("master_port:{}", to.port);
    let replica =
        servers.iter().find(|own| own.cli("info replication").contains(&follows)).unwrap();
    replica.cli("cluster failover");
    until(|| replica.is_primary() && !to.is_primary()).await;
    nodes.assert_sharing().await;
}
