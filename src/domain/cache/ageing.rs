//! How fast popularity fades: slowly while scores predict requests, faster when they stop.
//!
//! A key with s points after h steps should be asked for every h/s steps. Under steady traffic its
//! waits, in that unit, are exponential with a mean of one. When popularity moves, the keys that
//! are asked for come back sooner than their scores say, and each such wait speeds up the halving.

/// Repeated requests between two halvings at the slowest, in units of the capacity.
const CAPACITIES_PER_HALVING: f64 = 30.0;
const MOST_DOUBLINGS: f64 = 3.0;
/// A lower score is mostly luck, and predicts nothing.
const TELLING_POINTS: f64 = 3.0;
/// The mean of such a wait when it is cut off at one, 1 − 1/e. Long ones must not outweigh the rest.
const STEADY_WAIT: f64 = 0.63;
/// Doublings lost in a capacity of requests, so that haste ends even if no key tells anything.
const CALMING: f64 = 0.01;

#[derive(Default)]
pub struct Ageing {
    /// Halvings so far.
    pub eras: f64,
    /// The score of a key that has risen at every step. A restart begins at zero, which makes no haste.
    full_score: f64,
    last_step: f64,
    /// Of the pace of halving.
    doublings: f64,
}

impl Ageing {
    /// Learns from a key with `points` that comes back after `steps`.
    pub fn observe(&mut self, points: f64, steps: f64, capacity: f64) {
        if points >= TELLING_POINTS {
            let wait = (steps * points / self.full_score).min(1.0);
            self.hasten((STEADY_WAIT - wait) / capacity);
        }
    }

    /// Counts repeated requests at `step`. One-off keys don't come here, so no flood of them can
    /// erase what was learnt.
    pub fn pass(&mut self, capacities: f64, step: f64) {
        self.full_score += (step - std::mem::replace(&mut self.last_step, step)).clamp(0.0, 1.0);
        self.hasten(-CALMING * capacities);
        let before = self.eras as u64;
        self.eras += capacities / CAPACITIES_PER_HALVING * self.doublings.exp2();
        if self.eras as u64 != before {
            self.full_score /= ((self.eras as u64 - before) as f64).exp2();
        }
    }

    fn hasten(&mut self, doublings: f64) {
        self.doublings = (self.doublings + doublings).clamp(0.0, MOST_DOUBLINGS);
    }
}
