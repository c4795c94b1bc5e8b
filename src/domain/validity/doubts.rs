//! The writes that are overdue: their time ran out with no evidence that they show.
//!
//! An answer that such a write touches, fetched t after the write was due, lives for 2t + 2 s at
//! most. So an engine that is late by d is caught up with 2d + 2 s later, for a few more fetches.

use std::time::Duration;

use foldhash::HashMap;

use super::event::{AffectedScopes, Detail, Event, commit_covers};
use super::holds::Hold;
use crate::domain::cache::Stamp;
use crate::domain::query::{Scope, Subject};
use crate::support::time::{Time, millis};

const FIRST_LIFETIME: Duration = Duration::from_secs(2);
const MOST_GROUPS: usize = 256;
const MOST_IN_GROUP: usize = 16;
/// After this long the rule would shorten no ordinary lifetime.
const KEPT_FOR: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Copy)]
struct Doubt {
    id: u64,
    due: Time,
    /// When the engine accepted it; `None` if that is not known, so that no commit vouches for it.
    accepted: Option<Stamp>,
    /// For a predicted write, a stamp from before its marks were last recorded.
    marked: Option<Stamp>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Written {
    reach: AffectedScopes,
    indexes: Vec<Scope>,
    ignored: bool,
}

#[derive(Default)]
struct Group {
    /// By their time.
    doubts: Vec<Doubt>,
    /// It has a write that no commit has followed. An engine that commits only when it
    /// is told to has yet to show that.
    is_uncommitted: bool,
}

#[derive(Default)]
pub struct Doubts(HashMap<Written, Group>);

impl Doubts {
    /// The marks of the `hold` have just been recorded, after the stamp `before`.
    pub fn add(&mut self, hold: Hold, before: Stamp, now: Time) {
        let Hold { id, reach, until: due, since, detail } = hold;
        let (accepted, marked) = (detail.timed.then_some(since), detail.marks.map(|_| before));
        let written = Written { reach, indexes: detail.indexes, ignored: detail.ignored };
        if self.0.len() >= MOST_GROUPS && !self.0.contains_key(&written) {
            self.merge_oldest_group(now);
        }
        self.0.entry(written).or_default().add(Doubt { id, due, accepted, marked }, now);
    }

    fn merge_oldest_group(&mut self, now: Time) {
        let all =
            Written { reach: AffectedScopes::Everything, indexes: Vec::new(), ignored: false };
        let others = self.0.iter().filter(|(written, _)| **written != all);
        let oldest = others.min_by_key(|(_, group)| group.latest()).map(|(key, _)| key.clone());
        let Some(oldest) = oldest.and_then(|oldest| self.0.remove(&oldest)) else { return };
        let merged = self.0.entry(all).or_default();
        oldest.doubts.into_iter().for_each(|doubt| merged.add(doubt, now));
    }

    pub fn forget_marks(&mut self) {
        self.0
            .values_mut()
            .flat_map(|group| &mut group.doubts)
            .for_each(|doubt| doubt.marked = None);
    }

    pub fn has(&self, id: u64) -> bool {
        self.0.values().flat_map(|group| &group.doubts).any(|doubt| doubt.id == id)
    }

    pub fn remove(&mut self, id: u64) {
        self.0.retain(|_, group| {
            group.doubts.retain(|doubt| doubt.id != id);
            !group.doubts.is_empty()
        });
    }

    /// Those that a commit to `indexes` has shown, if it `began` after they were accepted.
    pub fn shown_by(&self, indexes: &[Scope], began: Stamp) -> impl Iterator<Item = u64> {
        let covered = self.0.iter().filter(|(written, _)| commit_covers(indexes, &written.indexes));
        let doubts = covered.flat_map(|(_, group)| &group.doubts);
        doubts
            .filter(move |doubt| doubt.accepted.is_some_and(|at| at <= began))
            .map(|doubt| doubt.id)
    }

    /// The reach of the writes that a commit to `indexes` may be the first to show.
    pub fn take_uncommitted(&mut self, indexes: &[Scope]) -> Vec<AffectedScopes> {
        let mut reaches = Vec::new();
        for (written, group) in self.0.iter_mut().filter(|(_, group)| group.is_uncommitted) {
            let named = &written.indexes;
            if named.is_empty()
                || indexes.is_empty()
                || named.iter().any(|one| indexes.contains(one))
            {
                group.is_uncommitted = !named.is_empty() && !commit_covers(indexes, named);
                reaches.push(written.reach.clone());
            }
        }
        reaches
    }

    /// The longest that an answer may live. `is_touched` says whether the marks since a stamp touch
    /// it, and `lag` is how much later an ignored write may show.
    pub fn limit(
        &self,
        (subject, born): (&Subject, Time),
        lag: Duration,
        is_touched: impl Fn(Stamp) -> bool,
    ) -> Option<Duration> {
        let covering = self.0.iter().filter(|(written, _)| written.reach.covers(subject));
        let limits = covering.filter_map(|(written, group)| {
            let latest =
                group.doubts.iter().rev().find(|doubt| doubt.marked.is_none_or(&is_touched))?;
            let limit = born.since(latest.due) * 2 + FIRST_LIFETIME;
            Some(if written.ignored { limit.saturating_add(lag) } else { limit })
        });
        limits.min()
    }

    /// The events that would put them in force again, without their marks.
    pub fn events(&self, now: Time) -> impl Iterator<Item = Event> {
        self.0.iter().filter_map(move |(Written { reach, indexes, ignored }, group)| {
            let overdue = Some(now.since(group.latest())).filter(|age| *age < KEPT_FOR);
            let detail = Detail {
                overdue,
                indexes: indexes.clone(),
                ignored: *ignored,
                ..Detail::default()
            };
            overdue.map(|_| Event::Hold {
                id: 0,
                reach: reach.clone(),
                at_most: Duration::ZERO,
                detail,
            })
        })
    }
}

impl Group {
    fn latest(&self) -> Time {
        self.doubts.last().map(|doubt| doubt.due).unwrap_or_default()
    }

    /// When it is full, the two that are closest for their age become one with the later time.
    fn add(&mut self, doubt: Doubt, now: Time) {
        self.is_uncommitted = true;
        self.doubts.insert(self.doubts.partition_point(|other| other.due <= doubt.due), doubt);
        let closeness = |place: &usize| {
            let [earlier, later] = [place - 1, *place].map(|place| self.doubts[place].due);
            millis(later.since(earlier)) * 1000 / millis(now.since(later) + FIRST_LIFETIME)
        };
        let places = (1..self.doubts.len()).filter(|_| self.doubts.len() > MOST_IN_GROUP);
        if let Some(place) = places.min_by_key(closeness) {
            let (earlier, later) = (self.doubts.remove(place - 1), &mut self.doubts[place - 1]);
            // Evidence for one of them is none for both.
            later.id = fastrand::u64(..);
            later.accepted =
                later.accepted.zip(earlier.accepted).map(|(one, other)| one.max(other));
            later.marked = later.marked.min(earlier.marked);
        }
    }
}
