//! Peak resident memory under one-off queries, and under many large bodies at once.

use crate::Result;
use crate::backend::Backend;
use crate::load::Load;
use crate::proxy::{MEMORY, Proxy};
use crate::report::Report;

pub const BOUND: usize = MEMORY / 4 * 5 + (48 << 20);
/// Makes a POST with a body a search.
pub const READS_BODIES: &str = "engine = 'elasticsearch'";
const TRANSFERS: usize = 200;
/// The buffers of a client's connection and of its connection to the backend.
const PER_TRANSFER: usize = 1 << 20;

pub async fn one_offs(count: usize, size: usize, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    let proxy = Proxy::start(&backend, folder.path(), "").await?;
    let (load, what) = (Load::new(0, size), format!("{count} one-offs of {size} B"));
    report.all_right(&what, &load.sweep(proxy.address, 0..count).await);
    report.peak(&what, proxy.peak()?, BOUND);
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
    report.all_right(&what, &load.sweep(proxy.address, 0..count).await);
    report.peak(&what, proxy.peak()?, BOUND + TRANSFERS * PER_TRANSFER);
    Ok(())
}
