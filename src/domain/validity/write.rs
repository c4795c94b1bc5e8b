//! The life of one write, as a state machine from what is heard of it to the events that it causes.
//!
//! ```text
//! sent -> refused
//!      -> unknown: no answer, a gateway's error, a restart -> overdue
//!      -> task -> due at a time -> shown
//!                               -> overdue -> shown
//! ```
//!
//! Only evidence shows a write. One whose time runs out is overdue, which each node's ledger sees
//! for itself, and `doubts.rs` has the rule for that.

use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::fast::FixedState;

use super::event::{AffectedScopes, Detail, Event, Task};
use crate::domain::predict::Marks;
use crate::support::time::Time;

/// How long nothing is stored after a write that is known to be slow. A task's follower renews it.
pub const SLOW_WRITE: Duration = Duration::from_secs(60);
const RENEWAL: Duration = Duration::from_secs(15);
/// A task whose hold has less left than this has lost its follower.
const ORPHANED: Duration = Duration::from_secs(40);

/// What is heard of a write.
pub enum News {
    /// It changed nothing, though it may have moved the engine's counter.
    Refused {
        counted: Option<u32>,
    },
    /// The engine has begun its answer, and may go on writing until the end of it.
    Answering {
        settle: Duration,
    },
    /// It may have gone in, or may yet, at any moment within `wait`.
    Unknown {
        wait: Duration,
        latest: Duration,
    },
    Accepted(Receipt),
    /// The engine has been asked, and is still at it.
    Waiting,
    /// The engine has refreshed, perhaps without this write.
    Refreshed,
    /// What it waited for has come: the end of its task, or a refresh that holds it.
    Done,
}

/// What the engine's answer says of a write that it took.
#[derive(Default)]
pub struct Receipt {
    /// Without the whole answer, it may show at any moment.
    pub is_whole: bool,
    /// Whether an answer that says "at once" can be believed.
    pub is_credible: bool,
    /// How long after the answer, or after its task, it is due to show.
    pub settle: Duration,
    /// The index's settings may say that it can show this late.
    pub latest: Duration,
    /// The target that reports on its task.
    pub task: Option<String>,
    /// The target that reports on the searchers of its indexes.
    pub searchers: Option<String>,
    pub marks: Option<Marks>,
    pub commits: bool,
    pub counted: Option<u32>,
}

/// The target that can tell whether a write shows.
#[derive(Clone, PartialEq, Eq)]
pub enum Awaited {
    Task(String),
    Searchers(String),
}

#[derive(Clone, Copy)]
enum Phase {
    Sent,
    Task { renewed: Time },
    Due { at: Time },
    Over,
}

pub struct WriteLife {
    pub id: u64,
    reach: AffectedScopes,
    detail: Detail,
    searchers: Option<String>,
    phase: Phase,
}

impl WriteLife {
    /// The event must be in force before the write is sent. If no other follows it, nothing is
    /// stored for `wait`.
    pub fn begin(reach: AffectedScopes, detail: Detail, wait: Duration) -> (Self, Event) {
        let life =
            Self { id: fastrand::u64(..), reach, detail, searchers: None, phase: Phase::Sent };
        let sent = life.hold(Duration::ZERO, Detail { sent: Some(wait), ..life.detail.clone() });
        (life, sent)
    }

    /// Carries on with the task in a `hold`, if its follower is gone. After a restart, all are.
    pub fn adopt(hold: Event, is_restart: bool) -> Option<Self> {
        let Event::Hold { id, reach, at_most, detail } = hold else { return None };
        let phase = Phase::Task { renewed: Time::default() };
        let is_orphan = detail.task.is_some() && (is_restart || at_most < ORPHANED);
        is_orphan.then_some(Self { id, reach, detail, searchers: None, phase })
    }

    pub fn awaited(&self) -> Option<Awaited> {
        match self.phase {
            Phase::Task { .. } => Some(Awaited::Task(self.detail.task.as_ref()?.target.clone())),
            Phase::Due { .. } => self.searchers.clone().map(Awaited::Searchers),
            Phase::Sent | Phase::Over => None,
        }
    }

    /// Equal for writes to the same indexes, whose tasks mostly end in order.
    pub fn indexes_digest(&self) -> u64 {
        FixedState::default().hash_one(&self.detail.indexes)
    }

