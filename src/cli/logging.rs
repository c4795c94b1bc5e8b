//! Logs go to standard error through a bounded queue, so a slow reader never stalls a request.

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{LogFormat, LogSettings};

const QUEUED_LINES: usize = 4096;

/// Lines are written until the guard is dropped.
pub fn start(settings: &LogSettings) -> WorkerGuard {
    let (writer, guard) =
        NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES).finish(std::io::stderr());
    // Libraries stay at warnings: below that they print headers, and so credentials.
    let level = settings.filter();
    let filter =
        Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("rafaga", level);
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).with_target(false);
    let lines = match settings.format {
        LogFormat::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let _ = tracing_subscriber::registry().with(lines).with(filter).try_init();
    guard
}
