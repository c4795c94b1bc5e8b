//! The shared tier, and the lease that makes a fleet-wide stampede one fetch.
//!
//! An entry's value is a CRC-32 as four little-endian bytes, then a [`Shared`] in postcard, then
//! the answer's footprint if it has one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::link::Link;
use super::{Position, Settings};
use crate::domain::cache::Saved;
use crate::domain::query::Key;
use crate::support::time::{Time, millis};

const HELD: &str = "held";
/// The last fetch could not be shared, so for a moment no node waits for another's.
const OPEN: &str = "open";
const OPEN_MILLIS: u64 = 1000;

#[derive(Serialize, Deserialize)]
pub struct Shared {
    pub position: Position,
    /// By its publisher's clock, and how long Redis was told to keep it.
    published: Time,
    kept_millis: u64,
    pub saved: Saved,
}

impl Shared {
    fn encode(&self) -> Option<Vec<u8>> {
        let mut value = postcard::to_extend(self, vec![0; 4]).ok()?;
        self.saved.write_trailer(&mut value);
        let checksum = crc32fast::hash(&value[4..]);
        value[..4].copy_from_slice(&checksum.to_le_bytes());
        Some(value)
    }

    /// The time left in Redis gives its true age, however the nodes' clocks differ.
    fn decode(value: &[u8], left_millis: i64, now: Time) -> Option<Self> {
        let (checksum, bytes) = value.split_first_chunk()?;
        if crc32fast::hash(bytes) != u32::from_le_bytes(*checksum) {
            return None;
        }
        let (mut shared, trailer): (Self, _) = postcard::take_from_bytes(bytes).ok()?;
        shared.saved.read_trailer(trailer);
        let kept_for = shared.kept_millis.checked_sub(u64::try_from(left_millis).ok()?)?;
        shared.saved.change_clock(shared.published + Duration::from_millis(kept_for), now);
        Some(shared)
    }
}

/// What Redis has for a key.
pub struct Offer {
    pub shared: Option<Shared>,
    /// Another node is fetching it.
    pub is_leased: bool,
    /// Nobody should wait for a fetch of it.
    pub is_open: bool,
}

/// The answers in Redis.
pub struct Answers {
    link: Arc<Link>,
    lease: Duration,
    largest: usize,
    written_back: AtomicU64,
}

impl Answers {
    pub(super) fn new(link: Arc<Link>, settings: &Settings) -> Self {
        Self { link, lease: settings.lease, largest: settings.largest, written_back: 0.into() }
    }

    /// The braces put an entry and its lease in one slot of a cluster.
    fn keys(&self, key: Key) -> (String, String) {
        let entry = format!("{}:{{{key}}}", self.link.prefix());
        (entry.clone(), entry + ":lease")
    }

    pub fn lease_time(&self) -> Duration {
        self.lease
    }

    /// With `claim`, also takes the lease if it is free; it is then the caller's unless the offer
    /// says that it is leased or open. `None` if Redis did not answer.
    pub async fn look(&self, key: Key, claim: bool, now: impl FnOnce() -> Time) -> Option<Offer> {
        let (entry, lease) = self.keys(key);
        let mut commands = redis::pipe();
        commands.atomic().cmd("GET").arg(&lease);
        if claim {
            commands
                .cmd("SET")
                .arg(&lease)
                .arg(HELD)
                .arg("NX")
                .arg("PX")
                .arg(millis(self.lease))
                .ignore();
        }
        commands.cmd("GET").arg(&entry).cmd("PTTL").arg(&entry);
        let (lease, value, left): (Option<Vec<u8>>, Option<Vec<u8>>, i64) =
            self.link.try_call(&mut commands).await?;
        let shared = value
            .and_then(|value| Shared::decode(&value, left, now()))
            .filter(|shared| shared.saved.key == key);
        let is_open = lease.as_deref() == Some(OPEN.as_bytes());
        Some(Offer { shared, is_leased: lease.is_some() && !is_open, is_open })
    }

    /// Shares an answer for `kept`, and ends any lease on its key.
    pub async fn publish(&self, saved: Saved, position: Position, kept: Duration, now: Time) {
        let (key, kept_millis) = (saved.key, millis(kept).min(u32::MAX.into()));
        let value = Shared { position, published: now, kept_millis, saved }.encode();
        let Some(value) = value.filter(|value| value.len() <= self.largest && kept_millis > 0)
        else {
            return self.release(key, false).await;
        };
        let (entry, lease) = self.keys(key);
        let mut commands = redis::pipe();
        commands.cmd("SET").arg(entry).arg(value).arg("PX").arg(kept_millis).cmd("DEL").arg(lease);
        self.link.try_call::<()>(&mut commands).await;
    }

    /// Ends a lease with no new answer. Unless the one in Redis `is_usable`, nobody waits for a while.
    pub async fn release(&self, key: Key, is_usable: bool) {
        let (lease, mut commands) = (self.keys(key).1, redis::pipe());
        match is_usable {
            true => commands.cmd("DEL").arg(lease),
            false => commands.cmd("SET").arg(lease).arg(OPEN).arg("PX").arg(OPEN_MILLIS),
        };
        self.link.try_call::<()>(&mut commands).await;
    }

    pub async fn lacks(&self, key: Key) -> bool {
        self.link.try_call(redis::pipe().cmd("EXISTS").arg(self.keys(key).0)).await == Some((0,))
    }

    pub fn count_written_back(&self) {
        self.written_back.fetch_add(1, Relaxed);
    }

    pub(super) fn written_back(&self) -> u64 {
        self.written_back.load(Relaxed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::cache::Stamp;

    /// Every later release must read this value.
    #[test]
    fn a_value_of_format_1_opens_whole_with_its_true_age_on_any_clock() {
        let value = include_bytes!("../../../tests/fixtures/fleet-entry-1.bin");
        let kept = Shared::decode(value, 0, Time(0)).unwrap().kept_millis;
        let now = Time::from_secs(1000);
        let shared = Shared::decode(value, kept as i64 - 7000, now).unwrap();
        let entry = shared.saved.into_entry(Stamp(0)).unwrap();
        assert_eq!(now.since(entry.life.born).as_secs(), 7);
        assert_eq!(&*entry.value.subject.target, "/search?q=green+tea");
        assert_eq!(entry.value.body.plain.as_deref(), Some(&b"{\"hits\":[\"sencha\"]}"[..]));
        assert!(Shared::decode(&value[..value.len() - 1], 0, now).is_none());
    }
}
