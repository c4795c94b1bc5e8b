//! The fleet's log of purges and writes: a Redis stream that every node reads ten times a second.
//!
//! Each read starts at the last notice that the node saw. If that is gone, the node knows that it
//! may have missed some, which publish and subscribe would never tell it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::chain::{Chain, LOG_LENGTH, MEMORY, Notice, Position};
use super::failure::Failure;
use super::link::{Entries, Link, time_of};
use crate::domain::cache::Stamp;
use crate::domain::validity::{AffectedScopes, Bookmark, Event};
use crate::support::time::Time;

pub const POLL: Duration = Duration::from_millis(100);
/// How long a read of the log vouches for the entries. A node that has been paused for longer
/// reads it again before it serves one.
pub const TRUST: Duration = Duration::from_millis(700);
const BATCH: usize = 512;
/// Allows for clocks that differ, when a hold's age is taken from the server's.
const CLOCK_SLACK: Duration = Duration::from_secs(5);

/// The proxy, as the log sees it.
pub trait Host: Send + Sync {
    fn now(&self) -> Time;

    /// The date, to compare with Redis's.
    fn wall(&self) -> Time;

    fn stamp(&self) -> Stamp;

    /// Puts an event in force on this node alone.
    fn apply(&self, event: &Event);
}

pub struct Log {
    link: Arc<Link>,
    chain: Mutex<Chain>,
    /// Counts the times that the log was lost, and so every shared answer with it.
    losses: AtomicU64,
    has_news: Notify,
}

#[derive(PartialEq)]
pub(super) enum Outbox {
    Send,
    Keep,
}

#[derive(PartialEq)]
pub(super) enum Progress {
    /// Every notice from before the exchange has been sent, and every one in the log read.
    CaughtUp,
    Behind,
}

pub(super) struct Read {
    pub progress: Progress,
    /// Another node has told, since the last read, that everything has changed.
    pub has_given_up_all: bool,
}

const BEHIND: Read = Read { progress: Progress::Behind, has_given_up_all: false };

impl Log {
    pub(super) fn new(link: Arc<Link>) -> Self {
        Self { link, chain: Mutex::default(), losses: 0.into(), has_news: Notify::new() }
    }

    /// Puts an event in force here, and queues it for the others.
    pub fn tell(&self, event: &Event, host: &dyn Host) {
        let mut chain = self.chain.lock();
        chain.tell(event, host.stamp(), host.now());
        host.apply(event);
        self.wake();
    }

    pub(super) fn wake(&self) {
        self.has_news.notify_one();
    }

    /// Ends when there is cause for an exchange before the next poll.
    pub(super) async fn news(&self) {
        self.has_news.notified().await;
    }

    pub(super) fn last_unsent(&self) -> Option<Position> {
        self.chain.lock().unsent().last().map(|notice| notice.id)
    }

    pub(super) fn is_sent(&self, id: Position) -> bool {
        self.chain.lock().is_sent(id)
    }

    pub fn losses(&self) -> u64 {
        self.losses.load(Ordering::Relaxed)
    }

    pub fn undelivered(&self) -> usize {
        self.chain.lock().unsent().count()
    }

    /// Every event up to here is in force on this node.
    pub fn position(&self) -> Option<Position> {
        self.chain.lock().cursor.as_ref().map(|(_, position)| *position)
    }

    pub fn stamp_for(&self, position: Position, host: &dyn Host) -> Option<Stamp> {
        self.chain.lock().stamp_for(position, host.stamp())
    }

    pub fn bookmark(&self) -> Bookmark {
        Bookmark { fleet: self.link.prefix().into(), cursor: self.chain.lock().cursor.clone() }
    }

    /// Goes on from a snapshot. False if that had no place in this fleet's log, so that what was
    /// purged since can't be known.
    pub fn resume(&self, bookmark: Option<Bookmark>) -> bool {
        let Some(bookmark) = bookmark.filter(|bookmark| bookmark.fleet == self.link.prefix())
        else {
            return false;
        };
        let mut chain = self.chain.lock();
        chain.resume(bookmark.cursor);
        chain.cursor.is_some()
    }

