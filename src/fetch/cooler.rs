//! Compressing cold answers in the background, so that a full cache holds more of them.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::yield_now;

use super::forms;
use crate::cache::Cache;
use crate::time::Clock;

const PAUSE: Duration = Duration::from_millis(100);
/// What one turn compresses. With the pause, that is about a fifth of one core at most.
const BYTES_A_TURN: u64 = 2 << 20;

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

    /// It shares a thread with requests, and lets them go first after each entry and each shard.
    pub async fn turn(&self) {
        let mut bytes = 0;
        for cold in self.cache.sweep_for_cold(self.clock.now()) {
            for entry in cold {
                if bytes >= BYTES_A_TURN || !self.cache.claim_cooling() {
                    return;
                }
                bytes += entry.weight();
                let body = forms::without_plain(entry.value.body.clone()).await;
                self.cache.cool(&entry, body, self.clock.now());
                yield_now().await;
            }
            yield_now().await;
        }
    }
}
