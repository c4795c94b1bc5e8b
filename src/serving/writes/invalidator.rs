//! The ledger, and the journal and the fleet's log that follow it.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use parking_lot::Mutex;

use super::own_writes::OwnWrites;
use crate::adapters::fleet::{Fleet, Host};
use crate::adapters::snapshot::Folder;
use crate::domain::cache::{Entry, Record, Stamp};
use crate::domain::predict::Marks;
use crate::domain::query::{Key, Scope, Subject};
use crate::domain::validity::{
    AffectedScopes, Cause, Detail, Event, InvalidationPolicy, Ledger, Validity,
};
use crate::support::time::{Clock, Time};

const UNDELIVERED_PERIOD: Duration = Duration::from_secs(1);

/// One part of what a write touches, under a name that later writes to it share.
#[derive(Clone)]
pub struct Part {
    pub name: String,
    pub reach: AffectedScopes,
}

impl Part {
    pub fn whole() -> Self {
        Self { name: "*".into(), reach: AffectedScopes::Everything }
    }
}

/// What the watch's last poll has proved.
#[derive(Clone)]
pub struct Unchanged {
    /// Every change from here on has been put in the ledger.
    pub from: Time,
    /// The next poll is due before this.
    pub until: Time,
    pub longest: Duration,
    /// It proves nothing for answers with one of these.
    pub except: Vec<Scope>,
}

pub struct Invalidator {
    ledger: Ledger,
    unchanged: ArcSwapOption<Unchanged>,
    /// When the last change that the watch saw was due to show. The fleet's log has no such event.
    outside_change: Mutex<Time>,
    pub(super) own_writes: OwnWrites,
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

    fn wall(&self) -> Time {
        self.clock.wall()
    }

    fn stamp(&self) -> Stamp {
        self.ledger.stamp()
    }

    fn apply(&self, event: &Event) {
        self.ledger.record(event, self.clock.now());
        self.own_writes.credit(event.detail().and_then(|detail| detail.counted).unwrap_or(0));
        if let Some(folder) = &self.folder {
            folder.journal.note(event);
        }
    }
}

/// What the events so far mean for an answer.
impl Invalidator {
    /// An answer carries the stamp from before its fetch began.
    pub fn stamp(&self) -> Stamp {
        self.ledger.stamp_at(self.clock.now())
    }

    /// Checks an entry against the events that it has not met. A soft purge ends its freshness.
    pub fn review(&self, entry: &Entry, now: Time) -> Validity {
        self.ledger.review(entry, now)
    }

    /// Whether any event after `since` touches an answer about `subject`.
    pub fn touches(&self, since: Stamp, subject: &Subject, answer: Option<&Record>) -> bool {
        self.ledger.touches(since, subject, answer, self.clock.now())
    }

    pub fn has_changed(&self, scopes: &[Scope], since: Stamp) -> bool {
        self.ledger.has_changed(scopes, since)
    }

    /// What has ended an entry's life before its time, if anything has.
    pub fn cause(&self, entry: &Entry) -> Option<Cause> {
        self.ledger.cause(entry)
    }

    /// Whether a write that may show at any moment touches the answer, which then can't be stored.
    pub fn is_blocked(&self, answer: &Record) -> bool {
        self.ledger.is_blocked(answer)
    }

    /// Whether it is older than a write that left answers in place.
    pub fn has_outlived_write(&self, entry: &Entry) -> bool {
        self.ledger.has_outlived_write(entry)
    }

    /// The time, past or to come, up to which the watch keeps an entry fresh; `None` if it does not.
    /// That holds only for an entry that is not invalidated.
    pub fn unchanged_until(&self, entry: &Entry) -> Option<Time> {
        let unchanged = self.unchanged.load();
        let Unchanged { from, until, longest, except } = unchanged.as_deref()?;
        let is_covered = entry.value.watchable
            && entry.life.born >= *from
            && !entry.value.subject.scopes.iter().any(|scope| except.contains(scope));
        is_covered.then(|| (entry.life.born + *longest).min(*until).min(entry.cut_off()))
    }

    /// Other nodes may spare less, and can't tell when a write that is settling here is due.
    pub fn may_share(&self, entry: &Entry) -> bool {
        // In this order, a write that falls due meanwhile is seen by one test or the other.
        self.ledger.is_shareable(entry) && self.review(entry, self.clock.now()) == Validity::Good
    }

