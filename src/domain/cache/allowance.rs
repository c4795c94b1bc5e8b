//! The rate limit on refreshes.

use crate::support::time::Time;

/// The most unused refreshes that can be saved up, in seconds of the rate.
const SAVINGS: f64 = 0.25;

#[derive(Default)]
pub struct Allowance {
    saved: f64,
    as_of: Time,
}

impl Allowance {
    /// How many may start now, at `rate` a second.
    pub fn available(&mut self, rate: u32, now: Time) -> usize {
        let rate = f64::from(rate);
        let earned = self.saved + rate * now.since(self.as_of).as_secs_f64();
        (self.saved, self.as_of) = (earned.min((rate * SAVINGS).max(1.0)), now);
        self.saved as usize
    }

    pub fn spend(&mut self, refreshes: usize) {
        self.saved -= refreshes as f64;
    }
}
