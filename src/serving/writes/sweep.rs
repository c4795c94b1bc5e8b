//! Purges, and the passes over all entries that follow an event.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, RwLock};
use tokio::time::{Instant, sleep};

use super::invalidator::Invalidator;
use crate::adapters::fleet::Host;
use crate::domain::cache::{Cache, Stamp, Tier};
use crate::domain::engine::Planner;
use crate::domain::validity::{Cause, Event, Facts, Selector, Validity};
use crate::support::time::Clock;

/// Entries removed under one hold of the policy's lock.
const BATCH: usize = 64;
/// What one purge frees at once. The rest is freed as new entries need the room.
const FREED_BYTES: u64 = 16 << 20;
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);

#[derive(serde::Serialize)]
pub struct Purged {
    /// Entries on this node.
    purged: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fleet: Option<&'static str>,
}

pub struct Sweeper {
    cache: Arc<Cache>,
    invalidator: Arc<Invalidator>,
    clock: Clock,
    /// Shared by the purges that are counting their entries.
    counting: RwLock<()>,
    /// Held by the one pass that is running.
    turn: Arc<Mutex<()>>,
}

impl Sweeper {
    pub fn new(cache: Arc<Cache>, invalidator: Arc<Invalidator>, clock: Clock) -> Self {
        Self { cache, invalidator, clock, counting: RwLock::default(), turn: Arc::default() }
    }

    /// In force at once; it then takes as long as it needs to count and free the entries.
    ///
    /// Each selector is an event of its own, which every reader of format 1 knows.
    pub async fn purge(
        self: &Arc<Self>,
        selectors: Vec<Selector>,
        soft: bool,
        planner: &Planner,
    ) -> Purged {
        let selectors = selectors.into_iter().flat_map(|given| self.spellings(given, planner));
        let events: Vec<_> = selectors.map(|selector| Event::Purge { selector, soft }).collect();
        // While this counts, other passes leave purged entries alone.
        let _counting = self.counting.read().await;

        events.iter().for_each(|event| self.invalidator.record(event));
        let is_delivered = self.invalidator.publish().await;
        let delivery = if is_delivered { "delivered" } else { "pending" };
        let purged = self.sweep(Self::free_purged).await.unwrap_or(0);
        Purged { purged, fleet: self.invalidator.has_fleet().then_some(delivery) }
    }

    /// The selector as the nodes that are to obey it spell it.
    fn spellings(&self, selector: Selector, planner: &Planner) -> Vec<Selector> {
        match selector {
            Selector::Target(target) => {
                vec![Selector::Target(planner.targets().normalize(&target))]
            }
            Selector::Prefix(prefix) => {
                vec![Selector::Prefix(
                    planner.targets().normalize_prefix(prefix.trim_end_matches('*')),
                )]
            }
            // An older node parts tags at spaces alone, and so finds `a,` in `a, b`.
            Selector::Tag(tag) if self.invalidator.has_fleet() => {
                vec![Selector::Tag(format!("{tag},")), Selector::Tag(tag)]
            }
            other => vec![other],
        }
    }

    /// Empties the cache of this node alone: others of its fleet may still have the old settings.
    pub async fn purge_this_node(self: &Arc<Self>) {
        self.invalidator.apply(&Event::Purge { selector: Selector::All, soft: false });
        self.invalidator.flush_journal().await;
        self.sweep(Self::free_purged).await;
    }

    /// Applies new lifetimes of the tiers to the entries, where they are shorter.
    pub async fn shorten(self: &Arc<Self>, before: [Duration; 3], now: [Duration; 3]) {
        self.sweep(move |sweeper| sweeper.cache.shorten(before, now)).await;
    }

    /// Follows each event with a pass, for as long as it is polled.
    pub async fn run(self: &Arc<Self>) {
        let mut seen = Stamp::default();
        loop {
            let (stamp, began) =
                (self.invalidator.ledger.stamp_at(self.clock.now()), Instant::now());
            if std::mem::replace(&mut seen, stamp) != stamp {
                self.invalidator.flush_journal().await;
                self.sweep(Self::review_all).await;
            }
            // Under constant writes this takes a twentieth of one core at most.
            sleep(SHORTEST_PAUSE.max(began.elapsed() * 20)).await;
        }
    }

    /// Runs a pass over the entries off the threads that serve, one pass at a time.
    async fn sweep<T: Send + 'static>(
        self: &Arc<Self>,
        pass: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Option<T> {
        let (sweeper, turn) = (self.clone(), self.turn.clone().lock_owned().await);
        let passing = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            pass(&sweeper)
        });
        passing.await.ok()
    }

    /// After a write or a soft purge, has the hot entries refreshed. Frees what another node purged.
    pub fn review_all(&self) {
        let now = self.clock.now();
        let mut has_purged = false;
        for entry in self.cache.entries() {
            let facts = self.invalidator.ledger.review(&entry, now);
            let validity = Validity::of(&entry, Facts { watched_until: None, ..facts }, now);
            has_purged |= validity == Validity::Gone(Cause::Purge);
            if validity.is_gone() && facts.watched_until > Some(now) {
                // It was fresh until now, however long ago its tier's lifetime ended.
                entry.expire_by(now);
            }
            let is_due = !validity.is_fresh() && validity != Validity::Gone(Cause::Purge);
            let is_hot = entry.tier() != Tier::Dynamic;
            if is_due && is_hot && !self.invalidator.ledger.state(now).blocks(&entry.value) {
                self.cache.refresh_now(&entry, now);
            }
        }
        // A purge that is counting its entries will free them itself.
        if has_purged && self.counting.try_write().is_ok() {
            self.free_purged();
        }
    }

    /// Says how many entries were purged, softly or not.
    fn free_purged(&self) -> usize {
        let now = self.clock.now();
        let (mut stale, mut removed, mut bytes) = (0, 0, 0);
        let mut purged = self.cache.entries().filter(|entry| {
            let cause = self.invalidator.ledger.review(entry, now).cause;
            stale += usize::from(cause == Some(Cause::SoftPurge));
            cause == Some(Cause::Purge)
        });
        while let batch @ [_, ..] = &purged.by_ref().take(BATCH).collect::<Vec<_>>()[..] {
            removed += if bytes < FREED_BYTES {
                self.cache.remove(batch)
            } else {
                self.cache.retire(batch)
            };
            bytes += batch.iter().map(|entry| entry.weight()).sum::<u64>();
        }
        drop(purged);
        stale + removed
    }
}
