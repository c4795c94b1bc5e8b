//! Saving the cache to the state folder, and starting warm from it.
//!
//! An answer comes back only with its true age, for the same backend and keys, and after the
//! journal's events have been applied to it. Times on disk are by the wall clock, the only one that
//! two processes share.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::adapters::fleet::Fleet;
use crate::adapters::forward::{Backend, Forwarder};
use crate::adapters::snapshot::{Folder, Header, Piece, Reader, Writer};
use crate::adapters::telemetry::Telemetry;
use crate::adapters::upstream::Buffers;
use crate::domain::cache::{Cache, Saved};
use crate::domain::validity::{AffectedScopes, Event};
use crate::serving::fetch::{Fetcher, revive};
use crate::serving::writes::{Baseline, Invalidator, Watch};
use crate::support::time::{Clock, Time};

/// How far the clock may have been set back since a save before its ages can't be believed.
const CLOCK_SLACK: Duration = Duration::from_secs(5);
/// Words of the popularity table copied under one hold of the policy's lock.
const STRETCH: usize = 8192;

/// The JSON in a snapshot's header. A member that is missing or unknown is no flaw.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Extras {
    /// The saved answers have met these already.
    overdue: Vec<Event>,
    watch: Option<Baseline>,
}

/// What a [`Saver`] works with.
pub struct Uses {
    pub cache: Arc<Cache>,
    pub invalidator: Arc<Invalidator>,
    pub watch: Arc<Watch>,
    pub fetcher: Arc<Fetcher>,
    pub forwarder: Arc<Forwarder>,
    pub fleet: Option<Arc<Fleet>>,
    pub telemetry: Arc<Telemetry>,
    pub resident: Buffers,
    pub clock: Clock,
}

pub struct Saver {
    folder: Arc<Folder>,
    interval: Mutex<Duration>,
    /// Held by the one save that is running.
    turn: Arc<tokio::sync::Mutex<()>>,
    uses: Uses,
}

impl Saver {
    pub fn new(folder: Arc<Folder>, interval: Duration, uses: Uses) -> Self {
        Self { folder, interval: interval.into(), turn: Arc::default(), uses }
    }

    pub fn configure(&self, interval: Duration) {
        *self.interval.lock() = interval;
    }

    /// Blocks, and comes before the first request. Whatever is wrong, the cache is left correct.
    pub fn restore(&self) {
        let folder = &self.folder;
        let path = folder.snapshot_path();
        let is_whole = match File::open(&path).map(|file| self.load(file)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => false,
            Err(error) => {
                tracing::warn!("cannot read {}: {error}", path.display());
                false
            }
            Ok(loaded) => loaded
                .inspect_err(|cause| {
                    tracing::warn!("not using {}, or the rest of it: {cause}", path.display())
                })
                .is_ok(),
        };
        folder.journal.remove_others();
        // The first write needs a journal, and a journal needs a snapshot.
        if !is_whole && let Err(error) = self.save_now() {
            tracing::warn!("cannot save the state: {error}");
            folder.journal.discard();
        }
        if self.uses.fleet.is_some() && folder.has_undelivered() {
            tracing::warn!(
                "a purge or a write never reached the fleet, so all its answers are given up"
            );
            self.uses.invalidator.record(&Event::Change(AffectedScopes::Everything));
        }
        let entries: u64 = self.uses.cache.holdings().iter().map(|holding| holding.entries).sum();
        tracing::info!(entries, "restored the saved state");
    }

    fn load(&self, file: File) -> Result<(), String> {
        let (lifetimes, now) = (self.uses.fetcher.lifetimes(), self.uses.clock.now());
        let wall = self.uses.clock.wall();
        let (mut reader, header) = Reader::open(file)?;
        if !self.uses.forwarder.backend().upstream().settings().overlaps(&header.upstreams) {
            return Err("it is for another backend".into());
        }
        let (ledger, saved_at) = (&self.uses.invalidator.ledger, header.saved_at.moved(wall, now));
        let extras: Extras = serde_json::from_slice(&header.extras).unwrap_or_default();
        extras.overdue.iter().for_each(|event| _ = ledger.record(event, saved_at.min(now)));
        let stamp = ledger.stamp();
        let is_in_step =
            self.uses.fleet.as_ref().is_none_or(|fleet| fleet.log.resume(header.fleet.clone()));
        // Whatever becomes of the answers, the writes that don't show yet still count.
        self.resume_writes(self.folder.journal.resume(header.generation)?);
        if !is_in_step {
            return Err("what the fleet has purged since can't be known".into());
        }
        check(&header, &self.uses.forwarder.backend(), wall)?;
        extras.watch.into_iter().for_each(|baseline| self.uses.watch.resume(baseline));
        let mut has_our_table = false;
        while let Some(piece) = reader.next_piece()? {
            match piece {
                Piece::Learnt(learnt) => has_our_table = self.uses.cache.resume(&learnt, now),
                Piece::History(start, words) if has_our_table => {
                    self.uses.cache.resume_history(start, &words)
                }
                Piece::Entry(mut saved, points) => {
                    saved.change_clock(wall, now);
                    let Some(mut entry) = revive(*saved, stamp, &self.uses.resident) else {
                        continue;
                    };
                    entry.shorten(header.lifetimes, lifetimes);
                    // A soft purge in the journal may be as old as the snapshot.
                    ledger.review(&entry, saved_at);
                    if ledger.validity(&entry, now).is_usable() {
                        self.uses.cache.restore(&Arc::new(entry), points, now);
                    }
                }
                Piece::History(..) | Piece::End => {}
            }
        }
        Ok(())
    }

