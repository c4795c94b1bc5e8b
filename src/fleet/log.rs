//! The fleet's log of purges and writes: a Redis stream that every node reads ten times a second.
//!
//! Each read starts at the last notice that the node saw. If that is gone, the node knows that it
//! may have missed some, which publish and subscribe would never tell it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout};

use super::Fleet;
use super::chain::{Chain, LOG_LENGTH, MEMORY, Notice, Position};
use super::link::{Entries, time_of};
use crate::cache::{Bookmark, Event, Reach, Stamp};
use crate::time::{Time, millis};

const POLL: Duration = Duration::from_millis(100);
/// How long a read of the log vouches for the entries. A node that has been paused for longer
/// reads it again before it serves one.
const TRUST: Duration = Duration::from_millis(700);
const BATCH: usize = 512;
/// A cluster's connection that has failed for this long is made anew.
const CLUSTER_PATIENCE: Duration = Duration::from_secs(3);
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
    chain: Mutex<Chain>,
    origin: Instant,
    /// Milliseconds after `origin`.
    trusted_until: AtomicU64,
    connected: AtomicBool,
    /// Counts the times that the log was lost, and so every shared answer with it.
    losses: AtomicU64,
    has_news: Notify,
    /// Marks the end of each round.
    rounds: watch::Sender<()>,
}

impl Log {
    pub fn new() -> Self {
        Self {
            chain: Mutex::default(),
            origin: Instant::now(),
            trusted_until: 0.into(),
            connected: false.into(),
            losses: 0.into(),
            has_news: Notify::new(),
            rounds: watch::Sender::new(()),
        }
    }

    fn trust_until(&self, until: Instant) {
        self.trusted_until.store(millis(until - self.origin), Ordering::Release);
    }
}

enum Round {
    CaughtUp,
    Behind,
}

impl Fleet {
    /// Puts an event in force here, and queues it for the others.
    pub fn tell(&self, event: &Event, host: &dyn Host) {
        let mut chain = self.log.chain.lock();
        chain.tell(event, host.stamp(), host.now());
        host.apply(event);
        self.log.has_news.notify_one();
    }

    /// Waits a short while for what has been told to reach Redis. False if some of it has not.
    pub async fn delivered(&self) -> bool {
        let last = self.log.chain.lock().unsent().last().map(|notice| notice.id);
        let is_sent = || self.log.chain.lock().unsent().all(|notice| Some(notice.id) != last);
        self.await_round(|| is_sent() || !self.is_connected()).await;
        is_sent()
    }

    /// Whether the log was read, or found out of reach, recently enough to serve from the cache.
    pub fn is_current(&self, now: std::time::Instant) -> bool {
        millis(Instant::from(now) - self.log.origin)
            < self.log.trusted_until.load(Ordering::Acquire)
    }

    /// Waits a short while to be current. False if the cache must not be used.
    pub async fn catch_up(&self) -> bool {
        let is_current = || self.is_current(Instant::now().into_std());
        let is_known_cut_off = || !self.settings.serve_when_cut_off && !self.is_connected();
        self.await_round(|| is_current() || is_known_cut_off()).await;
        is_current()
    }

    /// Has the log read without waiting for the next poll.
    pub async fn read_now(&self) {
        let mut rounds = self.log.rounds.subscribe();
        self.log.has_news.notify_one();
        let _ = timeout(self.settings.timeout, rounds.changed()).await;
    }

    async fn await_round(&self, mut is_over: impl FnMut() -> bool) {
        let mut rounds = self.log.rounds.subscribe();
        let _ = timeout(
            Duration::from_secs(1) + 2 * self.settings.timeout,
            rounds.wait_for(|()| is_over()),
        )
        .await;
    }

    pub fn is_connected(&self) -> bool {
        self.log.connected.load(Ordering::Relaxed)
    }

    pub fn losses(&self) -> u64 {
        self.log.losses.load(Ordering::Relaxed)
    }

    pub fn undelivered(&self) -> usize {
        self.log.chain.lock().unsent().count()
    }

    /// Every event up to here is in force on this node.
    pub fn position(&self) -> Option<Position> {
        self.log.chain.lock().cursor.as_ref().map(|(_, position)| *position)
    }

    pub fn stamp_for(&self, position: Position, host: &dyn Host) -> Option<Stamp> {
        self.log.chain.lock().stamp_for(position, host.stamp())
    }

    pub fn bookmark(&self) -> Bookmark {
        Bookmark { fleet: self.prefix.clone(), cursor: self.log.chain.lock().cursor.clone() }
    }

    /// Goes on from a snapshot. False if that had no place in this fleet's log, so that what was
    /// purged since can't be known.
    pub fn resume(&self, bookmark: Option<Bookmark>) -> bool {
        let Some(bookmark) = bookmark.filter(|bookmark| bookmark.fleet == self.prefix) else {
            return false;
        };
        let mut chain = self.log.chain.lock();
        chain.resume(bookmark.cursor);
        chain.cursor.is_some()
    }

