//! Prints figures, and remembers a missed target.

use std::io::Write;
use std::process::ExitCode;

#[derive(Default)]
pub struct Report {
    missed: bool,
}

impl Report {
    pub fn line(&self, text: &str) {
        let _ = writeln!(std::io::stdout(), "{text}");
    }

    pub fn check(&mut self, met: bool, figure: &str) {
        self.missed |= !met;
        self.line(&format!("{} {figure}", if met { "ok  " } else { "MISS" }));
    }

    pub fn exit_code(&self) -> ExitCode {
        if self.missed { ExitCode::FAILURE } else { ExitCode::SUCCESS }
    }
}
