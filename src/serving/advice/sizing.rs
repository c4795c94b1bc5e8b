//! Whether the cache is too small or far too large, from a sample of the keys that it stored.

use std::time::Duration;

use foldhash::HashMap;

use super::item::{Item, Situation};
use crate::domain::cache::{Entry, Stamp};
use crate::support::time::Time;
use crate::support::units::size;

const MOST_KEYS: usize = 4096;
const EVICTIONS_NEEDED: u64 = 20;
const SHARE_NEEDED: f64 = 0.05;
const SEARCHES_NEEDED: u64 = 500;
/// Memory is taken only as it is used, so a small budget wastes nothing.
const LEAST_ADVISED: u64 = 256 << 20;

struct Stored {
    until: Time,
    stamp: Stamp,
    weight: u64,
}

#[derive(Default)]
pub struct Sizing {
    /// Only keys whose hashes end in `level` zero bits, so each stands for two to that power.
    sample: HashMap<u64, Stored>,
    level: u32,
    /// Misses on an answer that would still have been good, as sampled and as estimated.
    seen: u64,
    evicted: u64,
    next_pruning: Time,
    /// The most bytes that were fresh at once.
    needed: u64,
    fresh: u64,
}

impl Sizing {
    pub fn note(
        &mut self,
        entry: &Entry,
        was_absent: bool,
        is_untouched: impl Fn(Stamp) -> bool,
        ttl: Duration,
        now: Time,
    ) {
        let id = entry.key.short();
        if id.trailing_zeros() < self.level {
            return;
        }
        if self.sample.len() >= MOST_KEYS || now >= self.next_pruning {
            self.prune(now);
            self.next_pruning = now + ttl / 4;
        }
        let stored =
            Stored { until: entry.expires(), stamp: entry.value.stamp(), weight: entry.weight() };
        self.fresh += stored.weight;
        if let Some(before) = self.sample.insert(id, stored) {
            self.fresh -= before.weight;
            if was_absent && now < before.until && is_untouched(before.stamp) {
                self.seen += 1;
                self.evicted += 1 << self.level;
            }
        }
        self.needed = self.needed.max(self.fresh << self.level);
    }

    fn prune(&mut self, now: Time) {
        self.sample.retain(|_, sampled| now < sampled.until);
        if self.sample.len() > MOST_KEYS * 3 / 4 {
            self.level = (self.level + 1).min(20);
            self.sample.retain(|id, _| id.trailing_zeros() >= self.level);
        } else if self.sample.is_empty() {
            self.level = 0;
        }
        self.fresh = self.sample.values().map(|sampled| sampled.weight).sum();
    }

    pub fn advise(&self, situation: &Situation) -> Option<Item> {
        let (memory, share) = (situation.settings.memory as u64, situation.share(self.evicted));
        let show = |bytes: u64| size::show(bytes.next_power_of_two() as usize);
        if self.seen >= EVICTIONS_NEEDED && share >= SHARE_NEEDED && situation.used * 2 > memory {
            let wanted = show((self.needed + self.needed / 4).max(memory + memory / 2));
            let message = format!(
                "About {} missed because their answer had been evicted. {wanted} would hold all that are fresh at once; it needs a restart.",
                situation.of_searches(self.evicted)
            );
            return Some(Item::new("memory", share, message).set("memory", wanted));
        }
        let enough = (situation.used * 8).max(LEAST_ADVISED);
        let has_settled = situation.watched_for >= 2 * situation.settings.ttl
            && situation.searches >= SEARCHES_NEEDED;
        (has_settled && enough * 4 <= memory).then(|| {
            let message = format!(
                "After {} searches the cache holds {} of its {}. {} is ample, and leaves the rest to other programs; it needs a restart.",
                situation.searches,
                bytesize::ByteSize(situation.used),
                size::show(situation.settings.memory),
                show(enough)
            );
            Item::new("memory", 0.0, message).set("memory", show(enough))
        })
    }
}
