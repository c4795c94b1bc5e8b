//! One log's requests, held back so that they come out in order of time.

use std::io;
use std::rc::Rc;

use super::options::LogError;
use super::order::Reorder;
use super::search::{Entry, Sent};
use super::spill::Spill;
use super::timing::Times;
use crate::domain::engine::Planner;
use crate::support::time::Time;

/// Bytes of requests held back to be put in order: for all logs together, and at least for each.
const ROOM: (usize, usize) = (8 << 20, 256 << 10);
const REQUEST_WEIGHT: usize = 256;
/// Late requests pile up at one time, and hit. Past one in this many, the results would mislead.
const LATE_ONE_IN: u64 = 100;

pub struct Queue {
    name: String,
    waiting: Reorder<Entry>,
    /// Until the first bufferful shows that the log moves forward in time.
    may_spill: bool,
    spill: Option<Spill>,
    /// The first line that came too late to keep its time.
    first_late: Option<u64>,
}

impl Queue {
    pub fn new(name: String, logs: usize, times: Times) -> Self {
        let waiting = Reorder::new((ROOM.0 / logs).max(ROOM.1));
        Self { name, waiting, may_spill: times != Times::None, spill: None, first_late: None }
    }

    /// Whether to read on before taking a request. A log that has to be sorted is read to its end.
    #[inline]
    pub fn has_room(&mut self, planner: &Rc<Planner>) -> Result<bool, LogError> {
        if self.may_spill && self.waiting.is_full() {
            self.make_room(planner).map_err(|error| self.failure(&error))?;
        }
        Ok(!self.waiting.is_full())
    }

    fn make_room(&mut self, planner: &Rc<Planner>) -> io::Result<()> {
        if self.spill.is_none() && self.waiting.is_stuck() {
            self.spill = Some(Spill::new(planner.clone())?);
        }
        self.may_spill = self.spill.is_some();
        self.spill.as_mut().map_or(Ok(()), |spill| spill.write(&mut self.waiting))
    }

    #[inline]
    pub fn push(&mut self, time: Time, entry: Entry, text_bytes: usize, line: u64) {
        let weight = REQUEST_WEIGHT + entry.search.sent.as_ref().map_or(0, Sent::size) + text_bytes;
        self.waiting.push(time, weight, entry);
        if self.waiting.late > 0 {
            self.first_late.get_or_insert(line);
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Result<Option<(Time, Entry)>, LogError> {
        if let Some(spill) = &mut self.spill {
            spill.refill(&mut self.waiting).map_err(|error| self.failure(&error))?;
        }
        Ok(self.waiting.pop())
    }

    fn failure(&self, error: &io::Error) -> LogError {
        let (name, folder) = (&self.name, std::env::temp_dir());
        LogError::Input(format!("cannot sort {name} in {}: {error}; set TMPDIR", folder.display()))
    }

    pub fn check_order(&self) -> Result<(), LogError> {
        let Reorder { late, pushed, .. } = self.waiting;
        let Some(line) = self.first_late.filter(|_| late * LATE_ONE_IN > pushed) else {
            return Ok(());
        };
        Err(LogError::Input(format!(
            "{}:{line}: from here, {late} of {pushed} requests are too far out of order, as when \
             logs were joined; sort it by time, or give its parts as separate logs",
            self.name
        )))
    }

    pub fn note(&self) -> Option<String> {
        let (name, late) = (&self.name, self.waiting.late);
        (late > 0).then(|| {
            format!(
                "{name}: {late} requests were too far out of order to keep their times; sort it"
            )
        })
    }
}
