//! The proxy's CPU for a hit while writes go through it, over that with no writes.
//!
//! The CPU of the writes themselves is counted too, so the ratio falls as the load rises. In the
//! rounds that it is compared with, the same writes go straight to the engine: that keeps the
//! machine as busy, and a proxy that gets fewer requests at a time pays more for each.

use std::time::Duration;

use fastrand::Rng;
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::Result;
use crate::args::{Args, Mode, label};
use crate::link::Link;
use crate::packages::Package;
use crate::proxy::Proxy;
use crate::report::Report;
use crate::searches::{Search, Searches, Subject};
use crate::stock::{DOCUMENTS, Mix, Stock};
use crate::wrk::Wrk;

const HOT_SEARCHES: usize = 1000;
const WRITES_PER_SECOND: u32 = 100;
/// Each has documents of its own and waits for its answers, so a slow write holds up few others.
const WRITERS: u32 = 20;
const WRITERS_DOCUMENTS: usize = 50;
const IDS_PER_WRITER: usize = 1_000_000;
const ROUND_SECONDS: u64 = 2;
const MOST_RATIO: f64 = 1.2;
/// Below these the ratio would measure something else.
const LEAST_HIT_PERCENT: f64 = 99.0;
const LEAST_WRITES_PER_SECOND: f64 = 0.9 * WRITES_PER_SECOND as f64;

struct Round {
    micros_per_hit: f64,
    hits_per_second: f64,
    hit_percent: f64,
    writes_per_second: f64,
}

pub async fn compare(
    args: &Args,
    backend: &Link,
    packages: &[Package],
    report: &mut Report,
) -> Result {
    for &seed in args.seeds() {
        for &mode in args.modes() {
            let title = format!("seed {seed}, {}", label(mode));
            report.line(&format!(
                "{title}: {HOT_SEARCHES} hot searches\n\n\
                 \x20 around it     |      writes through the proxy\n\
                 \x20hits/s  CPU µs  |  hits/s  CPU µs  writes/s   ratio"
            ));
            let pairs = measure(args, backend, packages, seed, mode, report).await?;
            judge(&title, &pairs, report);
        }
    }
    Ok(())
}

/// Pairs of rounds, with writes around the proxy and through it.
async fn measure(
    args: &Args,
    backend: &Link,
    packages: &[Package],
    seed: u64,
    mode: Mode,
    report: &Report,
) -> Result<Vec<[Round; 2]>> {
    let mut rng = Rng::with_seed(seed);
    let stock = Stock::new(packages, DOCUMENTS, 0, rng.fork());
    let searches = Searches::new(stock.documents(), rng.fork())?;
    let mut writers = writers(&mut rng);
    let documents = writers.iter().chain([&stock]).flat_map(Stock::documents);
    backend.load(&documents.cloned().collect::<Vec<_>>()).await?;

    let proxy = Proxy::start(backend, mode, args)?;
    let wrk = Wrk::new(&proxy.link, &store_hot_searches(&proxy.link, &searches).await?)?;
    let mut pairs = Vec::new();
    for number in 0..=if args.short { 3 } else { 9 } {
        let quiet = round(&proxy, &wrk, backend, &mut writers, args.mix).await?;
        let busy = round(&proxy, &wrk, &proxy.link, &mut writers, args.mix).await?;
        // The first pair only warms up.
        if number > 0 {
            report.line(&format!(
                "{:>7.0} {:>7.2}  | {:>7.0} {:>7.2} {:>9.0} {:>7.2}",
                quiet.hits_per_second,
                quiet.micros_per_hit,
                busy.hits_per_second,
                busy.micros_per_hit,
                busy.writes_per_second,
                busy.micros_per_hit / quiet.micros_per_hit
            ));
            pairs.push([quiet, busy]);
        }
    }
    Ok(pairs)
}

/// Their titles are of made-up words that begin with "zzz".
fn writers(rng: &mut Rng) -> Vec<Stock> {
    let mut word = || format!("zzz{}", (0..5).map(|_| rng.lowercase()).collect::<String>());
    let mut package = || Package {
        title: (0..8).map(|_| word()).collect::<Vec<_>>().join(" "),
        section: "misc".to_owned(),
    };
    let packages: Vec<_> = (0..5000).map(|_| package()).collect();
    let first_ids = (1..=WRITERS as usize).map(|number| number * IDS_PER_WRITER);
    first_ids.map(|first| Stock::new(&packages, WRITERS_DOCUMENTS, first, rng.fork())).collect()
}

