//! When the index changes during a replay. A log shows no writes, so these are the user's figures.
//!
//! Each time is worked out when it is asked for, so a high rate of writes costs no more than a low.

use std::time::Duration;

use crate::domain::query::Key;
use crate::support::time::{Time, millis};
use crate::support::units::span;

pub const NEVER: Time = Time(u64::MAX);
const DAY: u64 = 86_400_000;

/// Evenly spaced writes, as the user wrote them: `2/min`, `0.5/s` or `1/10m`.
#[derive(Clone, Debug)]
pub struct Rate {
    pub text: String,
    gap_millis: f64,
}

impl Rate {
    pub fn parse(text: &str) -> Result<Self, String> {
        let form = "write a number of writes and a time, as in 2/min, 50/s or 1/10m";
        let (count, per) = text.split_once('/').ok_or(form)?;
        let count: f64 = count.trim().parse().map_err(|_| form)?;
        let per = per.trim();
        let one = if per.starts_with(|first: char| first.is_ascii_digit()) { "" } else { "1" };
        let per = span::parse(&format!("{one}{per}"))
            .map_err(|_| format!("{per:?} is not a duration of up to a year; {form}"))?;
        let gap_millis = 1000.0 * per.as_secs_f64() / count;
        if !(count > 0.0 && gap_millis.is_finite()) {
            return Err("the number of writes must be more than zero".into());
        }
        if gap_millis < 1.0 {
            return Err("it can be at most 1000/s, since a replay counts in milliseconds".into());
        }
        Ok(Self { text: text.to_owned(), gap_millis })
    }
}

/// A time of each day, in UTC.
#[derive(Clone, Copy, Debug)]
pub struct TimeOfDay {
    minutes: u64,
}

impl TimeOfDay {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let parts = text.split_once(':').filter(|(_, minutes)| minutes.len() == 2);
        match parts.map(|(hours, minutes)| (hours.parse::<u64>(), minutes.parse::<u64>())) {
            Some((Ok(hours @ ..24), Ok(minutes @ ..60))) => {
                Ok(Self { minutes: hours * 60 + minutes })
            }
            _ => Err("write a time of day in UTC, from 00:00 to 23:59"),
        }
    }
}

impl std::fmt::Display for TimeOfDay {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(to, "{:02}:{:02}", self.minutes / 60, self.minutes % 60)
    }
}

/// An answer that is fetched at the very time of a change shows that change.
#[derive(Clone, Debug)]
pub struct Changes {
    /// The first write comes half a gap after this.
    pub start: Time,
    pub writes: Option<Rate>,
    /// The chance that one write touches one answer. A rebuild touches all.
    pub touched: f64,
    pub rebuild: Option<TimeOfDay>,
}

impl Changes {
    pub fn next(&self, after: Time) -> Time {
        self.next_write(after, |_| 0.0).min(self.next_rebuild(after))
    }

    /// The first change that touches the answer for `key` that was fetched at `born`.
    pub fn next_touching(&self, key: Key, born: Time) -> Time {
        // A geometric draw, seeded so that every mode and every run sees the same one.
        let spared = |made: f64| {
            let chance = fastrand::Rng::with_seed(key.short() ^ made.to_bits()).f64();
            ((-chance).ln_1p() / (-self.touched).ln_1p()).floor()
        };
        let write = if self.touched > 0.0 { self.next_write(born, spared) } else { NEVER };
        write.min(self.next_rebuild(born))
    }

    /// `skipped` is given the number of writes so far, and says how many more to pass over.
    fn next_write(&self, after: Time, skipped: impl Fn(f64) -> f64) -> Time {
        let Some(Rate { gap_millis, .. }) = self.writes else { return NEVER };
        let made = (millis(after.since(self.start)) as f64 / gap_millis).round();
        let offset = ((made + skipped(made) + 0.5) * gap_millis).ceil();
        // Rounding must not name a write that has been made.
        (self.start + Duration::from_millis(offset as u64)).max(after + Duration::from_millis(1))
    }

    fn next_rebuild(&self, after: Time) -> Time {
        let Some(TimeOfDay { minutes }) = self.rebuild else { return NEVER };
        let since_last = (after.0 % DAY + DAY - minutes * 60_000) % DAY;
        after + Duration::from_millis(DAY - since_last)
    }
}

/// What was assumed, in sentences.
impl std::fmt::Display for Changes {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        if let Some(rate) = &self.writes {
            let (rate, percent) = (&rate.text, (100.0 * self.touched) as f32);
            writeln!(
                to,
                "Writes come evenly at {rate}. A log has no documents, so each write is assumed to \
                 touch {percent}% of the cached searches (--touched)."
            )?;
        }
        if let Some(time) = self.rebuild {
            writeln!(to, "A rebuild at {time} UTC each day touches every search.")?;
        }
        Ok(())
    }
}
