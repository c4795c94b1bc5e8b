//! Runs the real binary through faults and floods on loopback; see `docs/reliability.md`.

mod backend;
mod bystander;
mod changes;
mod client;
mod faults;
mod fleet;
mod load;
mod memory;
mod proxy;
mod report;
mod restarts;
mod shop;
mod slow;

#[path = "../../tests/fleet/redis.rs"]
#[allow(dead_code, clippy::unwrap_used, reason = "it belongs to the fleet's tests")]
mod redis;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::process::ExitCode;
use std::time::Duration;

use clap::{Parser, ValueEnum};

use report::Report;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Bounds every wait that has no shorter limit of its own.
const STAGE_TIME: Duration = Duration::from_secs(900);

#[derive(Parser)]
struct Args {
    /// Run for about three minutes
    #[arg(long)]
    short: bool,
    /// Run only these
    stages: Vec<Stage>,
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Stage {
    Outages,
    Purges,
    Predict,
    Watch,
    Shadow,
    Fleet,
    Crashes,
    Restart,
    Small,
    Medium,
    Large,
    Slow,
}

async fn run(stage: Stage, short: bool, report: &mut Report) -> Result {
    let rounds = if short { 1 } else { 5 };
    let one_offs = |fewer| if short { fewer } else { 1_000_000 };
    match stage {
        Stage::Outages => faults::outages(rounds, report).await,
        Stage::Purges => faults::purges(40 * rounds, report).await,
        Stage::Predict => changes::predicted(80 * rounds, report).await,
        Stage::Watch => changes::watched(16 * rounds, report).await,
        Stage::Shadow => changes::shadowed(40 * rounds, report).await,
        Stage::Fleet => fleet::failovers(2 * rounds, report).await,
        Stage::Crashes => restarts::crashes(5 * rounds, report).await,
        Stage::Restart => restarts::graceful(report).await,
        Stage::Small => memory::one_offs(one_offs(200_000), 200, report).await,
        Stage::Medium => memory::one_offs(one_offs(100_000), 4096, report).await,
        Stage::Large => memory::large_bodies(400 * rounds, report).await,
        Stage::Slow => slow::clients(report).await,
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<ExitCode> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|arg| arg == "--bench") {
        return Ok(ExitCode::SUCCESS);
    }
    let args = Args::parse();
    rlimit::increase_nofile_limit(4 * slow::CLIENTS as u64)?;
    let mut report = Report::new(args.short);
    for &stage in if args.stages.is_empty() { Stage::value_variants() } else { &args.stages } {
        let outcome = tokio::time::timeout(STAGE_TIME, run(stage, args.short, &mut report)).await;
        if let Err(error) = outcome.unwrap_or_else(|late| Err(late.into())) {
            report.check(false, format!("{stage:?} did not finish: {error}"));
        }
    }
    Ok(report.exit_code())
}
