//! A shop whose index changes while it is searched: `cargo bench --bench shop -- --help`.
//!
//! It runs the real binary in front of a real engine, which `TYPESENSE_URL` and
//! `TYPESENSE_API_KEY`, or `MEILISEARCH_URL` and `MEILISEARCH_API_KEY`, name. It replaces that
//! engine's index `rafaga_shop`.

mod args;
mod cpu;
mod differences;
mod engine;
mod freshness;
mod link;
mod meilisearch;
mod packages;
mod proxy;
mod report;
mod searches;
mod stock;
#[path = "../../tests/support/mod.rs"]
mod support;
mod targets;
mod typesense;
mod wrk;

use std::process::ExitCode;

use clap::Parser;

use args::{Args, Work};
use link::Link;
use report::Report;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

async fn run(args: &Args, report: &mut Report) -> Result {
    let backend = Link::from_env(args.engine)?;
    let packages = packages::read(args.packages.as_deref())?;
    backend.await_health().await?;
    match args.work {
        Work::Freshness => freshness::compare(args, &backend, &packages, report).await,
        Work::Cpu => cpu::compare(args, &backend, &packages, report).await,
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|arg| arg == "--bench") {
        return ExitCode::SUCCESS;
    }
    let mut report = Report::default();
    match run(&Args::parse(), &mut report).await {
        Ok(()) => report.exit_code(),
        Err(error) => {
            eprintln!("shop: {error}");
            ExitCode::from(2)
        }
    }
}
