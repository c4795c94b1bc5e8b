//! Saving the cache to the state folder, and starting warm from it.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::{Entry, Proxy, Setup};
use crate::cache::{Event, Reach, Saved, Stamp, Standing, State};
use crate::snapshot::{Folder, Header, Piece, Reader, Writer};
use crate::time::Time;

/// How far the clock may have been set back since a save before its ages can't be believed.
const CLOCK_SLACK: Duration = Duration::from_secs(5);
/// Words of the popularity table copied under one hold of the policy's lock.
const STRETCH: usize = 8192;

impl Proxy {
    /// Blocks, and comes before the first request. Whatever is wrong, the cache is left correct.
    pub fn restore(&self) {
        let Some(folder) = &self.folder else { return };
        let path = folder.snapshot_path();
        match File::open(&path).map(|file| self.load(folder, file)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => tracing::warn!("cannot read {}: {error}", path.display()),
            Ok(Err(cause)) => {
                tracing::warn!("not using {}, or the rest of it: {cause}", path.display())
            }
            Ok(Ok(())) => {}
        }
        folder.journal.remove_others();
        if self.fleet.is_some() && folder.has_debt() {
            tracing::warn!(
                "a purge or a write never reached the fleet, so all its answers are given up"
            );
            self.record(&Event::Change(Reach::Everything));
        }
        let entries: u64 = self.cache.holdings().iter().map(|holding| holding.entries).sum();
        tracing::info!(entries, "restored the saved state");
    }

    fn load(&self, folder: &Folder, file: File) -> Result<(), String> {
        let (setup, now) = (self.setup(), self.clock.now());
        let (mut reader, header) = Reader::open(file)?;
        if self.fleet.as_ref().is_some_and(|fleet| !fleet.resume(header.fleet.clone())) {
            return Err("what the fleet has purged since can't be known".into());
        }
        check(&header, &setup, now)?;
        for event in folder.journal.resume(header.generation)? {
            self.ledger.record(&event, now);
        }
        let mut has_our_table = false;
        while let Some(piece) = reader.next_piece()? {
            match piece {
                Piece::Learnt(learnt) => has_our_table = self.cache.resume(&learnt, now),
                Piece::History(start, words) if has_our_table => {
                    self.cache.resume_history(start, &words)
                }
                Piece::Entry(saved, points) => {
                    let Some(entry) = self.revive(*saved, Stamp::default()) else { continue };
                    setup.shorten(&entry, header.lifetimes);
                    if self.ledger.review(&entry, header.saved_at) < Standing::Outdated
                        && is_useful(&entry, now)
                    {
                        self.cache.restore(&Arc::new(entry), points, now);
                    }
                }
                Piece::History(..) | Piece::End => {}
            }
        }
        Ok(())
    }

    /// Has the state folder say whether events have yet to reach the fleet, in case we are killed.
    pub(super) async fn note_debt(&self) {
        let (Some(folder), Some(fleet)) = (self.folder.clone(), self.fleet.clone()) else { return };
        if folder.has_debt() || fleet.undelivered() > 0 {
            let note = move || folder.note_debt(|| fleet.undelivered() > 0);
            let _ = tokio::task::spawn_blocking(note).await;
        }
    }

    /// Makes an entry of an answer from outside this process.
    pub(super) fn revive(&self, mut saved: Saved, checked: Stamp) -> Option<Entry> {
        if let Some(plain) = saved.body.plain.take() {
            saved.body.plain = Some(self.resident.reserve(plain.len())?.attach(plain));
        }
        saved.into_entry(checked)
    }

    /// Saves at each `state.interval` in which there was a request, until the proxy stops.
    pub(super) async fn keep_saving(self: &Arc<Self>) {
        let mut saved = None;
        while self.folder.is_some() {
            tokio::time::sleep(self.setup().settings.state.interval).await;
            let activity = Some((self.stats.activity(), self.ledger.stamp()));
            if saved != activity && self.save().await {
                saved = activity;
            }
        }
    }

    /// False if it failed, which the log explains. The last snapshot then stays as it was.
    pub async fn save(self: &Arc<Self>) -> bool {
        self.note_debt().await;
        let (proxy, turn) = (self.clone(), self.saving.clone().lock_owned().await);
        let saving = tokio::task::spawn_blocking(move || (proxy.save_now(), turn).0);
        let saved = saving.await.unwrap_or_else(|error| Err(io::Error::other(error)));
        saved.inspect_err(|error| tracing::warn!("cannot save the state: {error}")).is_ok()
    }

    fn save_now(&self) -> io::Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let setup = self.setup();
        let header = Header {
            generation: fastrand::u64(..),
            saved_at: self.clock.now(),
            fingerprint: setup.planner.fingerprint(),
            upstreams: setup.settings.upstream.url_names(),
            lifetimes: setup.settings.cache.lifetimes(),
            fleet: self.fleet.as_ref().map(|fleet| fleet.bookmark()),
        };
        folder.save(&header, |writer| {
            // A write that is still settling must go on doing so after a restart.
            self.ledger
                .holds_in_force(header.saved_at)
                .iter()
                .for_each(|hold| folder.journal.note(hold));
            self.write_pieces(writer, header.saved_at)?;
            // Entries for another backend must not be saved under this one's name.
            let is_same = self.setup().continues(&setup);
            if is_same { Ok(()) } else { Err(io::Error::other("the settings changed meanwhile")) }
        })
    }

    fn write_pieces(&self, writer: &mut Writer, now: Time) -> io::Result<()> {
        let learnt = self.cache.learnt();
        let history = learnt.history;
        writer.add(&Piece::Learnt(learnt))?;
        for start in (0..history).step_by(STRETCH) {
            let words = self.cache.history(start..history.min(start + STRETCH));
            if words.iter().any(|word| *word != 0) {
                writer.add(&Piece::History(start, words))?;
            }
        }
        for entry in self.each_entry() {
            let is_kept =
                self.ledger.review(&entry, now) < Standing::Outdated && is_useful(&entry, now);
            if let Some(saved) = Saved::of(&entry).filter(|_| is_kept) {
                writer.add(&Piece::Entry(Box::new(saved), self.cache.points(&entry)))?;
            }
        }
        Ok(())
    }
}

fn check(header: &Header, setup: &Setup, now: Time) -> Result<(), &'static str> {
    if header.fingerprint != setup.planner.fingerprint() {
        Err("the settings that shape keys have changed")
    } else if !setup.settings.upstream.overlaps(&header.upstreams) {
        Err("it is for another backend")
    } else if header.saved_at > now + CLOCK_SLACK {
        Err("it is dated in the future, so its ages are unknown")
    } else {
        Ok(())
    }
}

fn is_useful(entry: &Entry, now: Time) -> bool {
    entry.state(now) != State::Expired || entry.covers_error(now)
}
