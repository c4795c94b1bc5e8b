//! A log reduced to what a simulation needs, in a temporary file that can be read many times.

use std::io::{self, BufReader, BufWriter, Read, Write};

use foldhash::HashMap;
use serde::Serialize;
use tempfile::NamedTempFile;

use crate::domain::detector::{self, Change, Detector};
use crate::domain::query::Key;
use crate::support::time::Time;

const RECORD: usize = 8 + 16 + 4 + 1;
const BUFFER: usize = 1 << 16;
const MOST_EPISODES: usize = 10_000;

#[derive(Clone, Copy)]
pub struct Visit {
    pub time: Time,
    pub key: Key,
    pub bytes: u32,
    /// Its key was in a burst, by the detector alone, so every policy is judged on the same ones.
    pub bursting: bool,
}

/// One burst, for the timeline.
#[derive(Clone, Serialize)]
pub struct Episode {
    pub query: String,
    pub start: Time,
    pub end: Option<Time>,
    pub requests: u64,
}

pub struct Trace {
    file: NamedTempFile,
    pub requests: u64,
    pub bytes: u64,
    pub first: Time,
    pub last: Time,
    pub episodes: Vec<Episode>,
}

pub struct TraceWriter {
    trace: Trace,
    writer: BufWriter<std::fs::File>,
    failure: Option<io::Error>,
    /// `None` if nobody will ask about bursts.
    watching: Option<detector::Settings>,
    detector: Option<Detector<Key>>,
    /// The bursts under way, and their places among the episodes.
    open: HashMap<Key, usize>,
}

impl TraceWriter {
    pub fn new(watching: Option<detector::Settings>) -> io::Result<Self> {
        let file = NamedTempFile::new()?;
        let writer = BufWriter::with_capacity(BUFFER, file.reopen()?);
        let trace = Trace {
            file,
            requests: 0,
            bytes: 0,
            first: Time(0),
            last: Time(0),
            episodes: Vec::new(),
        };
        Ok(Self {
            trace,
            writer,
            failure: None,
            watching,
            detector: None,
            open: HashMap::default(),
        })
    }

    pub fn add(&mut self, time: Time, key: Key, bytes: u32, text: impl FnOnce() -> String) {
        if self.trace.requests == 0 {
            self.trace.first = time;
            self.detector = self.watching.as_ref().map(|settings| Detector::new(settings, time));
        }
        self.trace.last = time;
        self.trace.requests += 1;
        self.trace.bytes += u64::from(bytes);
        let bursting = self.watch(time, key, text);
        let parts: [&[u8]; 4] =
            [&time.0.to_le_bytes(), &key.to_bytes(), &bytes.to_le_bytes(), &[bursting.into()]];
        if let Err(error) = parts.into_iter().try_for_each(|part| self.writer.write_all(part)) {
            self.failure.get_or_insert(error);
        }
    }

    fn watch(&mut self, time: Time, key: Key, text: impl FnOnce() -> String) -> bool {
        let Some(detector) = &mut self.detector else { return false };
        let episodes = &mut self.trace.episodes;
        for change in detector.advance(time) {
            match change {
                Change::Started(key, _, start) => {
                    self.open.insert(key, episodes.len());
                    if episodes.len() < MOST_EPISODES {
                        episodes.push(Episode {
                            query: String::new(),
                            start,
                            end: None,
                            requests: 0,
                        });
                    }
                }
                Change::Ended(key, end) => {
                    let episode = self.open.remove(&key).and_then(|place| episodes.get_mut(place));
                    episode.into_iter().for_each(|episode| episode.end = Some(end));
                }
            }
        }
        detector.record(key, 1);
        let Some(&place) = self.open.get(&key) else { return false };
        if let Some(episode) = episodes.get_mut(place) {
            episode.requests += 1;
            if episode.requests == 1 {
                episode.query = text();
            }
        }
        true
    }

    pub fn finish(mut self) -> io::Result<Trace> {
        self.failure.map_or_else(|| self.writer.flush(), Err)?;
        self.trace.episodes.retain(|episode| episode.requests > 0);
        Ok(self.trace)
    }
}

impl Trace {
    /// Calls `each` on the first `most` visits, in order.
    pub fn each(&self, most: u64, mut each: impl FnMut(Visit)) -> io::Result<()> {
        let mut reader = BufReader::with_capacity(BUFFER, self.file.reopen()?);
        let mut record = [0; RECORD];
        for _ in 0..most.min(self.requests) {
            reader.read_exact(&mut record)?;
            each(Visit {
                time: Time(u64::from_le_bytes(std::array::from_fn(|at| record[at]))),
                key: Key::from_bytes(std::array::from_fn(|at| record[8 + at])),
                bytes: u32::from_le_bytes(std::array::from_fn(|at| record[24 + at])),
                bursting: record[28] != 0,
            });
        }
        Ok(())
    }
}
