//! Two nodes under load and purges, while their Redis primary is killed and its replica promoted.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::Result;
use crate::backend::{Backend, Mode};
use crate::load::{GROUPS, Load, group};
use crate::proxy::Proxy;
use crate::redis::Server;
use crate::report::Report;
use crate::support::{PATIENCE, until};

const KEYS: usize = 256;
/// With `serve_when_cut_off = false`, a purge binds the other nodes after this long.
const BOUND: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_millis(700);

pub async fn failovers(count: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    backend.set(Mode::Slow);
    let mut servers = Server::with_replica().await;
    let urls = servers.each_ref().map(Server::url).join(",");
    let settings = format!("fleet.url = '{urls}'\nfleet.serve_when_cut_off = false");
    let start = || Proxy::start(&backend, folder.path(), &settings);
    let nodes = [start().await?, start().await?];
    let loads = [(); 2].map(|()| Load { clients: 8, ..Load::new(KEYS, 1024) });

    // Each purge of a round has a group of its own, so that none makes up for a lost one.
    let mut turn = 0;
    let mut purge = async || -> Result<_> {
        sleep(PAUSE).await;
        turn += 1;
        let (node, chosen, version) = (turn % 2, turn % GROUPS, backend.change());
        nodes[node].post("/purge", format!(r#"{{"tag":"g{chosen}"}}"#)).await?;
        loads[node].require(version, |key| group(key) == chosen);
        Ok((Instant::now() + BOUND, chosen, version))
    };
    let events = async {
        for _ in 0..count {
            timeout(PATIENCE, connected(&nodes)).await??;
            let [old, new] = &mut servers;
            let before = purge().await?;
            old.kill();
            let during = purge().await?;
            new.cli("replicaof no one");
            for (due, chosen, version) in [before, during, purge().await?] {
                sleep_until(due).await;
                loads.iter().for_each(|load| load.require(version, |key| group(key) == chosen));
            }
            // As Sentinel would, so that it never takes a write.
            old.start_as_replica_of(new).await;
            until(|| old.cli("info replication").contains("master_link_status:up")).await;
            servers.swap(0, 1);
        }
        sleep(PAUSE).await;
        timeout(PATIENCE, connected(&nodes)).await?
    };
    let mut first = None;
    let both = async {
        first = Some(loads[0].during(nodes[0].address, KEYS, events).await?);
        Ok(())
    };
    let second = loads[1].during(nodes[1].address, KEYS, both).await?;
    let mut shared = 0;
    for (node, tally) in nodes.iter().zip(first.into_iter().chain([second])) {
        report.all_right(&format!("a node through {count} failovers"), &tally);
        report.peak("a node of a fleet", node)?;
        shared += node.stats().await?["fleet"]["hits"].as_u64().unwrap_or(0);
    }
    report.check(shared > 0, format!("{shared} answers came from the fleet; want some"));
    Ok(())
}

async fn connected(nodes: &[Proxy]) -> Result {
    for node in nodes {
        while node.stats().await?["fleet"]["connected"] != true {
            sleep(PAUSE / 10).await;
        }
    }
    Ok(())
}
