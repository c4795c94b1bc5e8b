//! The ledger, and the journal and the fleet's log that follow it.

use std::sync::Arc;
use std::time::Duration;

use crate::cache::{Entry, Event, Ledger, Reach, Record, Stamp, Standing};
use crate::fleet::{Fleet, Host};
use crate::query::{Key, Scope, Subject};
use crate::snapshot::Folder;
use crate::time::{Clock, Time};

const UNDELIVERED_PERIOD: Duration = Duration::from_secs(1);

/// One part of what a write touches, under a name that later writes to it share.
#[derive(Clone)]
pub struct Part {
    pub name: String,
    pub reach: Reach,
}

pub struct Invalidator {
    ledger: Ledger,
    folder: Option<Arc<Folder>>,
    fleet: Option<Arc<Fleet>>,
    clock: Clock,
    /// Makes the ids of holds differ from process to process, so that each releases only its own.
    salt: u64,
}

impl Host for Invalidator {
    fn now(&self) -> Time {
        self.clock.now()
    }

    fn stamp(&self) -> Stamp {
        self.ledger.stamp()
    }

    fn apply(&self, event: &Event) {
        self.ledger.record(event, self.clock.now());
        if let Some(folder) = &self.folder {
            folder.journal.note(event);
        }
    }
}

/// What the events so far mean for an answer.
impl Invalidator {
    /// An answer carries the stamp from before its fetch began.
    pub fn stamp(&self) -> Stamp {
        self.ledger.stamp()
    }

    /// Checks an entry against the events that it has not met. A soft purge ends its freshness.
    pub fn review(&self, entry: &Entry, now: Time) -> Standing {
        self.ledger.review(entry, now)
    }

    /// Whether any event after `since` touches an answer about `subject`.
    pub fn touches(&self, since: Stamp, subject: &Subject, answer: Option<&Record>) -> bool {
        self.ledger.touches(since, subject, answer)
    }

    pub fn has_changed(&self, scope: Scope, since: Stamp) -> bool {
        self.ledger.has_changed(scope, since)
    }

    /// Whether a write that touches `subject` may not show yet.
    pub fn is_held(&self, subject: &Subject) -> bool {
        self.ledger.is_held(subject)
    }

    /// The events that would put the present holds in force for the time that they have left.
    pub fn holds(&self) -> Vec<Event> {
        self.ledger.holds_in_force(self.clock.now())
    }
}

/// Putting events in force.
impl Invalidator {
    pub fn new(folder: Option<Arc<Folder>>, fleet: Option<Arc<Fleet>>, clock: Clock) -> Self {
        Self { ledger: Ledger::default(), folder, fleet, clock, salt: fastrand::u64(..) }
    }

    /// In force in memory alone: for an event that the journal has, or is about to be told.
    pub fn apply_in_memory(&self, event: &Event) {
        self.ledger.record(event, self.clock.now());
    }

    /// In force when it returns, in this process; queued for the journal and the fleet.
    pub fn record(&self, event: &Event) {
        match &self.fleet {
            Some(fleet) => fleet.tell(event, self),
            None => self.apply(event),
        }
    }

    /// In force when it returns, even after a crash. False if it has yet to reach the fleet.
    pub async fn announce(&self, event: Event) -> bool {
        self.record(&event);
        self.flush_journal().await;
        let Some(fleet) = &self.fleet else { return true };
        let is_delivered = fleet.delivered().await;
        if !is_delivered {
            self.note_undelivered().await;
        }
        is_delivered
    }

    /// Announces a write that may take `settle` to show.
    pub(super) async fn invalidate(&self, parts: &[Part], settle: Duration) {
        for Part { name, reach } in parts.iter().cloned() {
            let event = match settle {
                Duration::ZERO => Event::Change(reach),
                at_most => Event::Hold { id: self.hold_id("settle", &name), reach, at_most },
            };
            self.announce(event).await;
        }
    }

    /// A commit ends the wait for the writes that were answered before it `began`.
    pub(super) async fn commit(&self, parts: &[Part], began: Stamp) {
        for id in parts.iter().map(|part| self.hold_id("settle", &part.name)) {
            if self.ledger.held_since(id).is_some_and(|since| since <= began) {
                self.announce(Event::Release { id }).await;
            }
        }
    }

    pub(super) fn hold_id(&self, kind: &str, name: &str) -> u64 {
        Key::of(&[&self.salt.to_le_bytes(), kind.as_bytes(), name.as_bytes()]).short()
    }

    /// A client has asked about a task, and may now know that its write is done before we do.
    pub fn note_task_report(&self) {
        self.ledger.fence();
    }

    /// Releases the holds whose time is up.
    pub fn tick(&self) {
        self.ledger.tick(self.clock.now());
    }

    pub(super) fn has_fleet(&self) -> bool {
        self.fleet.is_some()
    }

    pub(super) async fn flush_journal(&self) {
        if let Some(folder) = self.folder.clone().filter(|folder| !folder.journal.is_flushed()) {
            let _ = tokio::task::spawn_blocking(move || folder.journal.flush()).await;
        }
    }

    /// Has the state folder say whether events have yet to reach the fleet, in case we are killed.
    pub async fn note_undelivered(&self) {
        let (Some(folder), Some(fleet)) = (self.folder.clone(), self.fleet.clone()) else { return };
        if folder.has_undelivered() || fleet.undelivered() > 0 {
            let note = move || folder.note_undelivered(|| fleet.undelivered() > 0);
            let _ = tokio::task::spawn_blocking(note).await;
        }
    }

    /// Reads and writes the fleet's log for as long as it is polled.
    pub async fn follow_fleet(&self) {
        let Some(fleet) = &self.fleet else { return };
        let noting = async {
            loop {
                tokio::time::sleep(UNDELIVERED_PERIOD).await;
                self.note_undelivered().await;
            }
        };
        tokio::join!(fleet.follow(self), noting);
    }
}
