//! Compressing cold answers in the background, so that a full cache holds more of them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::yield_now;

use super::forms;
use crate::domain::cache::Cache;
use crate::support::time::Clock;

const PAUSE: Duration = Duration::from_millis(100);
/// What one turn compresses. With the pause, that is about a fifth of one core at most.
const BYTES_A_TURN: u64 = 2 << 20;
/// The work done before requests get the thread back. With less, cooling on a busy thread would
/// fall behind the misses, each of which would then evict several cold entries.
const SLICE: Duration = Duration::from_micros(500);

pub struct Cooler {
    pub cache: Arc<Cache>,
    pub clock: Clock,
}

impl Cooler {
    /// Goes on for as long as it is polled.
    pub async fn run(&self) {
        loop {
            tokio::time::sleep(PAUSE).await;
            self.turn().await;
        }
    }

    /// It shares a thread with requests, and lets them go first after each slice.
    pub async fn turn(&self) {
        let (mut bytes, mut slice) = (0, Instant::now());
        for cold in self.cache.sweep_for_cold(self.clock.now()) {
            for entry in cold {
                if bytes >= BYTES_A_TURN || !self.cache.claim_cooling() {
                    return;
                }
                bytes += entry.weight();
                let body = forms::without_plain(entry.value.body.clone()).await;
                self.cache.cool(&entry, body, self.clock.now());
                give_way(&mut slice).await;
            }
            give_way(&mut slice).await;
        }
    }
}

async fn give_way(slice: &mut Instant) {
    if slice.elapsed() >= SLICE {
        yield_now().await;
        *slice = Instant::now();
    }
}
