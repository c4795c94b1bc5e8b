//! Which other nodes there are, and up to when all their notices are in the log. No I/O.
//!
//! A node writes a beat only after Redis has taken all its notices. One that falls silent may have
//! crashed, or may be taking writes that it can't tell of, and nobody can know which. So no answer
//! is trusted for longer than [`BOUND`] past the last that was heard of any node, unless all
//! answers have been given up since.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::support::time::Time;

pub const BOUND: Duration = Duration::from_secs(5);
/// Answers are given up this long before their trust ends, so that no request has to wait.
const LEAD: Duration = Duration::from_millis(500);
/// A node is silent after this long. It is also the time that the others have to come back after
/// an outage of Redis, before any answer is given up.
const SILENCE: Duration = Duration::from_secs(3);
/// How long the last beat of a node that has left is kept, for the nodes that are away.
const LEFT_KEPT: Duration = Duration::from_secs(15 * 60);
const MOST_MEMBERS: usize = 4096;

/// A node's field in the hash of nodes, as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Beat {
    /// The host's name and the address that it listens on, which two processes can't hold at once.
    pub seat: Option<String>,
    /// Both by the node's own clock.
    pub started: Time,
    pub at: Time,
    /// Rises only once Redis has confirmed the beat before.
    pub count: u64,
    /// It has stopped, with nothing left to tell.
    pub left: bool,
}

struct Member {
    beat: Beat,
    /// All that it had to tell before this is in the log.
    heard: Option<Instant>,
    /// A count, and when the read that showed it began. The next beat may have been on its way by
    /// then, for any length of time. The one after it was made later.
    mark: (u64, Instant),
    /// For how long it has not been heard, leaving out the times when Redis could not be read.
    missed: Duration,
    is_silent: bool,
}

pub struct Roster {
    members: BTreeMap<String, Member>,
    /// There are more nodes than are kept track of.
    is_overfull: bool,
    forget_after: Duration,
    /// When the first and the last of the present run of reads began. Only then is silence a sign.
    listening: Option<(Instant, Instant)>,
    given_up: Option<Instant>,
}

/// What a look at the roster has found.
#[derive(Debug, Default, PartialEq)]
pub struct Review {
    /// A notice may be missing, and the answers can't be trusted for much longer.
    pub must_give_up: bool,
    pub fallen_silent: Vec<String>,
    /// Their fields can be deleted.
    pub forgotten: Vec<String>,
}

impl Roster {
    pub fn new(forget_after: Duration) -> Self {
        let members = BTreeMap::new();
        Self { members, is_overfull: false, forget_after, listening: None, given_up: None }
    }

    /// Takes the other nodes' beats from a read that `began` then. A node that is missing from
    /// them stays a member, since Redis may have lost its field.
    pub fn read(
        &mut self,
        beats: impl Iterator<Item = (String, Beat)>,
        began: Instant,
        wall: Time,
    ) {
        let run = self.listening.filter(|(_, last)| began - *last < SILENCE / 2);
        self.listening = Some((run.map_or(began, |(first, _)| first), began));
        if let Some((_, last)) = run {
            let add =
                |member: &mut Member| member.missed = member.missed.saturating_add(began - last);
            self.members.values_mut().for_each(add);
        }
        self.is_overfull = false;
        for (id, beat) in beats {
            let has_room = self.members.len() < MOST_MEMBERS;
            match self.members.get_mut(&id) {
                Some(member) => member.read(beat, began),
                None if has_room => _ = self.members.insert(id, Member::new(beat, began, wall)),
                None => self.is_overfull = true,
            }
        }
    }

    /// Every answer from before `at` has been given up, here and in the log.
    pub fn note_given_up(&mut self, at: Option<Instant>) {
        self.given_up = self.given_up.max(at);
    }

    /// How long after `now` the answers can be trusted, once the log has been read again.
    pub fn trust(&self, now: Instant) -> Duration {
        let running = self.members.values().filter(|member| !member.beat.left);
        let heard = running.map(|member| member.heard).chain(self.is_overfull.then_some(None));
        let earliest = heard.min().unwrap_or(Some(now)).max(self.given_up);
        earliest.map_or(Duration::ZERO, |at| (at + BOUND).saturating_duration_since(now))
    }

    pub fn listened(&self) -> Duration {
        self.listening.map_or(Duration::ZERO, |(first, last)| last - first)
    }

    /// Follows each read. `own` is this node's beat.
    pub fn review(&mut self, own: &Beat) -> Review {
        let mut review = Review::default();
        let Some((first, now)) = self.listening else { return review };
        for (id, member) in &self.members {
            let patience = match member.beat.left {
                true => self.forget_after.min(LEFT_KEPT),
                false => self.forget_after,
            };
            let mut all = self.members.values().map(|other| &other.beat).chain([own]);
            if member.silence(first, now) >= SILENCE
                && (member.missed >= patience || all.any(|other| other.succeeds(&member.beat)))
            {
                review.must_give_up |= !member.beat.left;
                review.forgotten.push(id.clone());
            }
        }
        review.forgotten.iter().for_each(|id| _ = self.members.remove(id));
        for (id, member) in &mut self.members {
            let is_silent = !member.beat.left && member.silence(first, now) >= SILENCE;
            if !std::mem::replace(&mut member.is_silent, is_silent) && is_silent {
                review.fallen_silent.push(member.name(id));
            }
        }
        review.must_give_up |= self.listened() >= SILENCE && self.trust(now) <= LEAD;
        review
    }

    pub fn silent(&self) -> Vec<String> {
        let silent = self.members.iter().filter(|(_, member)| member.is_silent);
        silent.map(|(id, member)| member.name(id)).collect()
    }
}

impl Beat {
    /// Whether this node took the other's seat after its last beat, which proves that it has ended.
    fn succeeds(&self, other: &Self) -> bool {
        self.seat.is_some() && self.seat == other.seat && self.started > other.at.max(other.started)
    }
}

impl Member {
    /// Until it has been seen to beat, its clock is all that there is to go by.
    fn new(beat: Beat, began: Instant, wall: Time) -> Self {
        let missed = wall.since(beat.at);
        let heard = began.checked_sub(missed);
        Self { mark: (beat.count, began), beat, heard, missed, is_silent: false }
    }

    fn read(&mut self, beat: Beat, began: Instant) {
        // A failover or a restart of Redis may bring back an earlier beat.
        if beat.count < self.beat.count {
            return;
        }
        if beat.count.saturating_sub(self.mark.0) >= 2 {
            (self.heard, self.missed) = (Some(self.mark.1), Duration::ZERO);
            self.mark = (beat.count, began);
        }
        self.beat = beat;
    }

    fn silence(&self, listening_since: Instant, now: Instant) -> Duration {
        now - self.mark.1.max(listening_since)
    }

    fn name(&self, id: &str) -> String {
        self.beat.seat.as_deref().unwrap_or(id).escape_debug().take(200).collect()
    }
}

#[cfg(test)]
mod tests;
