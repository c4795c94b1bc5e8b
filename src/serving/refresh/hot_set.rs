//! What is popular in a fleet: merged counts for the detector, and the hot entries for new nodes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::adapters::fleet::{Fleet, Hot};
use crate::adapters::forward::Forwarder;
use crate::domain::cache::Cache;
use crate::serving::fetch::SharedTier;
use crate::support::time::Clock;

const COUNT_PERIOD: Duration = Duration::from_millis(500);
const COUNTS_SENT: usize = 500;
/// After a longer break, the fleet's counts would look like a burst beside this node's own.
const LONGEST_BREAK: Duration = Duration::from_secs(5);
const HOT_PERIOD: Duration = Duration::from_secs(1);
const HOT_KEYS: usize = 5000;
/// Hot keys whose presence in Redis is checked each period.
const CHECKED: usize = 50;

pub struct HotSet {
    fleet: Arc<Fleet>,
    shared_tier: Arc<SharedTier>,
    cache: Arc<Cache>,
    forwarder: Arc<Forwarder>,
    clock: Clock,
    /// It has taken the fleet's hot set, or found that it can't.
    joined: AtomicBool,
}

impl HotSet {
    pub fn new(
        fleet: Arc<Fleet>,
        shared_tier: Arc<SharedTier>,
        cache: Arc<Cache>,
        forwarder: Arc<Forwarder>,
        clock: Clock,
    ) -> Self {
        Self { fleet, shared_tier, cache, forwarder, clock, joined: false.into() }
    }

    pub fn has_joined(&self) -> bool {
        self.joined.load(Relaxed)
    }

    /// Goes on for as long as it is polled.
    pub async fn run(&self) {
        tokio::join!(self.merge_counts(), self.offer_hot_set());
    }

    /// Nodes with other key settings have other hot sets.
    fn fingerprint(&self) -> u64 {
        self.forwarder.backend().planner().fingerprint()
    }

    async fn merge_counts(&self) {
        let (mut cursor, mut merged) = (None, Instant::now());
        loop {
            let own = self.cache.take_own_counts(COUNTS_SENT, self.clock.now());
            let is_after_break = merged.elapsed() > LONGEST_BREAK;
            if is_after_break {
                cursor = None;
            }
            if self.fleet.is_usable()
                && let Some(counts) = self.fleet.gossip.trade_counts(own, &mut cursor).await
            {
                self.cache.merge_counts(&counts, is_after_break, self.clock.now());
                merged = Instant::now();
            }
            sleep(COUNT_PERIOD).await;
        }
    }

    async fn offer_hot_set(&self) {
        if self.fleet.catch_up().await && self.fleet.is_usable() {
            self.take_hot_set().await;
        }
        self.joined.store(true, Relaxed);
        let (mut losses, mut turn) = (self.fleet.log.losses(), 0);
        loop {
            sleep(HOT_PERIOD).await;
            let hottest = self.cache.hottest(HOT_KEYS).into_iter();
            let hot: Vec<_> =
                hottest.map(|(key, tier, points)| Hot { key, tier, points }).collect();
            if hot.is_empty() || !self.fleet.is_usable() {
                continue;
            }
            self.fleet.gossip.offer_hot_set(&hot, self.fingerprint()).await;
            // With the log, every shared answer lost its place in it. One that is missing alone
            // is a sign that its shard was lost.
            let is_log_lost = std::mem::replace(&mut losses, self.fleet.log.losses()) != losses;
            let sample = hot.iter().cycle().skip(turn % hot.len()).take(CHECKED.min(hot.len()));
            if is_log_lost || self.write_back(sample, false).await > 1 {
                self.write_back(hot.iter(), is_log_lost).await;
            }
            turn += CHECKED;
        }
    }

    /// Shares those that Redis lacks, or `all`, and says how many that was.
    async fn write_back(&self, hot: impl Iterator<Item = &Hot>, all: bool) -> usize {
        let mut written = 0;
        for hot in hot {
            let Some(entry) = self.cache.find(&hot.key) else {
                continue;
            };
            if self.fleet.is_usable()
                && (all || self.fleet.answers.lacks(hot.key).await)
                && self.shared_tier.share(&entry).await
            {
                self.fleet.answers.count_written_back();
                written += 1;
            }
        }
        written
    }

    /// A new node starts with the static and burst entries of one that has been running.
    async fn take_hot_set(&self) {
        let mut taken = 0;
        for Hot { key, tier, points } in self.fleet.gossip.hot_set(self.fingerprint()).await {
            let Some(offer) = self.fleet.answers.look(key, false, || self.clock.now()).await else {
                break;
            };
            let Some(mut shared) = offer.shared.filter(|_| self.cache.find(&key).is_none()) else {
                continue;
            };
            shared.saved.tier = tier;
            if let Some(entry) = self.shared_tier.adopt(shared) {
                self.cache.take_over(&Arc::new(entry), points, self.clock.now());
                taken += 1;
            }
        }
        tracing::info!(entries = taken, "joined the fleet, with its hot set");
    }
}
