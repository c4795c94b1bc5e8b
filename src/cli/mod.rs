//! The command line: one file a subcommand.

mod advise;
mod analyze;
mod cgroup;
mod check;
mod client;
#[cfg(feature = "demo")]
mod demo;
mod explain;
mod learn;
mod logging;
mod logs;
pub mod node;
mod purge;
mod replay;
mod serve;
pub mod services;
mod settings;
mod stats;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::config::ConfigError;

#[derive(Parser)]
#[command(name = "rafaga", version, about, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a search engine, the proxy before it, and traffic to watch
    #[cfg(feature = "demo")]
    Demo(demo::Args),
    /// Run the proxy in front of a backend
    Serve(settings::Args),
    /// Validate the settings, and print those in force
    Check(settings::Args),
    /// Show a running proxy's counters
    Stats(stats::Args),
    /// Show the settings that a running proxy's traffic calls for
    Advise(advise::Args),
    /// Drop entries from a running proxy
    Purge(purge::Args),
    /// Show how a running proxy would key and treat a request
    Explain(explain::Args),
    /// Replay logs in virtual time: what would a cache save, and at what size?
    Replay(replay::Args),
    /// Write a preload list for the static tier, from logs
    Learn(learn::Args),
    /// Describe the searches in logs, and what a cache could make of them
    Analyze(analyze::Args),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// Wrong usage or settings.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Other(String),
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self::Usage(error.to_string())
    }
}

/// Runs the `rafaga` command with this process's arguments.
pub fn run() -> ExitCode {
    let outcome = match Cli::parse().command {
        #[cfg(feature = "demo")]
        Command::Demo(args) => demo::run(args),
        Command::Serve(args) => serve::run(&args),
        Command::Check(args) => check::run(&args),
        Command::Stats(args) => stats::run(&args),
        Command::Advise(args) => advise::run(&args),
        Command::Purge(args) => purge::run(&args),
        Command::Explain(args) => explain::run(args),
        Command::Replay(args) => replay::run(&args),
        Command::Learn(args) => learn::run(&args),
        Command::Analyze(args) => analyze::run(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rafaga", &mut script);
            print(&String::from_utf8_lossy(&script))
        }
    };
    let Err(failure) = outcome else { return ExitCode::SUCCESS };
    warn(&failure);
    ExitCode::from(if matches!(failure, Failure::Usage(_)) { 2 } else { 1 })
}

/// Writes to standard output. A reader that has had enough, as `head` has, is no failure.
fn print(text: &str) -> Result<(), Failure> {
    let mut output = std::io::stdout().lock();
    match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Failure::Other(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}

fn warn(message: &dyn std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "rafaga: {message}");
}

/// With one thread, the runtime has no work to steal and nobody to wake.
fn runtime(threads: Option<usize>) -> Result<tokio::runtime::Runtime, Failure> {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let threads = threads.unwrap_or_else(cores);
    let mut builder = match threads {
        1 => tokio::runtime::Builder::new_current_thread(),
        _ => tokio::runtime::Builder::new_multi_thread(),
    };
    // What blocks here is computation, so more threads would only hold more memory.
    builder.worker_threads(threads).max_blocking_threads(threads + 6).enable_all();
    builder.build().map_err(|error| Failure::Other(format!("cannot start threads: {error}")))
}