    /// Whether another node's answer is as good as one fetched here.
    pub fn may_adopt(&self, entry: &Entry) -> bool {
        let now = self.clock.now();
        self.ledger.stamp_at(now);
        self.ledger.review_in_full(entry, now) == Validity::Good
            && !self.is_blocked(&entry.value)
            && entry.life.born >= *self.outside_change.lock()
    }

    /// Whether documents with these `ids` may have been written after `since`.
    pub(super) fn has_written(&self, ids: &Marks, parts: &[Part], since: Stamp) -> bool {
        parts.iter().any(|part| self.ledger.has_written(ids, &part.reach, since))
    }

    /// Whether a write through the fleet may not show yet.
    pub(super) fn is_settling(&self) -> bool {
        let watch = self.hold_id("watch", "");
        self.holds().iter().any(|hold| matches!(hold, Event::Hold { id, .. } if *id != watch))
    }

    /// Whether a task that has yet to end may write any of these `ids`.
    pub(super) fn may_yet_write(&self, ids: &Marks) -> bool {
        self.ledger.may_yet_write(ids)
    }

    /// The events that would put the present holds in force for the time that they have left.
    pub fn holds(&self) -> Vec<Event> {
        self.ledger.holds_in_force(self.clock.now())
    }
}

/// Putting events in force.
impl Invalidator {
    pub fn new(folder: Option<Arc<Folder>>, fleet: Option<Arc<Fleet>>, clock: Clock) -> Self {
        let (ledger, unchanged, outside_change, own_writes) = Default::default();
        Self {
            ledger,
            unchanged,
            outside_change,
            own_writes,
            folder,
            fleet,
            clock,
            salt: fastrand::u64(..),
        }
    }

    /// Comes before the first event.
    pub fn configure(&self, policy: InvalidationPolicy) {
        self.ledger.configure(policy, self.clock.now());
    }

    /// In force in memory alone: for an event that the journal has, or is about to be told.
    pub fn apply_in_memory(&self, event: &Event) {
        self.ledger.record(event, self.clock.now());
    }

    /// In force when it returns, in this process; queued for the journal and the fleet.
    pub fn record(&self, event: &Event) {
        match &self.fleet {
            Some(fleet) => fleet.log.tell(event, self),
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
    pub(super) async fn invalidate(&self, parts: &[Part], settle: Duration, mut detail: Detail) {
        detail.timed &= !settle.is_zero();
        for Part { name, reach } in parts.iter().cloned() {
            let id = self.hold_id("settle", &name);
            let event = match settle.is_zero() && detail.is_empty() {
                true => Event::Change(reach),
                false => Event::Hold { id, reach, at_most: settle, detail: detail.clone() },
            };
            self.announce(event).await;
            detail.counted = None;
        }
    }

    /// Has every credential checked again. A node that knows no such event takes it for a write.
    pub(super) async fn revoke(&self) {
        let detail = Detail { only_revokes: true, ..Detail::default() };
        let (id, reach) = (self.hold_id("revoke", ""), AffectedScopes::Everything);
        self.announce(Event::Hold { id, reach, at_most: Duration::ZERO, detail }).await;
    }

    /// Notes a write that leaves every answer in place, for as long as its lifetime.
    pub fn note_ignored_write(&self) {
        self.ledger.note_spared(self.clock.now());
        self.journal_ignored_writes();
    }

    /// A later process that ignores no write takes the note for one, and gives up the snapshot's answers.
    pub fn journal_ignored_writes(&self) {
        if let Some(folder) = self.folder.as_ref().filter(|_| self.ledger.has_ignored_writes()) {
            let (id, reach) = (self.hold_id("ignored", ""), AffectedScopes::Everything);
            let detail = Detail { ignored: true, ..Detail::default() };
            folder.journal.note(&Event::Hold { id, reach, at_most: Duration::ZERO, detail });
        }
    }

    /// Puts in force a change that the watch saw, and that shows within `settle`. Each node of a
    /// fleet has its own watch.
    pub(super) fn note_outside_change(&self, reach: AffectedScopes, settle: Duration) {
        *self.outside_change.lock() = self.clock.now() + settle;
        let (id, detail) = (self.hold_id("watch", ""), Detail { timed: true, ..Detail::default() });
        self.apply(&Event::Hold { id, reach, at_most: settle, detail });
    }

    pub(super) fn set_unchanged(&self, unchanged: Option<Unchanged>) {
        self.unchanged.store(unchanged.map(Arc::new));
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
        self.ledger.fence(self.clock.now());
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

    /// Comes after the last event.
    pub async fn leave_fleet(&self) {
        if let Some(fleet) = &self.fleet {
            fleet.leave().await;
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