    /// Sends the outbox and reads on from the cursor, in one trip.
    pub(super) async fn exchange(
        &self,
        outbox: Outbox,
        host: &dyn Host,
        away: Duration,
    ) -> Result<Read, Failure> {
        let key = self.link.log_key();
        let (cursor, outgoing) = {
            let (chain, most) = (self.chain.lock(), if outbox == Outbox::Send { BATCH } else { 0 });
            (chain.cursor.clone(), chain.unsent().take(most).cloned().collect::<Vec<_>>())
        };
        let mut commands = redis::pipe();
        for notice in &outgoing {
            add(&mut commands, &key, notice);
        }
        let start = cursor.as_ref().map_or("-", |(id, _)| id);
        commands.cmd("XRANGE").arg(&key).arg(start).arg("+").arg("COUNT").arg(BATCH);
        let (entries,): (Entries,) = self.link.call(&mut commands).await?;
        self.chain.lock().mark_sent(&outgoing);

        let is_all = entries.len() < BATCH && outgoing.len() < BATCH;
        let mut notices =
            entries.into_iter().map(|(id, (_, json))| (notice(&id, &json), id)).peekable();
        match cursor {
            Some((at, last)) if notices.next().is_none_or(|(first, _)| first.id != last) => {
                self.start_over(&key, &at, host, away).await?;
                return Ok(BEHIND);
            }
            None if notices.peek().is_none() => {
                self.link.call::<()>(add(&mut redis::pipe(), &key, &Notice::new(None))).await?;
                return Ok(BEHIND);
            }
            // Entries from before the first read were served alone, and may have missed any event.
            None if away == Duration::MAX => host.apply(&Event::Change(AffectedScopes::Everything)),
            _ => {}
        }
        let mut has_given_up_all = false;
        for (notice, id) in notices {
            // Whatever the clocks say, it came after our last read.
            let age = host.wall().since(time_of(&id) + CLOCK_SLACK).min(away);
            self.chain.lock().advance(id, notice, host.stamp(), host.now(), |event| {
                has_given_up_all |= *event == Event::Change(AffectedScopes::Everything);
                host.apply(&aged(event, age, away))
            });
        }
        let progress = if is_all { Progress::CaughtUp } else { Progress::Behind };
        Ok(Read { progress, has_given_up_all })
    }

    /// The cursor's notice is gone. If the log was lost lately, the nodes tell it all again, and
    /// this one can keep its entries. If it was trimmed, or we were away too long, it can't.
    async fn start_over(
        &self,
        key: &str,
        cursor: &str,
        host: &dyn Host,
        away: Duration,
    ) -> Result<(), Failure> {
        let mut commands = redis::pipe();
        commands
            .cmd("XLEN")
            .arg(key)
            .cmd("XREVRANGE")
            .arg(key)
            .arg(cursor)
            .arg("-")
            .arg("COUNT")
            .arg(1);
        let (length, before): (usize, Entries) = self.link.call(&mut commands).await?;
        let survivor = before.first().map(|(id, (_, json))| notice(id, json).id);
        if length >= LOG_LENGTH || away >= MEMORY / 2 {
            tracing::warn!("this node may have missed purges, so it gives up its entries");
            host.apply(&Event::Change(AffectedScopes::Everything));
        } else {
            tracing::warn!("Redis has lost the fleet's log; the nodes are writing it again");
        }
        self.chain.lock().start_over(survivor, host.now());
        self.losses.fetch_add(1, Ordering::Relaxed);
        if away > TRUST {
            // Time for the others to notice too, and to tell what we have missed.
            sleep(3 * POLL).await;
        }
        Ok(())
    }
}

fn add<'a>(
    commands: &'a mut redis::Pipeline,
    key: &str,
    notice: &Notice,
) -> &'a mut redis::Pipeline {
    let json = serde_json::to_vec(notice).unwrap_or_default();
    commands
        .cmd("XADD")
        .arg(key)
        .arg("MAXLEN")
        .arg("~")
        .arg(LOG_LENGTH)
        .arg("*")
        .arg("notice")
        .arg(json)
        .ignore()
}

/// One that can't be read, from a newer node perhaps, might have touched anything.
fn notice(stream_id: &str, json: &[u8]) -> Notice {
    serde_json::from_slice(json).unwrap_or_else(|_| Notice {
        id: crate::domain::query::Key::of(&[stream_id.as_bytes(), json]).short(),
        event: Some(Event::Change(AffectedScopes::Everything)),
    })
}

/// A hold that is read late lasts only for the time that it has left. A node that was `away` from
/// the log can't tell just when that ends.
fn aged(event: &Event, age: Duration, away: Duration) -> Event {
    if away > TRUST { event.heard_late() } else { event.clone() }.aged(age)
}
