//! Indexes that never rest. Invalidating them at every poll would leave no hits at all.

use std::collections::{BTreeMap, BTreeSet};

/// Polls in a row with a change that make an index restless, and without one that end that.
const MOVES: u32 = 10;
const RESTS: u32 = 3;

#[derive(Default)]
struct Streak {
    moves: u32,
    rests: u32,
}

#[derive(Default)]
pub struct ChurnTracker(BTreeMap<String, Streak>);

impl ChurnTracker {
    /// Notes one poll, and gives the indexes to invalidate. A restless one is among them only when it
    /// has come to rest.
    pub fn note(&mut self, moved: BTreeSet<String>) -> Vec<String> {
        let mut invalidated = Vec::new();
        self.0.retain(|name, streak| {
            streak.rests = if moved.contains(name) { 0 } else { streak.rests + 1 };
            let is_restless = streak.moves >= MOVES;
            invalidated.extend((is_restless && streak.rests == RESTS).then(|| name.clone()));
            streak.rests == 0 || (is_restless && streak.rests < RESTS)
        });
        for name in moved {
            let streak = self.0.entry(name.clone()).or_default();
            invalidated.extend((streak.moves < MOVES).then_some(name));
            streak.moves = streak.moves.saturating_add(1);
        }
        invalidated
    }

    pub fn restless(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, streak)| streak.moves >= MOVES).map(|(name, _)| &**name)
    }
}
