//! Putting events in force: in the ledger, the journal and the fleet's log.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use super::own_writes::OwnWrites;
use crate::adapters::fleet::{Fleet, Host};
use crate::adapters::snapshot::Folder;
use crate::domain::cache::Stamp;
use crate::domain::validity::{AffectedScopes, Detail, Event, Ledger, SLOW_WRITE};
use crate::support::time::{Clock, Time};

const RENEWAL_PERIOD: Duration = Duration::from_secs(1);

pub struct Invalidator {
    pub ledger: Arc<Ledger>,
    pub(super) own_writes: OwnWrites,
    /// This node's writes that have no answer yet. The bound on requests bounds them. Each is
    /// renewed and concluded under this lock, so that no renewal comes after its answer.
    sent: Mutex<HashMap<u64, Event>>,
    folder: Option<Arc<Folder>>,
    fleet: Option<Arc<Fleet>>,
    clock: Clock,
}

impl Host for Invalidator {
    fn now(&self) -> Time {
        self.clock.now()
    }

    fn wall(&self) -> Time {
        self.clock.wall()
    }

    fn stamp(&self) -> Stamp {
        self.ledger.stamp()
    }

    fn apply(&self, event: &Event) {
        self.ledger.record(event, self.clock.now());
        self.own_writes.credit(event.detail().and_then(|detail| detail.counted).unwrap_or(0));
        // Each node journals the writes that it has sent itself.
        if !event.is_sent() {
            self.journal(event);
        }
    }
}

impl Invalidator {
    pub fn new(folder: Option<Arc<Folder>>, fleet: Option<Arc<Fleet>>, clock: Clock) -> Self {
        let (ledger, own_writes, sent) = Default::default();
        Self { ledger, own_writes, sent, folder, fleet, clock }
    }

    /// In force when it returns, in this process; queued for the journal and the fleet.
    pub fn record(&self, event: &Event) {
        match &self.fleet {
            Some(fleet) => fleet.log.tell(event, self),
            None => self.apply(event),
        }
    }

    /// Makes all that was recorded last across a crash. False if it has yet to reach the fleet.
    pub async fn publish(&self) -> bool {
        self.flush_journal().await;
        let Some(fleet) = &self.fleet else { return true };
        let is_delivered = fleet.delivered().await;
        if !is_delivered {
            self.note_undelivered().await;
        }
        is_delivered
    }

    /// Comes before a write is sent.
    pub(super) async fn begin_write(&self, id: u64, event: Event) {
        {
            let mut sent = self.sent.lock();
            self.journal(&event);
            self.fleet.iter().for_each(|fleet| fleet.log.tell(&event, self));
            sent.insert(id, event);
        }
        self.publish().await;
    }

    /// Records what its answer, or the lack of one, has caused.
    pub(super) fn conclude_write(&self, id: u64, events: &[Event]) {
        let mut sent = self.sent.lock();
        sent.remove(&id);
        events.iter().for_each(|event| self.record(event));
    }

    /// Notes a write that leaves every answer in place, for as long as its lifetime.
    pub(super) fn note_ignored_write(&self) {
        self.ledger.note_spared(self.clock.now());
        self.journal_ignored_writes();
    }

    /// Gives a new journal the writes that don't show yet. Of the holds from `earlier`, one that has
    /// ended since may be overdue, and the snapshot would not say so.
    pub fn journal_pending_writes(&self, mut earlier: Vec<Event>, now: Time) {
        let sent = self.sent.lock();
        let holds = self.ledger.state(now).holds(now);
        let ids: HashSet<_> = holds.iter().map(Event::hold_id).collect();
        earlier.retain(|hold| !ids.contains(&hold.hold_id()));
        sent.values().chain(&holds).chain(&earlier).for_each(|event| self.journal(event));
        self.journal_ignored_writes();
    }

    /// A later process that ignores no write takes the note for one, and invalidates the snapshot.
    fn journal_ignored_writes(&self) {
        if self.folder.is_some() && self.ledger.state(self.clock.now()).has_ignored_writes() {
            let (reach, at_most) = (AffectedScopes::Everything, Duration::ZERO);
            let detail = Detail { ignored: true, ..Detail::default() };
            self.journal(&Event::Hold { id: 0, reach, at_most, detail });
        }
    }

    fn journal(&self, event: &Event) {
        self.folder.iter().for_each(|folder| folder.journal.note(event));
    }

    /// Hears of the writes that have just gone through other nodes.
    pub(super) async fn catch_up_with_fleet(&self) {
        if let Some(fleet) = self.fleet.as_ref().filter(|fleet| fleet.is_connected()) {
            fleet.read_now().await;
        }
    }

    pub(super) fn has_fleet(&self) -> bool {
        self.fleet.is_some()
    }

    pub async fn flush_journal(&self) {
        if let Some(folder) = self.folder.clone().filter(|folder| !folder.journal.is_flushed()) {
            let _ = tokio::task::spawn_blocking(move || folder.journal.flush()).await;
        }
    }

    /// Has the state folder say whether events have yet to reach the fleet, in case we are killed.
    pub async fn note_undelivered(&self) {
        let (Some(folder), Some(fleet)) = (self.folder.clone(), self.fleet.clone()) else { return };
        if folder.has_undelivered() || fleet.log.undelivered() > 0 {
            let note = move || folder.note_undelivered(|| fleet.log.undelivered() > 0);
            let _ = tokio::task::spawn_blocking(note).await;
        }
    }

    /// Comes last. A write that is still under way has outlasted the drain, and may go in at any time.
    pub async fn shut_down(&self) {
        for (_, event) in self.sent.lock().drain() {
            self.record(&event.unanswered(SLOW_WRITE));
        }
        if let Some(fleet) = &self.fleet {
            fleet.leave().await;
        }
    }

    /// Reads and writes the fleet's log for as long as it is polled.
    pub async fn follow_fleet(&self) {
        let Some(fleet) = &self.fleet else { return };
        let noting = async {
            loop {
                tokio::time::sleep(RENEWAL_PERIOD).await;
                if fleet.is_connected() {
                    self.sent.lock().values().for_each(|event| fleet.log.tell(event, self));
                }
                self.note_undelivered().await;
            }
        };
        tokio::join!(fleet.follow(self), noting);
    }
}
