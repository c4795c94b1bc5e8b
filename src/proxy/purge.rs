//! Putting purges and changes in force, and clearing away what a purge has left unusable.

use std::sync::Arc;

use super::{Entry, Proxy};
use crate::cache::{Event, Selector, Standing};
use crate::fleet::Host;

/// Entries removed under one hold of the policy's lock.
const BATCH: usize = 64;
/// What one purge frees at once. The rest is freed as new entries need the room.
const FREED_BYTES: u64 = 16 << 20;

#[derive(serde::Serialize)]
pub struct Purged {
    /// Entries on this node.
    purged: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fleet: Option<&'static str>,
}

impl Proxy {
    /// In force when it returns, in this process; queued for the journal and the fleet.
    pub(super) fn record(&self, event: &Event) {
        match &self.fleet {
            Some(fleet) => fleet.tell(event, self),
            None => self.apply(event),
        }
    }

    /// In force when it returns, even after a crash. False if it has yet to reach the fleet.
    pub(super) async fn announce(&self, event: Event) -> bool {
        self.record(&event);
        self.flush_journal().await;
        let Some(fleet) = &self.fleet else { return true };
        let is_delivered = fleet.delivered().await;
        if !is_delivered {
            self.note_debt().await;
        }
        is_delivered
    }

    pub(super) async fn flush_journal(&self) {
        if let Some(folder) = self.folder.clone().filter(|folder| !folder.journal.is_flushed()) {
            let _ = tokio::task::spawn_blocking(move || folder.journal.flush()).await;
        }
    }

    /// In force at once; it then takes as long as it needs to count and free the entries.
    pub async fn purge(self: &Arc<Self>, selector: Selector, soft: bool) -> Purged {
        let planner = &self.setup().planner;
        let selector = match selector {
            Selector::Target(target) => Selector::Target(planner.normalize_target(&target)),
            Selector::Prefix(prefix) => {
                Selector::Prefix(planner.normalize_prefix(prefix.trim_end_matches('*')))
            }
            other => other,
        };
        // While this counts, the upkeep leaves purged entries alone.
        let _counting = self.purging.read().await;
        let is_delivered = self.announce(Event::Purge { selector, soft }).await;
        let fleet = self.fleet.as_ref().map(|_| if is_delivered { "delivered" } else { "pending" });
        Purged { purged: self.sweep(Self::clear_purged).await.unwrap_or(0), fleet }
    }

    /// Runs a pass over the entries off the threads that serve, one pass at a time.
    pub(super) async fn sweep<T: Send + 'static>(
        self: &Arc<Self>,
        pass: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Option<T> {
        let (proxy, turn) = (self.clone(), self.sweeping.clone().lock_owned().await);
        let passing = tokio::task::spawn_blocking(move || (pass(&proxy), turn).0);
        passing.await.ok()
    }

    /// Every entry, for a pass that may share its core with a serving thread and so gives way often.
    pub(super) fn each_entry(&self) -> impl Iterator<Item = Arc<Entry>> + '_ {
        self.cache.entries().enumerate().map(|(place, entry)| {
            if place % BATCH == BATCH - 1 {
                std::thread::yield_now();
            }
            entry
        })
    }

    pub(super) fn clear_purged(&self) -> usize {
        let now = self.clock.now();
        let (mut stale, mut removed, mut bytes) = (0, 0, 0);
        let mut purged = self.each_entry().filter(|entry| {
            let standing = self.ledger.review(entry, now);
            stale += usize::from(standing == Standing::Stale);
            standing == Standing::Purged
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
