//! Lasting popularity, for many more keys than the cache holds.
//!
//! With c the capacity in entries, a key's score rises by one at most once a step of c/5
//! requests, so a flurry counts once; and all scores halve as [`Ageing`] says. Keys are kept as
//! fingerprints in a table of fixed size, and halving is applied when a score is read, so no
//! operation touches more than one cache line.

use std::time::Duration;

use super::ageing::Ageing;
use crate::domain::query::Key;
use crate::support::time::{Time, millis};

const WAYS: usize = 8;
const TICKS_PER_STEP: u32 = 8;
const STEPS_PER_CAPACITY: f64 = 5.0;
/// On a quiet site the clock makes the steps: quickly while the cache has room to spare.
const STEP_WITH_ROOM: Duration = Duration::from_secs(15);
const STEP_WHEN_FULL: Duration = Duration::from_secs(3600);

/// Scores are kept in quarters.
const ONE: u32 = 4;
const SCORE_BITS: u32 = 12;
const ERA_BITS: u32 = 6;
const TICK_BITS: u32 = 20;
const REQUEST_BITS: u32 = 4;
const PRINT_BITS: u32 = 22;

const fn mask(bits: u32) -> u32 {
    (1 << bits) - 1
}

#[derive(Clone, Copy, Default)]
struct Slot {
    print: u32,
    requests: u32,
    score: u32,
    /// The last halving that the counts have had, and the tick at which the score last rose.
    /// Both wrap around.
    era: u32,
    tick: u32,
}

impl Slot {
    fn unpack(mut word: u64) -> Self {
        let mut take = |bits| {
            let field = word as u32 & mask(bits);
            word >>= bits;
            field
        };
        Self {
            print: take(PRINT_BITS),
            requests: take(REQUEST_BITS),
            score: take(SCORE_BITS),
            era: take(ERA_BITS),
            tick: take(TICK_BITS),
        }
    }

