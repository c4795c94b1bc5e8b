//! Points in time, and the one clock that the upper modules read.
//!
//! Ages and deadlines are measured by [`Clock::now`], which no correction of the wall clock moves.
//! A date that comes from outside the process, or leaves it, is by [`Clock::wall`].

use std::ops::{Add, Sub};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// Milliseconds since the Unix epoch. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub u64);

impl Time {
    pub fn from_secs(seconds: u64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    /// Zero if `earlier` is in fact later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }

    /// The same moment by a clock that reads `to` when this one's reads `from`.
    pub fn moved(self, from: Self, to: Self) -> Self {
        self + to.since(from) - from.since(to)
    }

    pub fn rfc3339(self) -> String {
        const LAST_DAY_OF_9999: u64 = 253_402_214_400_000;
        let time = UNIX_EPOCH + Duration::from_millis(self.0.min(LAST_DAY_OF_9999));
        humantime::format_rfc3339_seconds(time).to_string()
    }
}

pub fn millis(span: Duration) -> u64 {
    u64::try_from(span.as_millis()).unwrap_or(u64::MAX)
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self(millis(time.duration_since(UNIX_EPOCH).unwrap_or_default()))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(millis(span)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(millis(span)))
    }
}

/// A source of [`Time`] that never runs backwards.
#[derive(Clone, Debug)]
pub enum Clock {
    /// The wall clock as read at start, carried forward by the monotonic one.
    System { start: Time, origin: Instant },
    /// Stands still until [`Clock::advance`] moves it.
    Manual { now: Arc<AtomicU64>, wall_ahead: Arc<AtomicI64> },
}

impl Clock {
    pub fn system() -> Self {
        Self::System { start: SystemTime::now().into(), origin: Instant::now() }
    }

    pub fn manual(start: Time) -> Self {
        Self::Manual { now: Arc::new(start.0.into()), wall_ahead: Arc::default() }
    }

    pub fn now(&self) -> Time {
        self.at(Instant::now())
    }

    /// For a caller that has just read the monotonic clock anyway.
    pub fn at(&self, instant: Instant) -> Time {
        match self {
            Self::System { start, origin } => *start + instant.saturating_duration_since(*origin),
            Self::Manual { now, .. } => Time(now.load(Relaxed)),
        }
    }

    /// The date as the system has it now. It may jump either way.
    pub fn wall(&self) -> Time {
        match self {
            Self::System { .. } => SystemTime::now().into(),
            Self::Manual { now, wall_ahead } => {
                Time(now.load(Relaxed).saturating_add_signed(wall_ahead.load(Relaxed)))
            }
        }
    }

    /// The date of a moment that [`Self::now`] gave.
    pub fn date_of(&self, time: Time) -> Time {
        time.moved(self.now(), self.wall())
    }

    /// Sets a manual clock's date forward or back, as an operator or NTP would.
    pub fn step_wall(&self, seconds: i64) {
        if let Self::Manual { wall_ahead, .. } = self {
            wall_ahead.fetch_add(seconds.saturating_mul(1000), Relaxed);
        }
    }

    /// Moves a manual clock. The system's moves by itself.
    pub fn advance(&self, span: Duration) {
        if let Self::Manual { now, .. } = self {
            now.fetch_add(millis(span), Relaxed);
        }
    }
}
