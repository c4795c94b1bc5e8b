//! The events since a snapshot began, on the disk before they are acknowledged.
//!
//! Format 1 is the line `rafaga journal 1`, then a line for each event: its CRC-32 in hexadecimal,
//! a space, and its JSON. At a start every event applies to every saved answer, so one that is
//! there already need not be written again, and constant writes cost the disk nothing.
//! A write has lines of its own only if it is predicted, has a task, or is the first in its reach.

use std::fs::{self, File};
use std::hash::BuildHasher;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use foldhash::HashSet;
use parking_lot::Mutex;

use crate::domain::validity::{AffectedScopes, Event};
use crate::support::time::millis;

const HEADING: &str = "rafaga journal 1\n";
const PREFIX: &str = "journal-";
/// Past this a journal says that everything has changed, and has nothing more to say.
const LONGEST: usize = 4 << 20;

#[derive(Default)]
struct Notes {
    /// Every open file has these, or will at the next flush.
    written: HashSet<Event>,
    /// The writes that have lines under their own ids, and so need their later events too.
    open: HashSet<u64>,
    /// The saved answers within these are void already.
    voided: HashSet<AffectedScopes>,
    pending: String,
    bytes: usize,
    noted: u64,
    flushed: u64,
}

struct Open {
    path: PathBuf,
    file: File,
    length: usize,
}

#[derive(Default)]
struct Files {
    current: Option<Open>,
    /// For the snapshot that is being written.
    next: Option<Open>,
}

pub struct Journal {
    folder: PathBuf,
    notes: Mutex<Notes>,
    files: Mutex<Files>,
}

impl Notes {
    fn add(&mut self, mut event: Event) {
        let says_everything = self.written.contains(&Event::Change(AffectedScopes::Everything));
        let is_new = match &mut event {
            Event::Release { id } => self.open.remove(id),
            Event::Hold { id, reach, at_most, detail } => {
                let is_note = *reach == AffectedScopes::Scopes(Vec::new());
                detail.marks.take_if(|_| says_everything);
                detail.task.take_if(|_| self.bytes >= 2 * LONGEST);
                let is_plain = detail.marks.is_none() && detail.task.is_none();
                let is_void = says_everything || self.voided.contains(reach);
                if is_plain && detail.sent.is_none() && !detail.only_revokes {
                    self.voided.insert(reach.clone());
                }
                if is_note {
                    self.open.contains(id)
                } else if is_plain && is_void && !self.open.contains(id) {
                    // One line that is never released stands for all such writes.
                    *at_most = Duration::from_secs(millis(*at_most).div_ceil(1000));
                    detail.overdue = detail.overdue.map(|_| Duration::ZERO);
                    *id = self.written.hasher().hash_one((&reach, &detail));
                    self.written.insert(event.clone())
                } else {
                    self.open.extend((detail.sent.is_some() || !at_most.is_zero()).then_some(*id));
                    true
                }
            }
            Event::Change(_) | Event::Purge { .. } => {
                !says_everything && self.written.insert(event.clone())
            }
        };
        if is_new {
            self.push(&event);
        }
    }

    fn push(&mut self, event: &Event) {
        let json = serde_json::to_string(event).unwrap_or_default();
        let line = format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes()));
        self.bytes += line.len();
        self.pending += &line;
        self.noted += 1;
    }
}

