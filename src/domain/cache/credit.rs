//! Hits pay for refreshes, so that the backend never has more to do than with no cache.
//!
//! A refresh costs one search, and no hit earns more than one. So over any stretch of time there are
//! no more refreshes than hits, beyond what was saved up at its start. The first hit after a refresh
//! earns that refresh back, and any other hit earns an eighth of one. That bounds the refreshes
//! which nobody uses.

/// Credit is kept in eighths.
const SEARCH: i64 = 8;
const MOST_SAVED: i64 = 20 * SEARCH;
/// Only the hottest keys may spend this, so that many cooler ones can't keep them from being fresh.
const RESERVE: i64 = 5 * SEARCH;

pub struct Credit(i64);

impl Default for Credit {
    fn default() -> Self {
        Self(MOST_SAVED)
    }
}

impl Credit {
    pub fn earn(&mut self, hits: u32, uses_refresh: bool) {
        let refund = if uses_refresh { SEARCH - 1 } else { 0 };
        self.0 = (self.0 + i64::from(hits) + refund).min(MOST_SAVED);
    }

    /// How many refreshes it can pay for.
    pub fn available(&self, is_hot: bool) -> usize {
        let reserve = if is_hot { 0 } else { RESERVE };
        ((self.0 - reserve) / SEARCH).max(0) as usize
    }

    pub fn spend(&mut self) {
        self.0 -= SEARCH;
    }
}
