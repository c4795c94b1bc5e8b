//! How much of the cache the learnt static keys may take. It adapts, as ARC's split does.
//!
//! Two lists of evicted keys, each standing for a quarter of the budget, say what either tier
//! would gain from more room: the latest evicted for the dynamic tier, and the best ranked for the
//! static one. A miss on a listed key moves the split that tier's way. One-off keys never come
//! back, so no flood of them moves it.

use std::collections::BTreeSet;

use foldhash::HashMap;
use hashlink::LinkedHashMap;

use crate::domain::query::Key;

const FIRST_SHARE: f64 = 0.6;
const LEAST_SHARE: f64 = 0.05;
const GHOST_PART: u64 = 4;
/// A miss on a listed key moves the split by this many entries.
const STRIDE: f64 = 2.0;
/// A cache that remembers more keys than this lists only a sample, which keeps the lists small.
const UNSAMPLED_HISTORY: usize = 1 << 19;

pub struct Split {
    share: f64,
    most: f64,
    budget: u64,
    sample: u64,
    latest: LinkedHashMap<u64, u64, foldhash::fast::RandomState>,
    latest_bytes: u64,
    best: HashMap<u64, (i32, u64)>,
    best_order: BTreeSet<(i32, u64)>,
    best_bytes: u64,
}

impl Split {
    pub fn new(settings: &super::Settings) -> Self {
        let most = settings.statics.max_share;
        Self {
            share: FIRST_SHARE.min(most),
            most,
            budget: settings.budget,
            sample: settings.history.div_ceil(UNSAMPLED_HISTORY).max(1) as u64,
            latest: LinkedHashMap::default(),
            latest_bytes: 0,
            best: HashMap::default(),
            best_order: BTreeSet::new(),
            best_bytes: 0,
        }
    }

    pub fn share(&self) -> f64 {
        self.share
    }

    pub fn set_share(&mut self, share: f64) {
        self.share = share.max(LEAST_SHARE).min(self.most);
    }

    pub fn follows(&self, key: &Key) -> bool {
        key.short().is_multiple_of(self.sample)
    }

    /// `rank` is given for a key that is popular enough to be static.
    pub fn evicted(&mut self, key: &Key, weight: u64, rank: Option<i32>) {
        let (id, weight, room) = (key.short(), weight * self.sample, self.budget / GHOST_PART);
        self.forget(id);
        self.latest.insert(id, weight);
        self.latest_bytes += weight;
        while self.latest_bytes > room {
            self.latest_bytes -=
                self.latest.pop_front().map_or(self.latest_bytes, |(_, weight)| weight);
        }
        let Some(rank) = rank else { return };
        self.best.insert(id, (rank, weight));
        self.best_order.insert((rank, id));
        self.best_bytes += weight;
        while self.best_bytes > room {
            let worst = self.best_order.pop_first().and_then(|(_, id)| self.best.remove(&id));
            self.best_bytes -= worst.map_or(self.best_bytes, |(_, weight)| weight);
        }
    }

    /// True if the static share has shrunk.
    pub fn missed(&mut self, key: &Key) -> bool {
        let (latest, best) = self.forget(key.short());
        if latest == best {
            return false;
        }
        // The same stride for any size, since it is hits that count, and the lists hold equal bytes.
        let mean = self.latest_bytes as f64 / self.latest.len().max(1) as f64;
        let stride = STRIDE * mean / self.budget as f64;
        self.set_share(if best { self.share + stride } else { self.share - stride });
        latest
    }

    /// Whether it was among the latest, and among the best.
    fn forget(&mut self, id: u64) -> (bool, bool) {
        let latest = self.latest.remove(&id).inspect(|weight| self.latest_bytes -= weight);
        let best = self.best.remove(&id).inspect(|&(rank, weight)| {
            self.best_order.remove(&(rank, id));
            self.best_bytes -= weight;
        });
        (latest.is_some(), best.is_some())
    }
}
