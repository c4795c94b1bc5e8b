//! `rafaga learn`.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use http::header::ACCEPT;

use super::logs::Logs;
use super::{Failure, print, warn};
use crate::domain::engine::Planner;
use crate::offline::analyze::Census;
use crate::offline::analyze::learn::{self, Limits};

/// Each entry costs the backend a request at every start.
const USUAL_ENTRIES: usize = 1000;

#[derive(clap::Args)]
pub struct Args {
    /// The file to write, which is replaced in one step [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The most queries to list [default: 1000, within half of the `memory` setting]
    #[arg(long, value_name = "N")]
    entries: Option<NonZeroUsize>,
    /// The most memory that their entries may take
    #[arg(long, value_name = "SIZE", value_parser = super::logs::memory)]
    memory: Option<u64>,
    /// Count the requests of bursts like any others
    #[arg(long)]
    keep_bursts: bool,
    #[command(flatten)]
    logs: Logs,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let config = args.logs.config()?;
    let output = args.output.as_deref().filter(|path| *path != Path::new("-"));
    args.logs.spare("--output", output)?;
    let (entries, bytes) = match (args.entries, args.memory) {
        (None, None) => (USUAL_ENTRIES, config.memory as u64 / 2),
        (entries, bytes) => (entries.map_or(usize::MAX, usize::from), bytes.unwrap_or(u64::MAX)),
    };
    let mut census = Census::default();
    let summary = args.logs.read(&config, None, |request| _ = census.add(request))?;
    census.finish();
    let limits = Limits { entries, bytes, keeps_bursts: args.keep_bursts };
    let list = learn::list(&census, &summary, &limits);
    list.notes.iter().for_each(|note| warn(note));
    if Planner::new(config.engine()).is_in_key(&ACCEPT) && !list.text.contains("\"accept\"") {
        warn(
            &"clients that send an Accept other than */* will miss these; see normalize.ignore_headers",
        );
    }
    match output {
        None => print(&list.text),
        Some(path) if list.is_empty && path.metadata().is_ok_and(|old| old.len() > 0) => {
            Err(Failure::Other(format!("no query is worth listing, so {} is kept", path.display())))
        }
        Some(path) => replace(path, &list.text)
            .map_err(|error| Failure::Other(format!("cannot write {}: {error}", path.display()))),
    }
}

/// A proxy that reloads meanwhile reads the old list or the new one, never a part.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let old = path.metadata().ok();
    // A rename would replace a device, a pipe or a link, rather than write to it.
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return std::fs::write(path, text);
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    // Created as any file is: a temporary file's own mode would hide it from the proxy's user.
    let mut file = tempfile::Builder::new()
        .make_in(path.parent().unwrap_or(&path), |path| std::fs::File::create_new(path))?;
    if let Some(old) = old {
        file.as_file().set_permissions(old.permissions())?;
    }
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}
