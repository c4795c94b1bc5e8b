//! The task that keeps a node in its fleet. Each round sends its notices, reads the log and beats,
//! and then decides how long the cache can be trusted.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::Settings;
use super::contact::{Contact, Status};
use super::failure::Failure;
use super::link::Link;
use super::log::{Host, Log, Outbox, POLL, Progress, TRUST};
use super::pulse::Pulse;
use super::roster::BOUND;
use crate::domain::validity::{AffectedScopes, Event};

/// A cluster's connection that has failed for this long is made anew.
const CLUSTER_PATIENCE: Duration = Duration::from_secs(3);
/// How often another primary is looked for, while the one at hand answers but refuses.
const SEARCH_PERIOD: Duration = Duration::from_secs(1);
/// Nodes that are well are heard within this time, so a request may wait for them.
const HEARING: Duration = Duration::from_secs(1);

pub struct Uses<'a> {
    pub link: &'a Link,
    pub log: &'a Log,
    pub contact: &'a Contact,
    pub settings: &'a Settings,
    pub is_leaving: &'a AtomicBool,
    pub host: &'a dyn Host,
}

pub struct Follower<'a> {
    uses: Uses<'a>,
    pulse: Pulse,
    status: Status,
    /// When the last round that went well began. A node that starts has been away for an unknown
    /// time, and so has one that could only read, perhaps from a replica that is behind.
    last_good: Option<Instant>,
    /// The last search for a primary, and how it failed.
    searched: Option<(Instant, Option<Failure>)>,
    was_slow: bool,
    /// The denial that the log has named.
    denial: Option<String>,
}

impl<'a> Follower<'a> {
    pub fn new(uses: Uses<'a>, pulse: Pulse) -> Self {
        let (status, last_good, searched, was_slow, denial) = Default::default();
        Self { uses, pulse, status, last_good, searched, was_slow, denial }
    }

    /// Goes on for as long as it is polled.
    pub async fn run(mut self) {
        loop {
            let began = Instant::now();
            // A beat vouches for notices that only a later read of the log is sure to show.
            let vouched = self.pulse.roster.trust(began.into_std());
            let round = self.round().await;
            self.trust(&round, began, vouched.min(self.pulse.roster.trust(began.into_std())));
            self.report(&round);
            match round {
                Ok(Progress::Behind) => {}
                Ok(Progress::CaughtUp) => _ = timeout(POLL, self.uses.log.news()).await,
                Err(_) => sleep(POLL).await,
            }
        }
    }

    fn away(&self) -> Duration {
        self.last_good.map_or(Duration::MAX, |good| good.elapsed())
    }

    /// A connection that broke unseen, or whose server is no longer the primary, is mended within
    /// the round, so that only Redis fails one.
    async fn round(&mut self) -> Result<Progress, Failure> {
        let away = self.away();
        let failure = match self.attempt(away).await {
            Ok(progress) => return Ok(progress),
            Err(failure) => failure,
        };
        if self.uses.link.is_cluster() && away < CLUSTER_PATIENCE {
            return Err(failure);
        }
        if let Some((at, searched)) = &self.searched {
            let latest = searched.as_ref().unwrap_or(&failure);
            if at.elapsed() < SEARCH_PERIOD && !matches!(latest, Failure::Unreachable(_)) {
                return Err(latest.clone());
            }
        }
        let connected = self.uses.link.connect().await;
        self.searched = Some((Instant::now(), connected.clone().err()));
        connected?;
        self.attempt(away).await
    }

    async fn attempt(&mut self, away: Duration) -> Result<Progress, Failure> {
        let Uses { link, log, settings, host, is_leaving, .. } = self.uses;
        let leaves = is_leaving.load(Relaxed);
        link.check_access().await?;
        let read = match log.exchange(Outbox::Send, host, away).await {
            Ok(read) => read,
            Err(failure @ Failure::Unreachable(_)) => return Err(failure),
            Err(refusal) => {
                // A node that can't tell its own notices can still hear the others'.
                let _ = log.exchange(Outbox::Keep, host, away).await;
                return Err(refusal);
            }
        };
        if read.has_given_up_all {
            self.pulse.roster.note_given_up(self.last_good.map(Instant::into_std));
        }
        if read.progress == Progress::Behind {
            return Ok(Progress::Behind);
        }
        let review = self.pulse.beat(host.wall(), leaves).await?;
        for name in review.fallen_silent {
            let outcome = match settings.serve_when_cut_off {
                true => "this node may be missing its purges and writes".into(),
                false => {
                    format!("no answer is kept for over {BOUND:?} until it is back or forgotten")
                }
            };
            tracing::warn!("the fleet's node {name} has fallen silent, so {outcome}");
        }
        if review.must_give_up && !settings.serve_when_cut_off {
            self.pulse.roster.note_given_up(Some(Instant::now().into_std()));
            // Through the log, so that it holds for the shared answers too.
            log.tell(&Event::Change(AffectedScopes::Everything), host);
        }
        Ok(Progress::CaughtUp)
    }

    fn trust(&mut self, round: &Result<Progress, Failure>, began: Instant, vouched: Duration) {
        let Uses { link, contact, settings, .. } = self.uses;
        let is_caught_up = *round == Ok(Progress::CaughtUp);
        if is_caught_up {
            let trust = if settings.serve_when_cut_off { TRUST } else { TRUST.min(vouched) };
            contact.trust_until(began + trust);
            self.last_good = Some(began);
        }
        if !settings.serve_when_cut_off {
            let is_unheard = is_caught_up && vouched.is_zero();
            let is_overdue = self.status.is_cut_off || self.pulse.roster.listened() >= HEARING;
            self.status.is_cut_off = round.is_err() || (is_unheard && is_overdue);
            return;
        }
        // One slow round may be a pause of ours. Two are a Redis too slow to vouch for hits.
        let is_slow = is_caught_up && began.elapsed() > (TRUST - POLL) / 2;
        let is_alone = round.is_err() || (is_slow && self.was_slow);
        self.was_slow = is_slow;
        // A round that took far longer than its time-outs failed because we were paused.
        let longest = link.longest_connect() + 3 * settings.timeout;
        if is_alone && began.elapsed() < longest {
            contact.trust_until(Instant::now() + POLL + longest);
        }
    }

    fn report(&mut self, round: &Result<Progress, Failure>) {
        let denial = self.uses.link.denial();
        if let Some(denial) = denial.as_ref().filter(|_| denial != self.denial) {
            tracing::error!("this node can't take its full part in the fleet: {denial}");
        }
        match (round, &self.status.trouble) {
            (Err(failure), None) => {
                tracing::warn!("this node is cut off from its fleet: {failure}")
            }
            (Ok(_), Some(_)) => tracing::info!("the fleet's Redis is within reach again"),
            _ => {}
        }
        self.status.trouble = round.as_ref().err().map(Failure::to_string);
        self.status.has_joined |= *round == Ok(Progress::CaughtUp) && denial.is_none();
        self.status.has_left = self.pulse.has_left();
        self.status.silent = self.pulse.roster.silent();
        self.denial = denial;
        self.uses.contact.end_round(self.status.clone());
    }
}
