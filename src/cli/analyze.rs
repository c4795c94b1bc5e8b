//! `rafaga analyze`.

use std::path::PathBuf;

use super::logs::Logs;
use super::{Failure, print, warn};
use crate::offline::analyze::{Analysis, Costs, Options};
use crate::support::units::size;

#[derive(clap::Args)]
pub struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// How many queries each list shows
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
    /// Lines of a term and the bytes of its posting list; compares ways to cache terms
    #[arg(long, value_name = "FILE")]
    term_sizes: Option<PathBuf>,
    /// The memory to split between answers and terms [default: a fifth of the terms' size]
    #[arg(long, value_name = "SIZE", value_parser = size::parse, requires = "term_sizes")]
    memory: Option<usize>,
    /// The time of a query whose terms are cached, and of any other, if a cached answer takes 1
    #[arg(long, value_name = "N,N", value_parser = costs, default_value = "99,1626")]
    #[arg(requires = "term_sizes")]
    costs: Costs,
    #[command(flatten)]
    logs: Logs,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let config = args.logs.config()?;
    // A wrong name should not wait until a long log has been read.
    if let Some(path) = &args.term_sizes
        && let Err(error) = path.metadata()
    {
        return Err(Failure::Other(format!("cannot read {}: {error}", path.display())));
    }
    let mut analysis = Analysis::new(Options {
        top: args.top,
        term_sizes: args.term_sizes.as_deref(),
        memory: args.memory.map(|bytes| bytes as u64),
        costs: args.costs,
    });
    let needs_order = args.term_sizes.as_ref().map(|_| "--term-sizes");
    let summary = args.logs.read(&config, needs_order, |request| analysis.add(request))?;
    if !summary.has_times {
        warn(&"the log has no times, so no query can be told permanent, periodic or bursting");
    }
    let report = analysis.report(summary, config.engine())?;
    report.notes.iter().for_each(|note| warn(note));
    if !args.json {
        return print(&report.text());
    }
    let json = serde_json::to_string_pretty(&report);
    print(&(json.map_err(|error| Failure::Other(error.to_string()))? + "\n"))
}

fn costs(text: &str) -> Result<Costs, &'static str> {
    let cost = |text: &str| text.trim().parse().ok().filter(|cost| (0.0..1e12).contains(cost));
    let costs = text.split_once(',').and_then(|(cached, other)| cost(cached).zip(cost(other)));
    let (terms_cached, uncached) = costs.ok_or("write two numbers, as in 99,1626")?;
    Ok(Costs { terms_cached, uncached })
}
