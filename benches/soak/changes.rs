//! Data that changes under load: by predicted writes, behind a watch, and in shadow mode.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use http::Request;
use tokio::time::sleep;

use crate::backend::{Backend, FEED, Mode};
use crate::client::Client;
use crate::load::{Load, group};
use crate::proxy::Proxy;
use crate::report::Report;
use crate::{Result, shop};

const KEYS: usize = 128;

/// The second change of each pair comes while the first one's answers are being fetched again.
fn pauses(count: usize) -> impl Iterator<Item = Duration> {
    [150, 10].map(Duration::from_millis).into_iter().cycle().take(count)
}

/// A write binds the searches that found its document, and those that find it now.
pub async fn predicted(count: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    backend.state.version.store(shop::DOCUMENTS, SeqCst);
    backend.set(Mode::Slow);
    let settings = "engine = 'typesense'\nwrites.action = 'predict'";
    let proxy = Proxy::start(&backend, folder.path(), settings).await?;
    let mut load = Load::new(KEYS, 1024);
    load.search = shop::search;
    let writes = async {
        let mut writer = Client::new(proxy.address);
        for (write, pause) in (shop::DOCUMENTS + 1..).zip(pauses(count)) {
            sleep(pause).await;
            let request = Request::post(format!("{}?action=upsert", shop::FOLDER));
            let answer = writer.send(request, shop::document(write).to_string().into()).await?;
            if !answer.status().is_success() {
                return Err(format!("{answer:?}").into());
            }
            let touched = [write, write - shop::DOCUMENTS].map(shop::group);
            load.require(write, |key| touched.contains(&group(key)));
        }
        Ok(())
    };
    let (what, tally) = ("predicted writes", load.during(proxy.address, KEYS, writes).await?);
    report.all_right(&format!("{count} {what}"), &tally);
    report.some(what, &proxy.stats().await?, &["/writes/predicted", "/writes/spared_hits"]);
    report.peak(what, &proxy)
}

pub async fn watched(count: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    backend.set(Mode::Slow);
    let settings = format!(
        "watch = {{ enabled = true, interval = '50ms', target = '{FEED}' }}
        static.refresh = '1s'\nburst.refresh = '1s'\ndynamic.ttl = '1s'"
    );
    let proxy = Proxy::start(&backend, folder.path(), &settings).await?;
    let load = Load::new(KEYS, 1024);
    // Looks follow each other, so the second shows that the first has been acted on.
    let two_looks = async || {
        let before = backend.state.looks.load(SeqCst);
        while backend.state.looks.load(SeqCst) < before + 2 {
            sleep(Duration::from_millis(1)).await;
        }
    };
    let changes = async {
        two_looks().await;
        for (turn, pause) in pauses(count).enumerate() {
            // Now and then answers outlive their own lifetimes, by the watch's word alone.
            sleep(if turn % 8 == 0 { Duration::from_secs(3) } else { pause }).await;
            let version = backend.change();
            two_looks().await;
            load.require(version, |_| true);
        }
        Ok(())
    };
    let (what, tally) = ("watched changes", load.during(proxy.address, KEYS, changes).await?);
    report.all_right(&format!("{count} {what}"), &tally);
    report.some(what, &proxy.stats().await?, &["/watch/changes", "/watch/extended_hits"]);
    report.peak(what, &proxy)
}

/// Nothing tells the proxy of a change, and yet each binds every answer at once.
pub async fn shadowed(count: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    backend.set(Mode::Slow);
    let proxy = Proxy::start(&backend, folder.path(), "shadow = true").await?;
    let load = Load::new(KEYS, 1024);
    let changes = async {
        for pause in pauses(count) {
            sleep(pause).await;
            load.require(backend.change(), |_| true);
        }
        Ok(())
    };
    let (what, tally) = ("changes in shadow", load.during(proxy.address, KEYS, changes).await?);
    report.all_right(&format!("{count} {what}"), &tally);
    report.some(what, &proxy.stats().await?, &["/hits", "/audit/compared"]);
    report.peak(what, &proxy)
}