    /// A write that was sent, and of which the journal says no more, may go in at any time.
    fn resume_writes(&self, journal: Vec<Event>) {
        let (invalidator, now) = (&self.uses.invalidator, self.uses.clock.now());
        let mut unanswered = std::collections::BTreeMap::new();
        for event in journal {
            if event.is_sent() {
                unanswered.insert(event.hold_id(), event);
            } else {
                unanswered.remove(&event.hold_id());
                invalidator.ledger.record(&event.heard_late(), now);
            }
        }
        unanswered
            .into_values()
            .for_each(|event| invalidator.record(&event.unanswered(Duration::ZERO)));
    }

    /// Saves at each `state.interval` in which there was a request, for as long as it is polled.
    pub async fn run(self: &Arc<Self>) {
        let mut saved = None;
        loop {
            let interval = *self.interval.lock();
            tokio::time::sleep(interval).await;
            let activity = Some((
                self.uses.telemetry.counters().activity(),
                self.uses.invalidator.ledger.stamp_at(self.uses.clock.now()),
            ));
            if saved != activity && self.save().await {
                saved = activity;
            }
        }
    }

    /// False if it failed, which the log explains. The last snapshot then stays as it was.
    pub async fn save(self: &Arc<Self>) -> bool {
        self.uses.invalidator.note_undelivered().await;
        let (saver, turn) = (self.clone(), self.turn.clone().lock_owned().await);
        let saving = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            saver.save_now()
        });
        let saved = saving.await.unwrap_or_else(|error| Err(io::Error::other(error)));
        saved.inspect_err(|error| tracing::warn!("cannot save the state: {error}")).is_ok()
    }

    fn save_now(&self) -> io::Result<()> {
        let (folder, backend) = (&self.folder, self.uses.forwarder.backend());
        let (now, wall) = (self.uses.clock.now(), self.uses.clock.wall());
        let (overdue, holds) = {
            let state = self.uses.invalidator.ledger.state(now);
            (state.overdue(now), state.holds(now))
        };
        let extras = Extras { overdue, watch: self.uses.watch.baseline() };
        let header = Header {
            extras: serde_json::to_vec(&extras)?,
            generation: fastrand::u64(..),
            saved_at: wall,
            fingerprint: backend.planner().fingerprint(),
            upstreams: backend.upstream().settings().url_names(),
            lifetimes: self.uses.fetcher.lifetimes(),
            fleet: self.uses.fleet.as_ref().map(|fleet| fleet.log.bookmark()),
        };
        folder.save(&header, |writer| {
            self.uses.invalidator.journal_pending_writes(holds, now);
            self.write_pieces(writer, now, wall)?;
            // Entries for another backend must not be saved under this one's name.
            let is_same = self.uses.forwarder.is_in_force(&backend);
            if is_same { Ok(()) } else { Err(io::Error::other("the settings changed meanwhile")) }
        })
    }

    fn write_pieces(&self, writer: &mut Writer, now: Time, wall: Time) -> io::Result<()> {
        let learnt = self.uses.cache.learnt();
        let history = learnt.history;
        writer.add(&Piece::Learnt(learnt))?;
        for start in (0..history).step_by(STRETCH) {
            let words = self.uses.cache.history(start..history.min(start + STRETCH));
            if words.iter().any(|word| *word != 0) {
                writer.add(&Piece::History(start, words))?;
            }
        }
        for entry in self.uses.cache.entries() {
            let is_kept = self.uses.invalidator.ledger.validity_on_arrival(&entry, now).is_usable();
            if let Some(mut saved) = Saved::of(&entry).filter(|_| is_kept) {
                saved.change_clock(now, wall);
                writer.add(&Piece::Entry(Box::new(saved), self.uses.cache.points(&entry)))?;
            }
        }
        Ok(())
    }
}

fn check(header: &Header, backend: &Backend, wall: Time) -> Result<(), &'static str> {
    if header.fingerprint != backend.planner().fingerprint() {
        Err("the settings that shape keys have changed, or how the proxy presents itself")
    } else if header.saved_at > wall + CLOCK_SLACK {
        Err("it is dated in the future, so its ages are unknown")
    } else {
        Ok(())
    }
}