    /// Reads and writes the log for as long as it is polled.
    pub async fn follow(&self, host: &dyn Host) {
        // A node that starts has not read the log for an unknown time.
        let mut last_read = None;
        let (mut is_reported, mut was_slow) = (false, false);
        loop {
            let began = Instant::now();
            let round = self.round(host, last_read).await;
            self.log.connected.store(round.is_ok(), Ordering::Relaxed);
            match &round {
                Ok(Round::CaughtUp) => {
                    self.log.trust_until(began + TRUST);
                    last_read = Some(began);
                    if std::mem::take(&mut is_reported) {
                        tracing::info!("the fleet's Redis is within reach again");
                    }
                }
                Ok(Round::Behind) => {}
                Err(cause) if !std::mem::replace(&mut is_reported, true) => {
                    tracing::warn!(
                        "the fleet's Redis is out of reach, so this node goes on alone: {cause}"
                    );
                }
                Err(_) => {}
            }
            // One slow round may be a pause of ours. Two are a Redis too slow to vouch for hits.
            let is_slow =
                matches!(round, Ok(Round::CaughtUp)) && began.elapsed() > (TRUST - POLL) / 2;
            let is_cut_off = round.is_err() || (is_slow && was_slow);
            was_slow = is_slow;
            // A round that took far longer than its time-outs failed because we were paused.
            let longest = self.link.longest_connect() + 3 * self.settings.timeout;
            if is_cut_off && self.settings.serve_when_cut_off && began.elapsed() < longest {
                self.log.trust_until(Instant::now() + POLL + longest);
            }
            self.log.rounds.send_replace(());
            match round {
                Ok(Round::Behind) => {}
                Ok(Round::CaughtUp) => _ = timeout(POLL, self.log.has_news.notified()).await,
                Err(_) => sleep(POLL).await,
            }
        }
    }

    /// A connection that broke unseen is mended within the round, so that only Redis fails one.
    async fn round(&self, host: &dyn Host, last_read: Option<Instant>) -> Result<Round, String> {
        let away = last_read.map_or(Duration::MAX, |read| read.elapsed());
        let failure = match self.exchange(host, away).await {
            Ok(round) => return Ok(round),
            Err(failure) => failure,
        };
        if self.link.mends_itself() && away < CLUSTER_PATIENCE {
            return Err(failure);
        }
        self.link.connect().await?;
        self.exchange(host, away).await
    }

    /// Sends the outbox and reads on from the cursor, in one trip.
    async fn exchange(&self, host: &dyn Host, away: Duration) -> Result<Round, String> {
        let key = format!("{}:log", self.prefix);
        let (cursor, outgoing) = {
            let chain = self.log.chain.lock();
            (chain.cursor.clone(), chain.unsent().take(BATCH).cloned().collect::<Vec<_>>())
        };
        let mut commands = redis::pipe();
        for notice in &outgoing {
            add(&mut commands, &key, notice);
        }
        let start = cursor.as_ref().map_or("-", |(id, _)| id);
        commands.cmd("XRANGE").arg(&key).arg(start).arg("+").arg("COUNT").arg(BATCH);
        let (entries,): (Entries,) = self.link.call(&commands).await?;
        self.log.chain.lock().mark_sent(&outgoing);

        let is_all = entries.len() < BATCH && outgoing.len() < BATCH;
        let mut notices =
            entries.into_iter().map(|(id, (_, json))| (notice(&id, &json), id)).peekable();
        match cursor {
            Some((at, last)) if notices.next().is_none_or(|(first, _)| first.id != last) => {
                self.start_over(&key, &at, host, away).await?;
                return Ok(Round::Behind);
            }
            None if notices.peek().is_none() => {
                self.link.call::<()>(add(&mut redis::pipe(), &key, &Notice::new(None))).await?;
                return Ok(Round::Behind);
            }
            // Entries from before the first read were served alone, and may have missed any event.
            None if away == Duration::MAX => host.apply(&Event::Change(Reach::Everything)),
            _ => {}
        }
        for (notice, id) in notices {
            // Whatever the clocks say, it came after our last read.
            let age = host.wall().since(time_of(&id) + CLOCK_SLACK).min(away);
            self.log.chain.lock().advance(id, notice, host.stamp(), host.now(), |event| {
                host.apply(&aged(event, age, away))
            });
        }
        Ok(if is_all { Round::CaughtUp } else { Round::Behind })
    }

    /// The cursor's notice is gone. If the log was lost lately, the nodes tell it all again, and
    /// this one can keep its entries. If it was trimmed, or we were away too long, it can't.
    async fn start_over(
        &self,
        key: &str,
        cursor: &str,
        host: &dyn Host,
        away: Duration,
    ) -> Result<(), String> {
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
        let (length, before): (usize, Entries) = self.link.call(&commands).await?;
        let survivor = before.first().map(|(id, (_, json))| notice(id, json).id);
        if length >= LOG_LENGTH || away >= MEMORY / 2 {
            tracing::warn!("this node may have missed purges, so it gives up its entries");
            host.apply(&Event::Change(Reach::Everything));
        } else {
            tracing::warn!("Redis has lost the fleet's log; the nodes are writing it again");
        }
        self.log.chain.lock().start_over(survivor, host.now());
        self.log.losses.fetch_add(1, Ordering::Relaxed);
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
        id: crate::query::Key::of(&[stream_id.as_bytes(), json]).short(),
        event: Some(Event::Change(Reach::Everything)),
    })
}

/// A hold that is read late lasts only for the time that it has left. A node that was `away` from
/// the log can't tell just when that ends.
fn aged(event: &Event, age: Duration, away: Duration) -> Event {
    let mut event = if away > TRUST { event.heard_late() } else { event.clone() };
    if let Event::Hold { at_most, .. } = &mut event {
        *at_most = at_most.saturating_sub(age);
    }
    event
}
