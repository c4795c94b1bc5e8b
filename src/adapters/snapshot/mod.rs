//! State on disk: a snapshot of the cache, and a journal of the purges and writes since.
//!
//! The invariant: a snapshot's answers are used only if its journal is there and whole. So when
//! an event can't be written down, removing the journal keeps it in force.

mod file;
mod journal;

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

pub use file::{Header, Piece, Reader, Writer};
pub use journal::{Journal, parse as parse_journal};

use crate::support::units::{Invalid, require, span};

const SNAPSHOT: &str = "snapshot";
const UNFINISHED: &str = "snapshot.part";
/// An empty file, there while a purge or a write has yet to reach the fleet.
const UNDELIVERED: &str = "undelivered";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub dir: Option<PathBuf>,
    #[serde(with = "span")]
    pub interval: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { dir: None, interval: Duration::from_secs(300) }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), Invalid> {
        require(
            self.interval >= Duration::from_millis(10),
            "state.interval",
            "must be at least 10ms",
        )
    }
}

/// A state folder, which one process has to itself.
pub struct Folder {
    path: PathBuf,
    pub journal: Journal,
    has_undelivered: AtomicBool,
    noting: Mutex<()>,
    lock: File,
}

impl Folder {
    pub fn open(path: &Path) -> Result<Self, String> {
        let cannot = |cause: &dyn std::fmt::Display| {
            format!("cannot use the state folder {}: {cause}", path.display())
        };
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(path)
            .map_err(|error| cannot(&error))?;
        // The folder itself is locked, which takes no room on a full disk.
        let lock = File::open(path).map_err(|error| cannot(&error))?;
        lock.try_lock().map_err(|error| match error {
            fs::TryLockError::WouldBlock => cannot(&"another rafaga is using it"),
            fs::TryLockError::Error(error) => cannot(&error),
        })?;
        let _ = fs::remove_file(path.join(UNFINISHED));
        let (has_undelivered, noting) = (path.join(UNDELIVERED).exists().into(), Mutex::default());
        Ok(Self {
            path: path.to_owned(),
            journal: Journal::new(path),
            has_undelivered,
            noting,
            lock,
        })
    }

    pub fn has_undelivered(&self) -> bool {
        self.has_undelivered.load(SeqCst)
    }

    /// `has_any` is asked under a lock, so that an older answer can't undo a newer one.
    pub fn note_undelivered(&self, has_any: impl FnOnce() -> bool) {
        let (_noting, path) = (self.noting.lock(), self.path.join(UNDELIVERED));
        let has_any = has_any();
        let noted = match (self.has_undelivered.swap(has_any, SeqCst), has_any) {
            (false, true) => create(&path).and_then(|_| self.lock.sync_all()),
            (true, false) => fs::remove_file(&path),
            _ => Ok(()),
        };
        if let Err(error) = noted {
            tracing::warn!("cannot change {}: {error}", path.display());
        }
    }

    pub fn snapshot_path(&self) -> PathBuf {
        self.path.join(SNAPSHOT)
    }

    /// Writes a snapshot through `fill`, and puts it in the old one's place only once it is whole
    /// and on the disk. Events from the start of this call on count against it.
    pub fn save(
        &self,
        header: &Header,
        fill: impl FnOnce(&mut Writer) -> io::Result<()>,
    ) -> io::Result<()> {
        let unfinished = self.path.join(UNFINISHED);
        let write = || {
            self.journal.begin(header.generation)?;
            let mut writer = Writer::new(create(&unfinished)?, header)?;
            fill(&mut writer)?;
            writer.finish()?;
            fs::rename(&unfinished, self.snapshot_path())
        };
        let written = write();
        if written.is_err() {
            let _ = fs::remove_file(&unfinished);
        }
        // If a power cut undoes the rename, the old snapshot is back without its journal: unused.
        self.journal.end(written.is_ok());
        written.and_then(|()| self.lock.sync_all())
    }
}

/// Answers may be private, so only the owner may read them.
fn create(path: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(true).mode(0o600).open(path)
}
