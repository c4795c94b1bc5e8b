//! A node's work for its fleet between requests: the log, merged counts, and the hot set.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Proxy;
use crate::cache::{Event, Stamp};
use crate::fleet::{Fleet, Host, Hot};
use crate::time::Time;

const COUNT_PERIOD: Duration = Duration::from_millis(500);
const COUNTS_SENT: usize = 500;
/// After a longer break, the fleet's counts would look like a burst beside this node's own.
const LONGEST_BREAK: Duration = Duration::from_secs(5);
const DEBT_PERIOD: Duration = Duration::from_secs(1);
const HOT_PERIOD: Duration = Duration::from_secs(1);
const HOT_KEYS: usize = 5000;
/// Hot keys whose presence in Redis is checked each period.
const CHECKED: usize = 50;

impl Host for Proxy {
    fn now(&self) -> Time {
        self.clock.now()
    }

    fn stamp(&self) -> Stamp {
        self.ledger.stamp()
    }

    fn apply(&self, event: &Event) {
        self.ledger.record(event, self.clock.now());
        if let Some(folder) = &self.folder {
            folder.journal.note(event);
        }
    }
}

impl Proxy {
    /// Goes on while the proxy drains, since its last requests need the log too.
    pub async fn take_part(self: Arc<Self>) {
        let Some(fleet) = &self.fleet else { return };
        let settling = async {
            loop {
                sleep(DEBT_PERIOD).await;
                self.note_debt().await;
            }
        };
        let log = fleet.follow(&*self);
        tokio::join!(log, settling, self.merge_counts(fleet), self.tend_hot_set(fleet));
    }

    async fn merge_counts(&self, fleet: &Fleet) {
        let (mut cursor, mut merged) = (None, Instant::now());
        loop {
            let own = self.cache.take_own_counts(COUNTS_SENT, self.clock.now());
            let is_after_break = merged.elapsed() > LONGEST_BREAK;
            if is_after_break {
                cursor = None;
            }
            if fleet.is_usable()
                && let Some(counts) = fleet.trade_counts(own, &mut cursor).await
            {
                self.cache.merge_counts(&counts, is_after_break, self.clock.now());
                merged = Instant::now();
            }
            sleep(COUNT_PERIOD).await;
        }
    }

    async fn tend_hot_set(&self, fleet: &Fleet) {
        if fleet.catch_up().await && fleet.is_usable() {
            self.take_hot_set(fleet).await;
        }
        self.joined.store(true, Relaxed);
        let (mut losses, mut turn) = (fleet.losses(), 0);
        loop {
            sleep(HOT_PERIOD).await;
            let hottest = self.cache.hottest(HOT_KEYS).into_iter();
            let hot: Vec<_> =
                hottest.map(|(key, tier, points)| Hot { key, tier, points }).collect();
            if hot.is_empty() || !fleet.is_usable() {
                continue;
            }
            fleet.offer_hot_set(&hot, self.setup().planner.fingerprint()).await;
            // With the log, every shared answer lost its place in it. One that is missing alone
            // is a sign that its shard was lost.
            let is_log_lost = std::mem::replace(&mut losses, fleet.losses()) != losses;
            let sample = hot.iter().cycle().skip(turn % hot.len()).take(CHECKED.min(hot.len()));
            if is_log_lost || self.write_back(fleet, sample, false).await > 1 {
                self.write_back(fleet, hot.iter(), is_log_lost).await;
            }
            turn += CHECKED;
        }
    }

    /// Shares those that Redis lacks, or `all`, and says how many that was.
    async fn write_back(&self, fleet: &Fleet, hot: impl Iterator<Item = &Hot>, all: bool) -> usize {
        let mut written = 0;
        for hot in hot {
            let Some(entry) =
                self.cache.find(&hot.key).filter(|entry| self.clock.now() < entry.expires())
            else {
                continue;
            };
            if fleet.is_usable()
                && (all || fleet.lacks(hot.key).await)
                && self.share(fleet, &entry).await
            {
                fleet.count_written_back();
                written += 1;
            }
        }
        written
    }

    /// A new node starts with the static and burst entries of one that has been running.
    async fn take_hot_set(&self, fleet: &Fleet) {
        let mut taken = 0;
        for Hot { key, tier, points } in fleet.hot_set(self.setup().planner.fingerprint()).await {
            let Some(offer) = fleet.look(key, false, || self.clock.now()).await else { break };
            let Some(mut shared) = offer.shared.filter(|_| self.cache.find(&key).is_none()) else {
                continue;
            };
            shared.saved.tier = tier;
            if let Some(entry) = self.adopt(fleet, shared) {
                self.cache.take_over(&Arc::new(entry), points, self.clock.now());
                taken += 1;
            }
        }
        tracing::info!(entries = taken, "joined the fleet, with its hot set");
    }
}
