//! Restarts from saved state: after `kill -9` during a save, and after SIGTERM.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, interval, sleep, timeout};

use crate::Result;
use crate::backend::Backend;
use crate::client::Client;
use crate::load::{Load, ONE_OFF, Tally};
use crate::proxy::Proxy;
use crate::report::Report;

const KEYS: usize = 6000;
const WINDOW: Duration = Duration::from_secs(10);
/// Asks for too few of the keys in a window for a cold cache to pass.
const PACE: Duration = Duration::from_millis(4);

pub async fn crashes(count: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    let settings = "state.dir = 'state'\nstate.interval = '100ms'";
    let unfinished = folder.path().join("state/snapshot.part");
    let saving_is = async |wanted| {
        let wait = async {
            while unfinished.exists() != wanted {
                sleep(Duration::from_millis(1)).await;
            }
        };
        timeout(WINDOW, wait).await.map_err(|_| "no save began or ended")
    };
    let load = Load::new(KEYS, 4096);
    let mut proxy = Proxy::start(&backend, folder.path(), settings).await?;
    report.all_right("filling", &load.sweep(proxy.address, 0..KEYS).await);
    let (mut mid_save, mut hits) = (0, 0);
    for turn in 0..count {
        let address = proxy.address;
        let crash = async {
            // A whole snapshot must hold the answers that the purge forbids.
            for wanted in [false, true, false, true] {
                saving_is(wanted).await?;
            }
            load.purge(turn, &backend, &proxy).await?;
            saving_is(true).await?;
            proxy.kill().await
        };
        // Other keys would be fetched again before the kill, and hide a forgotten purge.
        report.none_wrong("until kill -9", &load.during(address, 16, crash).await?);
        mid_save += usize::from(unfinished.exists());
        proxy = Proxy::start(&backend, folder.path(), settings).await?;
        let tally = load.sweep(proxy.address, 0..KEYS).await;
        report.all_right("after kill -9", &tally);
        hits += tally.hits;
    }
    let figure = format!("{mid_save} of {count} kills cut a save short, {hits} answers restored");
    report.check(mid_save > 0 && hits > 0, format!("{figure}; want some of each"));
    report.peak("after kill -9", &proxy)
}

pub async fn graceful(report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    let start = || Proxy::start(&backend, folder.path(), "state.dir = 'state'");
    let (load, proxy) = (Load::new(KEYS, 1024), start().await?);
    report.all_right("filling", &load.sweep(proxy.address, 0..KEYS).await);
    let before = window(&load, &proxy, ONE_OFF).await;
    proxy.terminate().await?;
    let proxy = start().await?;
    let after = window(&load, &proxy, 2 * ONE_OFF).await;
    report.all_right("before SIGTERM", &before);
    report.all_right("after SIGTERM", &after);
    let (before, after) = (before.hit_ratio(), after.hit_ratio());
    let kept = 100.0 * after / before;
    let figure = format!("hit ratio {before:.3}, then {after:.3}: {kept:.1}% kept");
    report.check(before > 0.0 && kept >= 90.0, format!("{figure}; want at least 90%"));
    report.peak("after SIGTERM", &proxy)
}

/// One request in ten is a one-off.
async fn window(load: &Load, proxy: &Proxy, one_offs: usize) -> Tally {
    let (mut client, tally) = (Client::new(proxy.address), Mutex::default());
    let (mut pace, end) = (interval(PACE), Instant::now() + WINDOW);
    for turn in (0..).take_while(|_| Instant::now() < end) {
        pace.tick().await;
        let key = if turn % 10 == 0 { one_offs + turn } else { fastrand::usize(..KEYS) };
        load.ask(&mut client, key, &tally).await;
    }
    tally.into_inner()
}
