//! The events since a snapshot began, on the disk before they are acknowledged.
//!
//! Format 1 is the line `rafaga journal 1`, then a line for each event: its CRC-32 in hexadecimal,
//! a space, and its JSON. At a start every event applies to every saved answer, so one that is
//! there already need not be written again, and constant writes cost the disk nothing.
//! Only predicted writes differ from each other, and each is a line until the journal is full.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use foldhash::HashSet;
use parking_lot::Mutex;

use crate::domain::validity::{AffectedScopes, Event};

const HEADING: &str = "rafaga journal 1\n";
const PREFIX: &str = "journal-";
/// Past this a journal says that everything has changed, and has nothing more to say.
const LONGEST: usize = 4 << 20;

#[derive(Default)]
struct Notes {
    /// Every open file has these, or will at the next flush.
    written: HashSet<Event>,
    /// The holds with marks that the files have. Their events are too large to keep.
    predicted: HashSet<u64>,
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
        let everything = Event::Change(AffectedScopes::Everything);
        let mut notes = self.notes.lock();
        if notes.bytes >= LONGEST && notes.written.insert(everything.clone()) {
            notes.push(&everything);
        }
        let says_everything = notes.written.contains(&everything);
        let event = if says_everything { &event.without_marks() } else { event };
        let event = event.heard_late();
        let is_new = match &event {
            Event::Release { id } => {
                let is_its_hold =
                    |known: &Event| matches!(known, Event::Hold { id: own, .. } if own == id);
                notes.written.extract_if(is_its_hold).count() > 0 || notes.predicted.remove(id)
            }
            Event::Hold { id, detail, .. } if detail.marks.is_some() => {
                notes.predicted.insert(*id);
                true
            }
            Event::Hold { .. } => notes.bytes < 2 * LONGEST && notes.written.insert(event.clone()),
            _ => !says_everything && notes.written.insert(event.clone()),
        };
        if is_new {
            notes.push(&event);
        }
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
        (notes.written, notes.predicted, notes.bytes) = Default::default();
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
