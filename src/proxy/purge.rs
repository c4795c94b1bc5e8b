//! Putting purges and changes in force, and clearing away what a purge has left unusable.

use std::sync::Arc;

use super::Proxy;
use crate::cache::{Event, Selector, Standing};

/// Entries removed under one hold of the policy's lock.
const BATCH: usize = 64;

impl Proxy {
    /// In force when it returns, in this process.
    pub(super) fn record(&self, event: &Event) {
        self.ledger.record(event, self.clock.now());
        if let Some(folder) = &self.folder {
            folder.journal.note(event);
        }
    }

    /// In force when it returns, even after a crash.
    pub(super) async fn announce(&self, event: Event) {
        self.record(&event);
        if let Some(folder) = self.folder.clone().filter(|folder| !folder.journal.is_flushed()) {
            let _ = tokio::task::spawn_blocking(move || folder.journal.flush()).await;
        }
    }

    /// In force at once; it then takes as long as it needs to count and free the entries.
    pub async fn purge(self: &Arc<Self>, selector: Selector, soft: bool) -> usize {
        let planner = &self.setup().planner;
        let selector = match selector {
            Selector::Target(target) => Selector::Target(planner.normalize_target(&target)),
            Selector::Prefix(prefix) => Selector::Prefix(planner.normalize_target(&prefix)),
            other => other,
        };
        self.announce(Event::Purge { selector, soft }).await;
        self.sweep(Self::clear_purged).await.unwrap_or(0)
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

    fn clear_purged(&self) -> usize {
        let now = self.clock.now();
        let mut batch = Vec::with_capacity(BATCH);
        let mut count = 0;
        for entry in self.cache.entries() {
            match self.ledger.review(&entry, now) {
                Standing::Purged => batch.push(entry),
                Standing::Stale => count += 1,
                Standing::Good | Standing::Outdated => {}
            }
            if batch.len() == BATCH {
                count += self.cache.remove(&batch);
                batch.clear();
            }
        }
        count + self.cache.remove(&batch)
    }
}
