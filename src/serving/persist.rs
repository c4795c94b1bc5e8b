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

use crate::adapters::fleet::Fleet;
use crate::adapters::forward::{Backend, Forwarder};
use crate::adapters::snapshot::{Folder, Header, Piece, Reader, Writer};
use crate::adapters::telemetry::Telemetry;
use crate::adapters::upstream::Buffers;
use crate::domain::cache::{Cache, Entry, Saved, Stamp, State};
use crate::domain::validity::{AffectedScopes, Event, Validity};
use crate::serving::fetch::{Fetcher, revive};
use crate::serving::writes::Invalidator;
use crate::support::time::{Clock, Time};

/// How far the clock may have been set back since a save before its ages can't be believed.
const CLOCK_SLACK: Duration = Duration::from_secs(5);
/// Words of the popularity table copied under one hold of the policy's lock.
const STRETCH: usize = 8192;

/// What a [`Saver`] works with.
pub struct Uses {
    pub cache: Arc<Cache>,
    pub invalidator: Arc<Invalidator>,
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
        match File::open(&path).map(|file| self.load(file)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => tracing::warn!("cannot read {}: {error}", path.display()),
            Ok(Err(cause)) => {
                tracing::warn!("not using {}, or the rest of it: {cause}", path.display())
            }
            Ok(Ok(())) => {}
        }
        folder.journal.remove_others();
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
        if self.uses.fleet.as_ref().is_some_and(|fleet| !fleet.log.resume(header.fleet.clone())) {
            return Err("what the fleet has purged since can't be known".into());
        }
        check(&header, &self.uses.forwarder.backend(), wall)?;
        let saved_at = header.saved_at.moved(wall, now);
        for event in self.folder.journal.resume(header.generation)? {
            self.uses.invalidator.apply_in_memory(&event.heard_late());
        }
        let mut has_our_table = false;
        while let Some(piece) = reader.next_piece()? {
            match piece {
                Piece::Learnt(learnt) => has_our_table = self.uses.cache.resume(&learnt, now),
                Piece::History(start, words) if has_our_table => {
                    self.uses.cache.resume_history(start, &words)
                }
                Piece::Entry(mut saved, points) => {
                    saved.change_clock(wall, now);
                    let Some(mut entry) = revive(*saved, Stamp::default(), &self.uses.resident)
                    else {
                        continue;
                    };
                    entry.shorten(header.lifetimes, lifetimes);
                    if self.uses.invalidator.review(&entry, saved_at) < Validity::Invalidated
                        && is_useful(&entry, now)
                    {
                        self.uses.cache.restore(&Arc::new(entry), points, now);
                    }
                }
                Piece::History(..) | Piece::End => {}
            }
        }
        Ok(())
    }

    /// Saves at each `state.interval` in which there was a request, for as long as it is polled.
    pub async fn run(self: &Arc<Self>) {
        let mut saved = None;
        loop {
            let interval = *self.interval.lock();
            tokio::time::sleep(interval).await;
            let activity =
                Some((self.uses.telemetry.counters().activity(), self.uses.invalidator.stamp()));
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
        let header = Header {
            generation: fastrand::u64(..),
            saved_at: wall,
            fingerprint: backend.planner().fingerprint(),
            upstreams: backend.upstream().settings().url_names(),
            lifetimes: self.uses.fetcher.lifetimes(),
            fleet: self.uses.fleet.as_ref().map(|fleet| fleet.log.bookmark()),
        };
        folder.save(&header, |writer| {
            // A write that is still settling must go on doing so after a restart.
            self.uses.invalidator.holds().iter().for_each(|hold| folder.journal.note(hold));
            self.uses.invalidator.journal_ignored_writes();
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
            let is_kept = self.uses.invalidator.review(&entry, now) < Validity::Invalidated
                && is_useful(&entry, now);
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
    } else if !backend.upstream().settings().overlaps(&header.upstreams) {
        Err("it is for another backend")
    } else if header.saved_at > wall + CLOCK_SLACK {
        Err("it is dated in the future, so its ages are unknown")
    } else {
        Ok(())
    }
}

fn is_useful(entry: &Entry, now: Time) -> bool {
    entry.state(now) != State::Expired || entry.covers_error(now)
}