/// First pages of searches that have results, and whose words have no "z" to match a writer's.
async fn store_hot_searches<'a>(link: &Link, searches: &'a Searches) -> Result<Vec<&'a Search>> {
    let mut hot = Vec::new();
    for search in searches.all().iter().filter(|search| search.page == 1) {
        let is_apart = matches!(&search.subject, Subject::Words(words) if !words.contains('z'));
        if is_apart && link.results(&link.search(search).await?)?.found > 0 {
            hot.push(search);
        }
        if hot.len() == HOT_SEARCHES {
            return Ok(hot);
        }
    }
    Err(format!("only {} searches can be hot, but {HOT_SEARCHES} are needed", hot.len()).into())
}

async fn round(
    proxy: &Proxy,
    wrk: &Wrk,
    through: &Link,
    writers: &mut Vec<Stock>,
    mix: Mix,
) -> Result<Round> {
    let (before, cpu_before) = (proxy.stats().await?, proxy.cpu_seconds()?);
    let began = Instant::now();
    let end = began + Duration::from_secs(ROUND_SECONDS);
    let mut writing = JoinSet::new();
    for (number, stock) in (0..).zip(writers.drain(..)) {
        let first = began + Duration::from_secs(1) * number / WRITES_PER_SECOND;
        writing.spawn(write_steadily(through.clone(), stock, mix, first, end));
    }
    wrk.run(ROUND_SECONDS).await?;
    let mut writes = 0;
    for outcome in writing.join_all().await {
        let (stock, sent) = outcome?;
        writers.push(stock);
        writes += sent;
    }
    let (cpu, after) = (proxy.cpu_seconds()? - cpu_before, proxy.stats().await?);
    let (hits, misses) = ((after.hits - before.hits) as f64, (after.misses - before.misses) as f64);
    Ok(Round {
        micros_per_hit: cpu / hits * 1e6,
        hits_per_second: hits / ROUND_SECONDS as f64,
        hit_percent: 100.0 * hits / (hits + misses),
        writes_per_second: f64::from(writes) / ROUND_SECONDS as f64,
    })
}

/// Gives the stock back, with the number of writes sent.
async fn write_steadily(
    link: Link,
    mut stock: Stock,
    mix: Mix,
    first: Instant,
    end: Instant,
) -> Result<(Stock, u32)> {
    let period = Duration::from_secs(1) * WRITERS / WRITES_PER_SECOND;
    let (mut due, mut sent) = (first, 0);
    while due.max(Instant::now()) < end {
        tokio::time::sleep_until(due).await;
        link.write(&stock.write(mix)).await?;
        (due, sent) = (due + period, sent + 1);
    }
    Ok((stock, sent))
}

/// The ratio is the median of each pair's, so that a machine whose speed drifts does not move it.
fn judge(title: &str, pairs: &[[Round; 2]], report: &mut Report) {
    let median = |figure: fn(&[Round; 2]) -> f64| {
        let mut figures: Vec<_> = pairs.iter().map(figure).collect();
        figures.sort_by(f64::total_cmp);
        figures[figures.len() / 2]
    };
    let ratio = median(|[quiet, busy]| busy.micros_per_hit / quiet.micros_per_hit);
    let hits = median(|[quiet, busy]| quiet.hit_percent.min(busy.hit_percent));
    let writes = median(|[_, busy]| busy.writes_per_second);
    report.line("");
    report.check(
        hits >= LEAST_HIT_PERCENT,
        &format!("{title}: {hits:.2}% hits; want at least {LEAST_HIT_PERCENT}%"),
    );
    report.check(
        writes >= LEAST_WRITES_PER_SECOND,
        &format!("{title}: {writes:.0} writes a second; want at least {LEAST_WRITES_PER_SECOND}"),
    );
    report.check(
        ratio <= MOST_RATIO,
        &format!(
            "{title}: {ratio:.2} x the CPU of a hit with no writes; want at most {MOST_RATIO}"
        ),
    );
}