    /// No evidence is to be had, so its hold runs out.
    pub fn give_up(&mut self) {
        self.phase = Phase::Over;
    }

    /// Takes the place of an `earlier` task, for which it then waits too.
    pub fn absorb(&mut self, earlier: Self) -> [Event; 2] {
        self.reach = self.reach.union(&earlier.reach);
        self.detail.marks = None;
        self.detail.reconfigures |= earlier.detail.reconfigures;
        [self.hold(SLOW_WRITE, self.uncounted()), Event::Release { id: earlier.id }]
    }

    pub fn hear(&mut self, news: News, now: Time) -> Vec<Event> {
        let (id, phase) = (self.id, self.phase);
        match (phase, news) {
            (Phase::Sent, News::Refused { counted }) => {
                self.phase = Phase::Over;
                vec![Event::note(id, Detail { counted, ..Detail::default() })]
            }
            (Phase::Sent, News::Answering { settle: at_most }) => {
                let (reach, detail) = (self.reach.clone(), self.detail.clone());
                vec![Event::Hold {
                    id: !id,
                    reach,
                    at_most,
                    detail: Detail { shown: true, ..detail },
                }]
            }
            (Phase::Sent, News::Unknown { wait, latest }) => {
                self.detail.overdue = Some(Duration::ZERO);
                self.settle(wait, latest, now)
            }
            (Phase::Sent, News::Accepted(receipt)) => self.accept(receipt, now),
            (Phase::Task { renewed }, News::Waiting) if now >= renewed + RENEWAL => {
                self.phase = Phase::Task { renewed: now };
                vec![self.hold(SLOW_WRITE, self.uncounted())]
            }
            (Phase::Task { .. }, News::Done) => {
                let settle = self.detail.task.take().map(|task| task.settle).unwrap_or_default();
                (self.id, self.detail.timed) = (!id, true);
                let mut events = self.settle(settle, Duration::ZERO, now);
                events.push(Event::Release { id });
                events
            }
            // Until it is due, the hold that is in force covers any refresh.
            (Phase::Due { at }, News::Refreshed) if now >= at => {
                vec![self.hold(Duration::ZERO, self.detail.clone())]
            }
            (Phase::Due { .. }, News::Done) => {
                let mut events = self.hear(News::Refreshed, now);
                self.phase = Phase::Over;
                events.push(Event::note(id, Detail { shown: true, ..Detail::default() }));
                events
            }
            _ => Vec::new(),
        }
    }

    fn accept(&mut self, receipt: Receipt, now: Time) -> Vec<Event> {
        let Receipt { is_whole, settle, latest, task, marks, commits, counted, .. } = receipt;
        let task = task.map(|target| Task { target, settle: settle.max(latest) });
        let timed = is_whole && task.is_none();
        self.detail = Detail { timed, task, marks, commits, counted, ..self.detail.clone() };
        self.searchers = receipt.searchers;
        if self.detail.task.is_none() {
            self.detail.overdue = (!is_whole || !receipt.is_credible).then_some(Duration::ZERO);
            return self.settle(settle, latest, now);
        }
        self.phase = Phase::Task { renewed: now };
        vec![self.hold(SLOW_WRITE, self.uncounted())]
    }

    /// For a write that is due after `settle`, but may show as late as `latest`.
    fn settle(&mut self, settle: Duration, latest: Duration, now: Time) -> Vec<Event> {
        self.detail.timed &= !settle.is_zero();
        // With a hold, it is overdue only when that runs out.
        let overdue = self.detail.overdue.take().filter(|_| settle.is_zero());
        let mut events = vec![self.hold(settle, Detail { overdue, ..self.detail.clone() })];
        self.detail = Detail { commits: false, ..self.uncounted() };
        if latest > settle {
            events.push(self.hold(latest, Detail { timed: true, ..self.detail.clone() }));
        }
        let is_promised = settle.max(latest).is_zero();
        self.phase = if is_promised { Phase::Over } else { Phase::Due { at: now + settle } };
        events
    }

    /// A task moves the engine's counter only when it ends.
    fn uncounted(&self) -> Detail {
        Detail { counted: None, ..self.detail.clone() }
    }

    fn hold(&self, at_most: Duration, detail: Detail) -> Event {
        Event::Hold { id: self.id, reach: self.reach.clone(), at_most, detail }
    }
}
