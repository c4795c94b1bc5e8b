//! Peak resident memory under one-off queries, and under many large bodies at once.

use crate::Result;
use crate::backend::Backend;
use crate::bystander::Bystander;
use crate::load::Load;
use crate::proxy::{MEMORY, Proxy};
use crate::report::Report;

/// With few connections, the budget for their buffers is not needed.
const BOUND: usize = MEMORY / 4 * 5 + (48 << 20);
/// Makes a POST with a body a search.
pub const READS_BODIES: &str = "engine = 'elasticsearch'";
const TRANSFERS: usize = 200;

pub async fn one_offs(count: usize, size: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    let proxy = Proxy::start(&backend, folder.path(), "").await?;
    let (load, what) = (Load::new(0, size), format!("{count} one-offs of {size} B"));
    let bystander = Bystander::start(&proxy).await;
    report.all_right(&what, &load.sweep(proxy.address, 0..count).await);
    report.peak_within(BOUND, &what, &proxy)?;
    bystander.finish(report).await?;
    // A cache that stored nothing would meet any bound.
    let hits = load.sweep(proxy.address, count - 1000..count).await.hits;
    report.check(hits >= 900, format!("{hits} of the last 1000 are cached; want at least 900"));
    Ok(())
}

pub async fn large_bodies(count: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    let proxy = Proxy::start(&backend, folder.path(), READS_BODIES).await?;
    let mut load = Load::new(0, 4 << 20);
    load.clients = TRANSFERS;
    load.body =
        format!(r#"{{"query":{{"terms":{{"id":[{}0]}}}}}}"#, "12345,".repeat(150_000)).into();
    let what = format!("{TRANSFERS} at once of 900 kB up and 4 MiB down");
    let bystander = Bystander::start(&proxy).await;
    let (tally, shed) = (load.sweep(proxy.address, 0..count).await, proxy.shed().await?);
    report.none_wrong(&what, &tally);
    let met = tally.failed as u64 <= shed && tally.failed <= count / 2;
    report.check(met, format!("{shed} were shed; want half at most, and no other failure"));
    report.peak(&what, &proxy)?;
    bystander.finish(report).await
}
