//! Prints each figure beside its target, and remembers a miss.

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use crate::Result;
use crate::load::Tally;
use crate::proxy::{MEMORY, Proxy};

const MOST_RESIDENT: usize = MEMORY / 4 * 5 + (128 << 20);

pub struct Report {
    pub most_p99: Duration,
    most_resident: usize,
    missed: bool,
}

impl Report {
    /// A short run may share its machine, so it only checks that nobody is held up for long. Work
    /// then also piles up, and the allocator's peak with it.
    pub fn new(is_short: bool) -> Self {
        let (millis, slack) = if is_short { (2000, MEMORY / 2) } else { (50, 0) };
        let (most_p99, most_resident) = (Duration::from_millis(millis), MOST_RESIDENT + slack);
        Self { most_p99, most_resident, missed: false }
    }

    pub fn check(&mut self, met: bool, figure: String) {
        self.missed |= !met;
        let _ = writeln!(std::io::stdout(), "{} {figure}", if met { "ok  " } else { "MISS" });
    }

    /// For a load in which a request may fail.
    pub fn none_wrong(&mut self, what: &str, tally: &Tally) {
        self.check(tally.wrong == 0 && tally.right > 0, format!("{what}: {tally}; want 0 wrong"));
    }

    pub fn all_right(&mut self, what: &str, tally: &Tally) {
        let met = tally.wrong + tally.failed == 0 && tally.right > 0;
        self.check(met, format!("{what}: {tally}; want 0 wrong, 0 failed"));
    }

    /// Shows that a stage has used what it is meant to test.
    pub fn some(&mut self, what: &str, stats: &serde_json::Value, pointers: &[&str]) {
        for pointer in pointers {
            let count = stats.pointer(pointer).and_then(|count| count.as_u64()).unwrap_or(0);
            self.check(count > 0, format!("{what}: {pointer} is {count}; want some"));
        }
    }

    pub fn peak(&mut self, what: &str, proxy: &Proxy) -> Result {
        self.peak_within(self.most_resident, what, proxy)
    }

    pub fn peak_within(&mut self, most: usize, what: &str, proxy: &Proxy) -> Result {
        let bytes = proxy.peak()?;
        let [peak, bound] = [bytes, most].map(|bytes| bytes as f64 / f64::from(1 << 20));
        self.check(bytes <= most, format!("{what}: peak {peak:.1} MiB; want at most {bound:.0}"));
        Ok(())
    }

    pub fn exit_code(&self) -> ExitCode {
        if self.missed { ExitCode::FAILURE } else { ExitCode::SUCCESS }
    }
}