impl Journal {
    pub(super) fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), notes: Mutex::default(), files: Mutex::default() }
    }

    fn path(&self, generation: u64) -> PathBuf {
        self.folder.join(format!("{PREFIX}{generation:016x}"))
    }

    /// Reads a snapshot's journal, and goes on writing to it.
    pub fn resume(&self, generation: u64) -> Result<Vec<Event>, String> {
        let path = self.path(generation);
        let cannot = |error: io::Error| format!("its journal cannot be used: {error}");
        let text = fs::read_to_string(&path).map_err(cannot)?;
        let events = parse(&text).ok_or("its journal is damaged")?;
        let file = File::options().append(true).open(&path).map_err(cannot)?;
        self.files.lock().current = Some(Open { path, file, length: text.len() });
        Ok(events)
    }

    /// Stops writing to the journal, and removes it.
    pub fn discard(&self) {
        self.files.lock().current = None;
        self.remove_others();
    }

    /// Removes every journal that is not being written to, so that its snapshot is never used.
    pub fn remove_others(&self) {
        let files = self.files.lock();
        let is_open = |path: &Path| {
            [&files.current, &files.next].into_iter().flatten().any(|open| open.path == path)
        };
        for found in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let path = found.path();
            if found.file_name().to_string_lossy().starts_with(PREFIX) && !is_open(&path) {
                remove(&path);
            }
        }
    }

    /// Queues the event, with no I/O.
    pub fn note(&self, event: &Event) {
        let mut notes = self.notes.lock();
        if notes.bytes >= LONGEST {
            notes.add(Event::Change(AffectedScopes::Everything));
        }
        notes.add(event.heard_late());
    }

    pub fn is_flushed(&self) -> bool {
        let notes = self.notes.lock();
        notes.flushed == notes.noted
    }

    /// When it returns, all that was noted before is in force across a crash.
    pub fn flush(&self) {
        self.flush_to(&mut self.files.lock());
    }

    fn flush_to(&self, files: &mut Files) {
        let (pending, noted) = {
            let mut notes = self.notes.lock();
            (std::mem::take(&mut notes.pending), notes.noted)
        };
        for slot in
            [&mut files.current, &mut files.next].into_iter().filter(|_| !pending.is_empty())
        {
            let Some(open) = slot else { continue };
            // With saves failing, one journal could otherwise outgrow any bound.
            let written = match open.length < 4 * LONGEST {
                true => {
                    open.file.write_all(pending.as_bytes()).and_then(|()| open.file.sync_data())
                }
                false => Err(io::Error::other("it is too long")),
            };
            open.length += pending.len();
            if let Err(error) = written {
                tracing::warn!(
                    "cannot write {}: {error}; the saved answers are given up",
                    open.path.display()
                );
                remove(&open.path);
                *slot = None;
            }
        }
        self.notes.lock().flushed = noted;
    }

    /// Opens the journal for a new snapshot. Events go to both until [`Self::end`].
    pub(super) fn begin(&self, generation: u64) -> io::Result<()> {
        let mut files = self.files.lock();
        self.flush_to(&mut files);
        let path = self.path(generation);
        let mut file = super::create(&path)?;
        file.write_all(HEADING.as_bytes())?;
        file.sync_data()?;
        files.next = Some(Open { path, file, length: HEADING.len() });
        let mut notes = self.notes.lock();
        (notes.written, notes.open, notes.voided, notes.bytes) = Default::default();
        Ok(())
    }

    pub(super) fn end(&self, saved: bool) {
        let mut files = self.files.lock();
        self.flush_to(&mut files);
        let next = files.next.take();
        if saved {
            files.current = next;
        }
        drop(files);
        self.remove_others();
    }
}

fn remove(path: &Path) {
    if let Err(error) = fs::remove_file(path) {
        tracing::error!(
            "cannot remove {}: {error}; empty the state folder before a restart",
            path.display()
        );
    }
}

/// `None` for any flaw. Even a torn last line may be what is left of an acknowledged event.
pub fn parse(text: &str) -> Option<Vec<Event>> {
    let event = |line: &str| {
        let (checksum, json) = line.strip_suffix('\n')?.split_once(' ')?;
        if u32::from_str_radix(checksum, 16).ok()? != crc32fast::hash(json.as_bytes()) {
            return None;
        }
        serde_json::from_str(json).ok()
    };
    text.strip_prefix(HEADING)?.split_inclusive('\n').map(event).collect()
}