    fn pack(self) -> u64 {
        let fields = [
            (self.tick, TICK_BITS),
            (self.era, ERA_BITS),
            (self.score, SCORE_BITS),
            (self.requests, REQUEST_BITS),
            (self.print, PRINT_BITS),
        ];
        fields.iter().fold(0, |word, &(field, bits)| word << bits | u64::from(field & mask(bits)))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Score {
    pub points: f32,
    /// Every request, up to 15, halved as the points are: what the admission policies go by.
    pub requests: u32,
}

impl From<Slot> for Score {
    fn from(slot: Slot) -> Self {
        Self { points: slot.score as f32 / ONE as f32, requests: slot.requests }
    }
}

pub struct Popularity {
    /// Saved as it is, so the layout of a slot is part of the snapshot's format.
    pub table: Vec<u64>,
    ticks: f64,
    ageing: Ageing,
    clock: Time,
}

impl Popularity {
    pub fn new(keys: usize, now: Time) -> Self {
        Self {
            table: vec![0; keys.max(1).next_multiple_of(WAYS)],
            ticks: 0.0,
            ageing: Ageing::default(),
            clock: now,
        }
    }

    pub fn pass_time(&mut self, now: Time, has_room: bool) {
        let step = if has_room { STEP_WITH_ROOM } else { STEP_WHEN_FULL };
        let steps = millis(now.since(self.clock)) as f64 / millis(step) as f64;
        self.ticks += steps.min(1.0) * f64::from(TICKS_PER_STEP);
        self.clock = now;
    }

    /// Counts requests for `key` in a cache with room for `capacity` entries.
    pub fn count(&mut self, key: &Key, requests: u32, capacity: f64) -> Score {
        let capacities = f64::from(requests) / capacity;
        self.ticks += (capacities * STEPS_PER_CAPACITY).min(1.0) * f64::from(TICKS_PER_STEP);
        let (tick, era) = (self.ticks as u64 as u32, self.era());
        let (place, mut slot) = match self.find(key) {
            Some((place, slot)) => {
                let steps = |ticks| ticks / f64::from(TICKS_PER_STEP);
                let waited = steps(self.ticks_since(slot).into());
                self.ageing.pass(capacities, steps(self.ticks));
                if waited >= 1.0 {
                    self.ageing.observe(Score::from(slot).points.into(), waited, capacity);
                    (place, Slot { score: (slot.score + ONE).min(mask(SCORE_BITS)), tick, ..slot })
                } else {
                    (place, slot)
                }
            }
            None => {
                (self.weakest(key), Slot { print: print(key), requests: 0, score: ONE, era, tick })
            }
        };
        slot.requests = slot.requests.saturating_add(requests).min(mask(REQUEST_BITS));
        self.table[place] = slot.pack();
        slot.into()
    }

    pub fn score(&self, key: &Key) -> Score {
        self.find(key).map(|(_, slot)| slot.into()).unwrap_or_default()
    }

    /// Gives a key that is not known the score that it had elsewhere.
    pub fn adopt(&mut self, key: &Key, points: f32) {
        if self.find(key).is_none() {
            let score = ((points * ONE as f32) as u32).clamp(ONE, mask(SCORE_BITS));
            let (place, tick) = (self.weakest(key), self.ticks as u64 as u32);
            self.table[place] =
                Slot { print: print(key), requests: 2, score, era: self.era(), tick }.pack();
        }
    }

    pub fn clocks(&self) -> (f64, f64) {
        (self.ticks, self.ageing.eras)
    }

    pub fn set_clocks(&mut self, (ticks, eras): (f64, f64)) {
        if (0.0..1e15).contains(&ticks) && (0.0..1e6).contains(&eras) {
            (self.ticks, self.ageing.eras) = (ticks, eras);
        }
    }

    /// Puts the key back to the score of a newcomer.
    pub fn reset(&mut self, key: &Key) {
        if let Some((place, slot)) = self.find(key) {
            self.table[place] = Slot { score: ONE, tick: self.ticks as u64 as u32, ..slot }.pack();
        }
    }

    /// Score per byte on a scale that halving does not move, so old ranks compare with new ones.
    pub fn rank(&self, score: Score, weight: u64) -> i32 {
        let density = (score.points.max(0.125) / weight.max(1) as f32).log2();
        ((density * 256.0).round() as i32)
            .saturating_add((self.ageing.eras as i32).saturating_mul(256))
    }

    fn era(&self) -> u32 {
        self.ageing.eras as u64 as u32
    }

    /// The slot with every halving since its last applied.
    fn read(&self, place: usize) -> Slot {
        let slot = Slot::unpack(self.table[place]);
        let halvings = (self.era().wrapping_sub(slot.era) & mask(ERA_BITS)).min(SCORE_BITS);
        Slot {
            requests: slot.requests >> halvings,
            score: slot.score >> halvings,
            era: self.era(),
            ..slot
        }
    }

    fn ticks_since(&self, slot: Slot) -> u32 {
        (self.ticks as u64 as u32).wrapping_sub(slot.tick) & mask(TICK_BITS)
    }

    fn places(&self, key: &Key) -> std::ops::Range<usize> {
        let sets = (self.table.len() / WAYS) as u128;
        let first = ((u128::from(key.short()) * sets) >> 64) as usize * WAYS;
        first..first + WAYS
    }

    fn find(&self, key: &Key) -> Option<(usize, Slot)> {
        let is_own = |&place: &usize| self.table[place] as u32 & mask(PRINT_BITS) == print(key);
        self.places(key).find(is_own).map(|place| (place, self.read(place)))
    }

    /// The lowest score, and of those the one that rose longest ago.
    fn weakest(&self, key: &Key) -> usize {
        let worth = |&place: &usize| {
            let slot = self.read(place);
            (slot.print != 0, slot.score, std::cmp::Reverse(self.ticks_since(slot)))
        };
        self.places(key).min_by_key(worth).unwrap_or(0)
    }
}

/// Never zero, which marks an empty slot.
fn print(key: &Key) -> u32 {
    (key.short() as u32 & mask(PRINT_BITS)).max(1)
}
