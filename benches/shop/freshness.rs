//! Searches and writes through the proxy, and compares each hit with the engine's own answer.

use std::collections::HashSet;
use std::time::Instant;

use fastrand::Rng;

use crate::args::{Args, Mode, label};
use crate::differences::Differences;
use crate::link::Link;
use crate::packages::Package;
use crate::proxy::Proxy;
use crate::report::Report;
use crate::searches::{Search, Searches};
use crate::stock::{DOCUMENTS, Stock};
use crate::{Result, targets};

/// One run, without its warm-up.
pub struct Run {
    pub seed: u64,
    pub mode: Mode,
    pub tally: Tally,
}

#[derive(Default)]
pub struct Tally {
    pub searches: u64,
    /// Searches that were made before: the hits of a cache that never forgets.
    pub repeats: u64,
    pub hits: u64,
    pub other_pages: u64,
    pub other_counts: u64,
    pub writes: u64,
    /// Writes, batches, and questions about their tasks.
    writer_requests: u64,
    /// All that the proxy counts, so the writer's too.
    backend_requests: u64,
}

impl Tally {
    pub fn percent(&self, count: u64) -> f64 {
        100.0 * count as f64 / self.searches as f64
    }
}

pub async fn compare(
    args: &Args,
    backend: &Link,
    packages: &[Package],
    report: &mut Report,
) -> Result {
    report.line(&format!(
        "{}: {} searches, one write in {}, batches of {}, the {} mix\n\n\
         seed  mode          hits  ceiling    other page  other counts  writes  backend  (writer)  seconds",
        label(backend.name),
        args.searches(),
        args.every,
        args.batch,
        label(args.mix)
    ));
    let mut runs = Vec::new();
    for &seed in args.seeds() {
        for &mode in args.modes() {
            let began = Instant::now();
            let mut shop = Shop::open(args, backend, packages, seed, mode).await?;
            let run = Run { seed, mode, tally: shop.trade().await? };
            report.line(&format!("{} {:>8}", row(&run), began.elapsed().as_secs()));
            shop.differences.print(report);
            runs.push(run);
        }
    }
    report.line("");
    targets::check(args, backend.name, &runs, report);
    Ok(())
}

fn row(Run { seed, mode, tally }: &Run) -> String {
    let share = |count| format!("{:.2}% ({count})", tally.percent(count));
    format!(
        "{seed:>4}  {:<10} {:>6.1}% {:>7.1}% {:>13} {:>13} {:>7} {:>8} {:>9}",
        label(*mode),
        tally.percent(tally.hits),
        tally.percent(tally.repeats),
        share(tally.other_pages),
        share(tally.other_counts),
        tally.writes,
        tally.backend_requests,
        tally.writer_requests
    )
}

struct Shop<'a> {
    args: &'a Args,
    backend: &'a Link,
    proxy: Proxy,
    stock: Stock,
    searches: Searches,
    asked: HashSet<Search>,
    tally: Tally,
    differences: Differences,
}

impl<'a> Shop<'a> {
    async fn open(
        args: &'a Args,
        backend: &'a Link,
        packages: &[Package],
        seed: u64,
        mode: Mode,
    ) -> Result<Self> {
        let mut rng = Rng::with_seed(seed);
        let stock = Stock::new(packages, DOCUMENTS, 0, rng.fork());
        let searches = Searches::new(stock.documents(), rng.fork())?;
        backend.load(stock.documents()).await?;
        Ok(Self {
            args,
            backend,
            proxy: Proxy::start(backend, mode, args)?,
            stock,
            searches,
            asked: HashSet::new(),
            tally: Tally::default(),
            differences: Differences::new(args.differences),
        })
    }

    async fn trade(&mut self) -> Result<Tally> {
        let (mut gathered, mut backend_before) = (Vec::new(), 0);
        for made in 0..self.args.searches() {
            if made == self.args.searches() / 4 {
                self.tally = Tally::default();
                self.differences.forget_examples();
                backend_before = self.proxy.stats().await?.backend_requests;
            }
            self.search().await?;
            if (made + 1) % (self.args.every - 1) == 0 {
                gathered.push(self.stock.write(self.args.mix));
            }
            if gathered.len() == self.args.batch as usize {
                self.tally.writer_requests += match &gathered[..] {
                    [write] => self.proxy.link.write(write).await?,
                    writes => self.proxy.link.write_batch(writes).await?,
                };
                self.tally.writes += gathered.len() as u64;
                self.differences.note_writes(gathered.drain(..));
            }
        }
        self.tally.backend_requests = self.proxy.stats().await?.backend_requests - backend_before;
        Ok(std::mem::take(&mut self.tally))
    }

    async fn search(&mut self) -> Result {
        let search = self.searches.draw();
        let answer = self.proxy.link.search(search).await?;
        let mut results = self.backend.results(&answer)?;
        self.tally.searches += 1;
        self.tally.repeats += u64::from(!self.asked.insert(search.clone()));
        // A miss is the engine's own answer, since no write runs meanwhile.
        if answer.is_hit {
            let own = self.backend.results(&self.backend.search(search).await?)?;
            self.tally.hits += 1;
            self.tally.other_pages += u64::from(results.page != own.page);
            self.tally.other_counts += u64::from(results.page == own.page && results != own);
            self.differences.note_hit(search, &results, &own);
            results = own;
        }
        // Writes follow the engine's page, so that every mode meets the same ones.
        self.stock.note_shown(&results.page);
        Ok(())
    }
}
