//! Prints each figure beside its target, and remembers a miss.

use std::io::Write;
use std::process::ExitCode;

use crate::load::Tally;

#[derive(Default)]
pub struct Report {
    missed: bool,
}

impl Report {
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

    pub fn peak(&mut self, what: &str, bytes: usize, most: usize) {
        let [peak, bound] = [bytes, most].map(|bytes| bytes as f64 / f64::from(1 << 20));
        self.check(bytes <= most, format!("{what}: peak {peak:.1} MiB; want at most {bound:.0}"));
    }

    pub fn exit_code(&self) -> ExitCode {
        if self.missed { ExitCode::FAILURE } else { ExitCode::SUCCESS }
    }
}
