//! Which answers give up their plain form when memory is short, and which get it back.
//!
//! An entry is warm while it holds a plain form that its gzipped one could stand in for. Requests
//! add to an entry's heat. A hand goes round the store and halves each heat, and a warm entry that
//! it finds with none is cold. The hand moves only while the cache is nearly full.
//!
//! Compressing costs more than the rest of a miss, and more room is worth nothing to keys that
//! never come back. So only repeated requests earn the credit that cooling spends.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::policy::Policy;
use super::store::SHARDS;
use super::{Cache, Entry, Forms, Record, allocated};
use crate::support::time::Time;

/// The part of the budget that warm entries keep, however full the cache is.
const WARM_PART: u64 = 8;
/// Cooling starts this part of the budget before eviction does.
const HEADROOM_PART: u64 = 32;
/// With this many entries for each repeated request, cooling keeps up if one request in five is one.
const CREDIT_A_REPEAT: u32 = 4;
const MOST_CREDIT: u32 = 4096;
/// The heat at which an entry gets its plain form back in a cache that is short of room.
const HOT: u32 = 3;
/// The entries after which one sweep of the hand ends.
const LONGEST_SWEEP: usize = 1 << 15;

#[derive(Default)]
pub struct Cooling {
    /// How many entries may be cooled.
    credit: u32,
    /// The shard that is looked at next.
    hand: usize,
}

impl Cooling {
    pub fn earn(&mut self, repeats: u32) {
        let earned = repeats.saturating_mul(CREDIT_A_REPEAT);
        self.credit = self.credit.saturating_add(earned).min(MOST_CREDIT);
    }

    fn advance(&mut self) -> usize {
        self.hand = (self.hand + 1) % SHARDS;
        self.hand
    }
}

impl<V> Entry<V> {
    pub(super) fn add_heat(&self, requests: u32) {
        let requests = u8::try_from(requests).unwrap_or(u8::MAX);
        self.heat.store(self.heat.load(Relaxed).saturating_add(requests), Relaxed);
    }

    /// Gives the heat that it had. A request that is counted meanwhile may be lost, at little cost.
    fn halve_heat(&self) -> u8 {
        let heat = self.heat.load(Relaxed);
        if heat > 0 {
            self.heat.store(heat / 2, Relaxed);
        }
        heat
    }
}

impl<V> Policy<V> {
    fn needs_cooling(&self) -> bool {
        let budget = self.settings.budget;
        self.cooling.credit > 0
            && self.tiers.total().bytes > budget - budget / HEADROOM_PART
            && self.tiers.warm_bytes > budget / WARM_PART
    }
}

impl Cache<Record> {
    /// Moves the hand once round at most, while room is needed, and gives each shard's cold entries.
    pub fn sweep_for_cold(&self, now: Time) -> impl Iterator<Item = Vec<Arc<Entry>>> + '_ {
        let mut passed = 0;
        (0..SHARDS).map_while(move |_| {
            let mut policy = self.caught_up(now);
            let goes_on = passed < LONGEST_SWEEP && policy.needs_cooling();
            let shard = goes_on.then(|| policy.cooling.advance())?;
            drop(policy);
            Some(self.store.pick(shard, |entry| {
                passed += 1;
                entry.halve_heat() == 0 && entry.is_warm
            }))
        })
    }

    /// Takes the credit for cooling one entry, if room is still needed.
    pub fn claim_cooling(&self) -> bool {
        let mut policy = self.policy.lock();
        let is_needed = policy.needs_cooling();
        policy.cooling.credit -= u32::from(is_needed);
        is_needed
    }

    /// Gives `old` a body that is no larger, unless it has been replaced or removed. Nobody asked
    /// for it, so it keeps its place in every order.
    pub fn cool(&self, old: &Entry, body: Forms, now: Time) {
        let record = Record { body, ..old.value.clone() };
        let mut policy = self.caught_up(now);
        if old.is_resident() && record.weight() as u64 <= old.weight() {
            policy.tiers.exchange(old, Arc::new(old.amended(record)));
        }
    }

    /// Whether an entry should keep the plain form that was made for a request. Hot entries evict
    /// others for it only within the warm part, since a miss costs far more than a cold hit.
    pub fn may_warm(&self, entry: &Entry) -> bool {
        let heat =
            u32::from(entry.heat.load(Relaxed)).saturating_add(entry.uncounted.load(Relaxed));
        let policy = self.policy.lock();
        let budget = policy.settings.budget;
        // Half of the headroom is left for new answers, which would otherwise evict at once.
        let room = (budget - budget / HEADROOM_PART / 2).saturating_sub(policy.tiers.total().bytes);
        let fits = allocated(entry.value.body.size()) as u64 <= room;
        let has_share = policy.tiers.warm_bytes < budget / WARM_PART + budget / HEADROOM_PART;
        if heat >= HOT { fits || has_share } else { fits && policy.has_room() }
    }
}

#[cfg(test)]
mod tests;
