//! The command line.

use std::path::PathBuf;

use clap::{Parser, ValueEnum, value_parser};

use crate::engine::EngineName;
use crate::stock::Mix;

const STANDARD_EVERY: u32 = 50;

/// Searches a changing shop through the proxy. Exits with 1 if a target is missed, 2 on an error.
#[derive(Parser)]
#[command(name = "shop")]
pub struct Args {
    #[arg(default_value = "freshness")]
    pub work: Work,
    /// [default: typesense if TYPESENSE_URL is set, or else meilisearch]
    #[arg(long)]
    pub engine: Option<EngineName>,
    /// Values of writes.action [default: all; with --short, not ignore; for cpu, predict]
    #[arg(long, value_delimiter = ',')]
    modes: Vec<Mode>,
    /// Each gives another shop and other traffic [default: 1,2,3; with --short or for cpu, 1]
    #[arg(long, value_delimiter = ',')]
    seeds: Vec<u64>,
    /// One request in N is a write
    #[arg(long, value_name = "N", default_value_t = STANDARD_EVERY, value_parser = value_parser!(u32).range(2..))]
    pub every: u32,
    /// Gather N writes, and send them by the engine's batch routes
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=250))]
    pub batch: u32,
    /// What the writes do
    #[arg(long, default_value = "standard")]
    pub mix: Mix,
    /// Searches in a run, of which a quarter warm up [default: 15000; with --short, 3000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(4..))]
    searches: Option<u32>,
    /// A setting for the proxy; repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// Run the proxy with --watch
    #[arg(long)]
    pub watch: bool,
    /// Run for under a minute
    #[arg(long)]
    pub short: bool,
    /// Print the first N searches with another page, and N with other counts, with the last writes
    #[arg(long, value_name = "N", num_args = 0..=1, default_value_t = 0, default_missing_value = "3")]
    pub differences: usize,
    /// A Debian Packages file [default: what `apt-cache dumpavail` prints]
    #[arg(long, value_name = "FILE")]
    pub packages: Option<PathBuf>,
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Work {
    /// Count hits, and answers that differ from the engine's
    Freshness,
    /// Compare the CPU of a hit with and without 100 writes a second; needs wrk and Linux
    Cpu,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Mode {
    Invalidate,
    Predict,
    Ignore,
}

impl Args {
    pub fn modes(&self) -> &[Mode] {
        match self.work {
            _ if !self.modes.is_empty() => &self.modes,
            Work::Cpu => &[Mode::Predict],
            Work::Freshness if self.short => &[Mode::Invalidate, Mode::Predict],
            Work::Freshness => Mode::value_variants(),
        }
    }

    pub fn seeds(&self) -> &[u64] {
        match self.work {
            _ if !self.seeds.is_empty() => &self.seeds,
            Work::Freshness if !self.short => &[1, 2, 3],
            _ => &[1],
        }
    }

    pub fn searches(&self) -> u32 {
        self.searches.unwrap_or(if self.short { 3000 } else { 15_000 })
    }

    /// Whether this is the traffic for which the targets of `predict` are stated.
    pub fn is_standard(&self) -> bool {
        (self.every, self.batch, self.mix, self.searches)
            == (STANDARD_EVERY, 1, Mix::Standard, None)
    }
}

/// A choice as the command line spells it.
pub fn label(choice: impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
