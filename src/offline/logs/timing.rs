//! What a log's times mean, which few of them show alone.

use super::options::Options;
use super::record::{Record, Role};
use super::values::date::{self, DateOrder, Reading, TimeUnit};
use super::values::{number, time_unit};
use crate::support::time::Time;

const DAY: i64 = 86_400_000;
/// 2000-01-01, which leaves room for a log that goes back from it.
const FIRST_DAY: i64 = 10_957 * DAY;
/// How far a time of day may go against its log's order, as at the end of summer time.
const STRAY: i64 = 3_660_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Times {
    None,
    OfDay,
    Dated,
}

/// The day and the month could be either way round.
pub struct Ambiguous;

pub struct Timing {
    pub times: Times,
    pub order: Option<DateOrder>,
    unit: Option<TimeUnit>,
    /// Whether any time was a number, and whether any had its day and month as numbers.
    pub used_unit: bool,
    pub used_order: bool,
    /// For times of day: 1 if the oldest come first, -1 if the newest, and 0 for no order.
    direction: i64,
    /// Neighbouring lines often have the same time.
    last_text: String,
    last: Option<Time>,
    last_clock: Option<i64>,
}

impl Timing {
    pub fn new(
        sample: &[Record],
        has_times: Option<bool>,
        options: &Options,
    ) -> Result<Self, &'static str> {
        let timed = || sample.iter().filter(|record| !record[Role::Time].is_empty());
        let texts: Vec<_> = timed().map(|record| &*record[Role::Time]).collect();
        let are_days = timed().all(|record| record[Role::Time] == record[Role::Date]);
        let clocks: Vec<_> = texts.iter().filter_map(|text| date::time_of_day(text)).collect();
        let is_named = options.chooses(Role::Time) || options.chooses(Role::Date);
        let times = match has_times.unwrap_or(is_named || !texts.is_empty()) {
            false => Times::None,
            true if clocks.len() * 2 > texts.len() => Times::OfDay,
            true => Times::Dated,
        };
        let steps = clocks.windows(2).map(|pair| pair[1] - pair[0]).filter(|step| *step != 0);
        // A step of over half a day is shorter the other way round, across midnight.
        let (rises, falls): (Vec<_>, Vec<_>) = steps.partition(|s| s.rem_euclid(DAY) < DAY / 2);
        let (rises, falls) = (rises.len(), falls.len());
        Ok(Self {
            times,
            order: options.date_order,
            unit: options
                .time_unit
                .map_or_else(|| time_unit::of(&texts, are_days), |u| Ok(Some(u)))?,
            used_unit: texts.iter().any(|text| number::is_number(text)),
            used_order: false,
            direction: i64::from(rises >= falls * 2) - i64::from(falls > rises * 2),
            last_text: String::new(),
            last: None,
            last_clock: None,
        })
    }

    /// `None` if it is no time.
    #[inline]
    pub fn read(&mut self, text: &str) -> Result<Option<Time>, Ambiguous> {
        if self.times == Times::None {
            return Ok(Some(Time(0)));
        }
        if self.last_text != text {
            self.last =
                if self.times == Times::OfDay { self.of_day(text) } else { self.dated(text)? };
            text.clone_into(&mut self.last_text);
        }
        Ok(self.last)
    }

    fn dated(&mut self, text: &str) -> Result<Option<Time>, Ambiguous> {
        let reading = date::read(text, self.unit);
        self.used_order |= matches!(reading, Some(Reading::Only(..) | Reading::Either { .. }));
        Ok(match reading {
            None => None,
            Some(Reading::Sure(time)) => Some(time),
            Some(Reading::Only(own, time)) => {
                (*self.order.get_or_insert(own) == own).then_some(time)
            }
            Some(Reading::Either { dmy, mdy }) => {
                Some(if self.order.ok_or(Ambiguous)? == DateOrder::Dmy { dmy } else { mdy })
            }
        })
    }

    /// The first time with this clock that comes after the last, in the log's order.
    fn of_day(&mut self, text: &str) -> Option<Time> {
        let clock = date::time_of_day(text)?;
        let time = match self.last_clock.filter(|_| self.direction != 0) {
            None => FIRST_DAY + clock,
            Some(last) => {
                let ahead = ((clock - last) * self.direction + STRAY).rem_euclid(DAY) - STRAY;
                last + ahead * self.direction
            }
        };
        self.last_clock = Some(time);
        time.try_into().ok().map(Time)
    }

    pub fn note(&self) -> Option<&'static str> {
        (self.times == Times::OfDay).then_some(match self.direction {
            0 => "the times have no date and no order, so all are put on 2000-01-01; see --field date=NAME",
            _ => "the times have no date, so the first is put on 2000-01-01, and each midnight \
                  passed is another day; see --field date=NAME",
        })
    }
}
