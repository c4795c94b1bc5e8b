//! A well-behaved client that asks for cached answers at a steady pace, whatever the others do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::Result;
use crate::client::Client;
use crate::load::{CREDENTIALS, Load, ONE_OFF, Tally};
use crate::proxy::Proxy;
use crate::report::Report;

const QUERIES: usize = 16;
const PAUSE: Duration = Duration::from_millis(2);
/// It connects anew after this many requests, and so also has to be let in.
const PER_CONNECTION: usize = 20;

pub struct Bystander {
    is_over: Arc<AtomicBool>,
    /// A thread of its own, so that its times leave out the work of making the load.
    asking: JoinHandle<Result<(Tally, Vec<Duration>)>>,
}

/// It has no credential.
fn key(turn: usize) -> usize {
    4 * ONE_OFF + turn % QUERIES * CREDENTIALS.len()
}

impl Bystander {
    pub async fn start(proxy: &Proxy) -> Self {
        let (address, load) = (proxy.address, Load::new(0, 4096));
        let (mut client, warming) = (Client::new(address), Mutex::default());
        for turn in 0..8 * QUERIES {
            load.ask(&mut client, key(turn), &warming).await;
        }
        let is_over = Arc::new(AtomicBool::new(false));
        let seen = is_over.clone();
        let asking = std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let (tally, mut times) = (Mutex::default(), Vec::new());
            // It also ends when a stage that has failed drops its handle.
            while !seen.load(SeqCst) && Arc::strong_count(&seen) > 1 {
                let mut client = Client::new(address);
                for _ in 0..PER_CONNECTION {
                    let began = Instant::now();
                    runtime.block_on(load.ask(&mut client, key(times.len()), &tally));
                    times.push(began.elapsed());
                    std::thread::sleep(PAUSE);
                }
            }
            Ok((tally.into_inner(), times))
        });
        Self { is_over, asking }
    }

    pub async fn finish(self, report: &mut Report) -> Result {
        self.is_over.store(true, SeqCst);
        let joining = tokio::task::spawn_blocking(|| self.asking.join());
        let (tally, mut times) = joining.await?.map_err(|_| "the bystander panicked")??;
        report.all_right("  its bystander", &tally);
        times.sort();
        let (p99, most) = (*times.get(times.len() * 99 / 100).ok_or("no times")?, report.most_p99);
        let met = p99 < most && tally.hit_ratio() >= 0.9;
        report.check(met, format!("  its bystander: p99 {p99:.1?}; want hits, within {most:?}"));
        Ok(())
    }
}
