//! A failing backend, purges and reloads, each under load.

use std::time::Duration;

use tokio::time::sleep;

use crate::Result;
use crate::backend::{Backend, Mode};
use crate::load::{Load, ONE_OFF};
use crate::proxy::{Proxy, configure};
use crate::report::Report;

const KEYS: usize = 512;
/// Longer than the lifetimes below, and well within the default `credentials.recheck`.
const OUTAGE: Duration = Duration::from_secs(3);
const SHORT_LIVES: &str = "
    static.refresh = '1s'
    burst.refresh = '1s'
    dynamic.ttl = '1s'
    stale.while_revalidate = '500ms'
    upstream.timeout = '1s'
    upstream.health_interval = '200ms'";

pub async fn outages(rounds: usize, report: &mut Report) -> Result {
    let (mut backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    let proxy = Proxy::start(&backend, folder.path(), SHORT_LIVES).await?;
    let load = Load::new(KEYS, 1024);
    report.all_right("filling", &load.sweep(proxy.address, 0..KEYS).await);
    let faults = [
        ("backend killed", None),
        ("backend hung", Some(Mode::Hung)),
        ("bodies cut", Some(Mode::Cut)),
        ("chunked bodies cut", Some(Mode::CutChunked)),
    ];
    for (turn, &(what, mode)) in faults.iter().cycle().take(rounds * faults.len()).enumerate() {
        let uncached = ONE_OFF + turn * load.clients..ONE_OFF + (turn + 1) * load.clients;
        let outage = async {
            sleep(OUTAGE / 10).await;
            match mode {
                Some(mode) => backend.set(mode),
                None => backend.kill().await,
            }
            let (tally, ()) =
                tokio::join!(load.sweep(proxy.address, uncached.clone()), sleep(OUTAGE));
            let met = tally.failed == uncached.len();
            report.check(met, format!("{what}, uncached: {tally}; want all failed"));
            Ok(())
        };
        let tally = load.during(proxy.address, KEYS, outage).await?;
        report.all_right(&format!("{what}, cached"), &tally);

        backend.set(Mode::Well);
        if mode.is_none() {
            backend.restart()?;
        }
        sleep(Duration::from_secs(1)).await;
        report.all_right("backend well again", &load.sweep(proxy.address, uncached).await);
    }
    report.peak("outages", &proxy)
}

/// Lifetimes are long here, so that only a purge can take an old answer away.
pub async fn purges(count: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    let proxy = Proxy::start(&backend, folder.path(), "").await?;
    let load = Load::new(KEYS / 4, 1024);
    backend.set(Mode::Slow);
    let events = async {
        for turn in 0..count {
            // The second comes while the first one's answers are being fetched again.
            for pause in [150, 10] {
                sleep(Duration::from_millis(pause)).await;
                load.purge(turn, &backend, &proxy).await?;
            }
            configure(folder.path(), &format!("dynamic.ttl = '{}s'", 300 + turn))?;
            proxy.post("/reload", "{}".into()).await?;
        }
        Ok(())
    };
    let tally = load.during(proxy.address, KEYS / 4, events).await?;
    report.all_right(&format!("{} purges and {count} reloads", 2 * count), &tally);
    report.peak("purges", &proxy)
}
