//! The events that the ledger records. Their JSON is the journal's format and the fleet's.

use std::ops::Not;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::domain::cache::Record;
use crate::domain::predict::Marks;
use crate::domain::query::{Scope, Subject, unescaped};

/// Targets are normalized, and hold no credentials.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Selector {
    All,
    Target(String),
    Prefix(String),
    Term(String),
    Tag(String),
}

impl Selector {
    /// An answer that has yet to arrive may have any tag.
    pub(super) fn selects(&self, subject: &Subject, answer: Option<&Record>) -> bool {
        match self {
            Self::All => true,
            Self::Target(target) => unescaped(target) == unescaped(&subject.target),
            Self::Prefix(prefix) => subject.has_prefix(prefix),
            Self::Term(terms) => subject.has_terms(terms),
            Self::Tag(tag) => answer.is_none_or(|answer| answer.has_tag(tag)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AffectedScopes {
    Everything,
    Scopes(Vec<Scope>),
}

impl AffectedScopes {
    pub(super) fn union(&self, other: &Self) -> Self {
        if self == other { self.clone() } else { Self::Everything }
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let (Self::Scopes(these), Self::Scopes(those)) = (self, other) else { return true };
        these.iter().any(|scope| *scope != Scope::ANY_INDEX && those.contains(scope))
    }

    pub(super) fn covers(&self, subject: &Subject) -> bool {
        match self {
            Self::Everything => true,
            Self::Scopes(scopes) => scopes.iter().any(|scope| subject.scopes.contains(scope)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Purge {
        selector: Selector,
        soft: bool,
    },
    /// The backend has changed.
    Change(AffectedScopes),
    /// The backend has changed, but may not show it yet. Nothing within reach is stored until the
    /// hold is released or its time is up, and that counts as a second change. The detail may
    /// narrow this.
    Hold {
        id: u64,
        reach: AffectedScopes,
        at_most: Duration,
        #[serde(default, skip_serializing_if = "Detail::is_empty")]
        detail: Detail,
    },
    Release {
        id: u64,
    },
}

/// What more is known of a write. A reader that knows nothing of it only invalidates more, which
/// is why it needs no new format of the journal or of the fleet's log.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Detail {
    /// The write is not promised before the hold's time is up, so answers may be stored until then.
    #[serde(skip_serializing_if = "Not::not")]
    pub timed: bool,
    /// Its documents. Answers that they don't touch are spared.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub marks: Option<Marks>,
    /// It spares every answer, for `writes.within`.
    #[serde(skip_serializing_if = "Not::not")]
    pub ignored: bool,
    /// It has made earlier writes within its reach visible.
    #[serde(skip_serializing_if = "Not::not")]
    pub commits: bool,
    /// It may have changed an index's settings.
    #[serde(skip_serializing_if = "Not::not")]
    pub reconfigures: bool,
    /// It may have ended a credential, and has changed no answer.
    #[serde(skip_serializing_if = "Not::not")]
    pub only_revokes: bool,
    /// How far it moved the engine's change counter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counted: Option<u32>,
    /// The indexes that it names; none for the whole backend.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub indexes: Vec<Scope>,
    /// It is about to be sent, and has changed nothing yet. If its node falls silent, nothing is
    /// stored for this long.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sent: Option<Duration>,
    /// The engine's task, which any node may follow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task: Option<Task>,
    /// There is evidence that the write with this id shows, so it is not overdue when its time is up.
    #[serde(skip_serializing_if = "Not::not")]
    pub shown: bool,
    /// Its time was up this long ago.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub overdue: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Task {
    /// What to GET for a report. It holds no credential.
    pub target: String,
    /// How long after the task the write is due to show.
    pub settle: Duration,
}

/// Whether a commit to some indexes shows all of a write to others. None stands for all.
pub fn commit_covers(committed: &[Scope], written: &[Scope]) -> bool {
    committed.is_empty()
        || (!written.is_empty() && written.iter().all(|one| committed.contains(one)))
}

impl Detail {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn bytes(&self) -> usize {
        self.marks.as_ref().map_or(0, Marks::bytes)
    }
}

/// The id of the holds for the changes that the watch sees.
pub const WATCH_ID: u64 = 1;

impl Event {
    /// Says something of a write, and changes no answer for any reader.
    pub fn note(id: u64, detail: Detail) -> Self {
        Self::Hold {
            id,
            reach: AffectedScopes::Scopes(Vec::new()),
            at_most: Duration::ZERO,
            detail,
        }
    }

    /// A change that the watch saw, and that shows within `at_most`.
    pub fn outside_change(reach: AffectedScopes, at_most: Duration) -> Self {
        let detail = Detail { timed: true, shown: true, ..Detail::default() };
        Self::Hold { id: WATCH_ID, reach, at_most, detail }
    }

    pub fn hold_id(&self) -> Option<u64> {
        if let Self::Hold { id, .. } = self { Some(*id) } else { None }
    }

    pub fn is_sent(&self) -> bool {
        self.detail().is_some_and(|detail| detail.sent.is_some())
    }

    /// For a write that was sent: the same, as one whose answer will never be heard.
    pub fn unanswered(mut self, least_wait: Duration) -> Self {
        if let Self::Hold { at_most, detail, .. } = &mut self {
            *at_most = detail.sent.take().map_or(*at_most, |wait| wait.max(least_wait));
            detail.overdue = at_most.is_zero().then_some(Duration::ZERO);
        }
        self
    }

    /// The same hold with only the time that it has left after `age`.
    pub fn aged(mut self, age: Duration) -> Self {
        if let Self::Hold { at_most, detail, .. } = &mut self
            && !at_most.is_zero()
        {
            detail.overdue = age.checked_sub(*at_most);
            *at_most = at_most.saturating_sub(age);
        }
        self
    }

    pub fn detail(&self) -> Option<&Detail> {
        if let Self::Hold { detail, .. } = self { Some(detail) } else { None }
    }

    fn with_detail(&self, change: impl FnOnce(&mut Detail)) -> Self {
        let mut event = self.clone();
        if let Self::Hold { detail, .. } = &mut event {
            change(detail);
        }
        event
    }

    /// The same write, as one whose documents are unknown.
    pub fn without_marks(&self) -> Self {
        self.with_detail(|detail| detail.marks = None)
    }

    /// The same write for one who hears of it late, and so can't tell when it is due to show,
    /// nor whether the engine's counter had it already.
    pub fn heard_late(&self) -> Self {
        self.with_detail(|detail| (detail.timed, detail.counted) = (false, None))
    }
}

/// Where a node stands in its fleet's log of events. It is part of the snapshot's format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Bookmark {
    pub fleet: String,
    /// Redis's id for the last notice read, and the notice's own.
    pub cursor: Option<(String, u64)>,
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::predict::{Action, Document, Schema};

    /// A hold as the first release reads it.
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum FirstEvent {
        Hold { id: u64, reach: AffectedScopes, at_most: Duration },
    }

    /// A node must read every later release's marks as it would have made them.
    #[test]
    fn a_predicted_write_is_a_plain_one_to_the_first_release_and_its_marks_never_change() {
        let saved = include_str!("../../../tests/fixtures/predicted-write-1.json");
        let fields = serde_json::json!({ "title": "Green teapots" });
        let marks = Marks::of(
            &[Document::new(Some("7".into()), Action::Replace, fields)],
            "id",
            &Schema::default(),
        );
        let (id, reach, at_most) = (1, AffectedScopes::Everything, Duration::from_secs(2));
        let detail = Detail { timed: true, marks, counted: Some(1), ..Detail::default() };
        let event = Event::Hold { id, reach: reach.clone(), at_most, detail };
        assert_eq!(serde_json::to_string(&event).unwrap(), saved.trim_end());
        assert_eq!(serde_json::from_str::<Event>(saved).unwrap(), event);
        assert_eq!(
            serde_json::from_str::<FirstEvent>(saved).unwrap(),
            FirstEvent::Hold { id, reach, at_most }
        );
    }
}
