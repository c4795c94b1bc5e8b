//! Times as logs and spreadsheets spell them. One without an offset is taken for UTC.

use jiff::civil::DateTime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use smallvec::SmallVec;

use super::number;
use crate::support::time::Time;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// A spreadsheet's numbers for the days of 1970-01-01, and of 2000 to 2049.
const SERIAL_EPOCH: u64 = 25_569;
const SERIALS: std::ops::Range<u64> = 36_526..54_789;
const END_OF_9999: u64 = 253_402_300_800_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TimeUnit {
    S,
    Ms,
    Us,
    Ns,
    Days,
    /// As in 20240131, with or without hours, minutes and seconds after it
    Yyyymmdd,
    /// As in 240131130405
    Yymmddhhmmss,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    Sure(Time),
    /// The day and the month are both numbers, and only this order makes a date of them.
    Only(DateOrder, Time),
    Either {
        dmy: Time,
        mdy: Time,
    },
}

pub fn read(text: &str, unit: Option<TimeUnit>) -> Option<Reading> {
    match number::decimal(text) {
        Some((whole, fraction)) => counted(whole, fraction, unit).map(Reading::Sure),
        None => spelled(text),
    }
}

pub fn is_date(text: &str) -> bool {
    spelled(text).is_some()
}

/// Milliseconds from midnight in UTC, if the text has no date.
pub fn time_of_day(text: &str) -> Option<i64> {
    clock(text).filter(|(_, rest)| rest.is_empty()).map(|(millis, _)| millis)
}

pub fn has_clock(text: &str) -> bool {
    let is_clock = |bytes: &[u8]| {
        let fits = |(at, byte): (usize, &u8)| match at % 3 {
            2 => *byte == b':',
            _ => byte.is_ascii_digit(),
        };
        bytes.iter().enumerate().all(fits)
    };
    text.as_bytes().windows(8).any(is_clock)
}

/// Whether a number could be a spreadsheet's count of days.
pub fn may_be_serial(text: &str) -> bool {
    number::decimal(text).is_some_and(|(whole, _)| SERIALS.contains(&whole))
}

fn counted(whole: u64, billionths: u64, unit: Option<TimeUnit>) -> Option<Time> {
    let unit = match (unit, whole) {
        (Some(unit), _) => unit,
        // As milliseconds, these would be six centuries away.
        (None, 19_700_101_000_000..21_000_101_000_000) => TimeUnit::Yyyymmdd,
        (None, ..100_000_000_000) => TimeUnit::S,
        (None, ..100_000_000_000_000) => TimeUnit::Ms,
        (None, ..100_000_000_000_000_000) => TimeUnit::Us,
        (None, _) => TimeUnit::Ns,
    };
    let millis = match unit {
        TimeUnit::S => whole.checked_mul(1000)?.checked_add(billionths / 1_000_000)?,
        TimeUnit::Ms => whole,
        TimeUnit::Us => whole / 1000,
        TimeUnit::Ns => whole / 1_000_000,
        TimeUnit::Days => {
            let seconds = (billionths * 86_400 + 500_000_000) / 1_000_000_000;
            whole.checked_sub(SERIAL_EPOCH)?.checked_mul(86_400_000)?.checked_add(seconds * 1000)?
        }
        TimeUnit::Yyyymmdd => {
            let missing = 13u32
                .checked_sub(whole.checked_ilog10()?)
                .filter(|n| matches!(n, 0 | 2 | 4 | 6))?;
            return compact(whole * 10u64.pow(missing));
        }
        TimeUnit::Yymmddhhmmss => match whole {
            ..700_000_000_000 => return compact(whole + 20_000_000_000_000),
            700_000_000_000..1_000_000_000_000 => return compact(whole + 19_000_000_000_000),
            _ => return None,
        },
    };
    (millis < END_OF_9999).then_some(Time(millis))
}

/// `20240131120000`
fn compact(digits: u64) -> Option<Time> {
    let pair = |place: u32| (digits / 100u64.pow(place) % 100) as i64;
    let (year, seconds) = (pair(6) * 100 + pair(5), pair(2) * 3600 + pair(1) * 60 + pair(0));
    let is_sound = year < 2100 && pair(2) < 24 && pair(1) < 60 && pair(0) <= 60;
    at(year, pair(4), pair(3), seconds * 1000).filter(|_| is_sound)
}

fn at(year: i64, month: i64, day: i64, millis: i64) -> Option<Time> {
    let (year, month, day) = (year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?);
    let midnight = DateTime::new(year, month, day, 0, 0, 0, 0).ok()?;
    let since = midnight.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0));
    u64::try_from(since.as_secs() * 1000 + millis).ok().map(Time)
}

fn spelled(text: &str) -> Option<Reading> {
    let text = text.trim_matches(['[', ']']);
    // JavaScript ends with the zone's name, after its offset.
    let text = text.strip_suffix(')').and_then(|text| text.split(" (").next()).unwrap_or(text);
    if let Some(time) = iso(text) {
        return Some(Reading::Sure(time));
    }
    let (day, time) = text.split_at(clock_start(text).unwrap_or(text.len()));
    let (millis, after) = if time.is_empty() { (0, "") } else { clock(time)? };
    let day = day.trim_end_matches('T');
    let (mut numbers, mut named) = (SmallVec::<[(i64, usize); 4]>::new(), None);
    let words =
        [day, after].into_iter().flat_map(|part| part.split(|c: char| !c.is_alphanumeric()));
    for word in words.filter(|word| !word.is_empty()) {
        let starts = |name: &&str| {
            word.len() >= 3 && name.get(..word.len()).is_some_and(|s| s.eq_ignore_ascii_case(word))
        };
        // Alone, eight digits are a count, unless the whole column shows them to be days.
        if word.len() == 8
            && word != text
            && let Ok(day) = word.parse::<i64>()
        {
            numbers.extend([(day / 10_000, 4), (day / 100 % 100, 2), (day % 100, 2)]);
        } else if word.len() <= 4
            && let Ok(number) = word.parse()
        {
            numbers.push((number, word.len()));
        } else if let Some(month) = MONTHS.iter().position(starts) {
            named = Some(month as i64 + 1);
        } else if !WEEKDAYS.iter().any(starts) && word != "at" {
            return None;
        }
    }
    let full = |year, digits| match (digits, year) {
        (4, _) => Some(year),
        (2, ..70) => Some(year + 2000),
        (2, _) => Some(year + 1900),
        _ => None,
    };
    let sure = match (named, &numbers[..]) {
        (Some(month), &[(year, 4), (day, _)]) => at(year, month, day, millis),
        (Some(month), &[(day, _), (year, digits)]) => at(full(year, digits)?, month, day, millis),
        (None, &[(year, 4), (month, _), (day, _)]) => at(year, month, day, millis),
        (None, &[(first, _), (second, _), (year, digits)]) => {
            let year = full(year, digits)?;
            match (at(year, second, first, millis), at(year, first, second, millis)) {
                // Nobody who writes dots puts the month first.
                (dmy, _) if first == second || day.contains('.') => dmy,
                (Some(dmy), Some(mdy)) => return Some(Reading::Either { dmy, mdy }),
                (Some(dmy), None) => return Some(Reading::Only(DateOrder::Dmy, dmy)),
                (None, mdy) => return Some(Reading::Only(DateOrder::Mdy, mdy?)),
            }
        }
        _ => None,
    };
    sure.map(Reading::Sure)
}

/// ISO 8601, in its extended or its basic form.
fn iso(text: &str) -> Option<Time> {
    let is_likely = matches!(text.as_bytes().get(8..11)?, [b'T', ..] | [.., b'T']);
    let pieces = is_likely.then(|| Pieces::parse(text).ok())??;
    let offset = pieces.to_numeric_offset().unwrap_or(Offset::UTC);
    let time = offset.to_timestamp(pieces.date().to_datetime(pieces.time()?)).ok()?;
    time.as_millisecond().try_into().ok().map(Time)
}

/// Where the hour begins. In `31/Jan/2024:12:00:00` the first colon follows the year.
fn clock_start(text: &str) -> Option<usize> {
    memchr::memchr_iter(b':', text.as_bytes()).find_map(|colon| {
        let digits = text[..colon].bytes().rev().take_while(u8::is_ascii_digit).count();
        matches!(digits, 1 | 2).then_some(colon - digits)
    })
}

/// Milliseconds from midnight in UTC, and the text that is left.
fn clock(text: &str) -> Option<(i64, &str)> {
    let (hour, rest) = leading(text)?;
    let (minute, mut rest) = leading(rest.strip_prefix(':')?)?;
    let (mut hour, minute) = (hour.parse::<u8>().ok()?, minute.parse::<u8>().ok()?);
    let (mut second, mut millis) = (0u8, 0);
    if let Some((digits, after)) = rest.strip_prefix(':').and_then(leading) {
        (second, rest) = (digits.parse().ok()?, after);
    }
    if let Some((digits, after)) = rest.strip_prefix(['.', ',']).and_then(leading) {
        (millis, rest) = (number::billionths(digits)? as i64 / 1_000_000, after);
    }
    if hour > 23 || minute > 59 || second > 60 {
        return None;
    }
    rest = rest.trim_start();
    for (words, start) in [(["AM", "am", "a.m.", "A.M."], 0), (["PM", "pm", "p.m.", "P.M."], 12)] {
        if let Some(after) = words.iter().find_map(|word| rest.strip_prefix(word)) {
            (hour, rest) = (hour % 12 + start, after.trim_start());
        }
    }
    let (offset, rest) = zone(rest)?;
    let minutes = i64::from(hour) * 60 + i64::from(minute) - offset;
    Some(((minutes * 60 + i64::from(second)) * 1000 + millis, rest))
}

/// Minutes east of UTC. A zone's letters are dropped, since the same ones name several zones.
fn zone(text: &str) -> Option<(i64, &str)> {
    fn without_letters(text: &str) -> &str {
        text.trim_start().trim_start_matches(|c: char| c.is_ascii_uppercase() || c == 'z')
    }
    let text = without_letters(text);
    let Some(unsigned) = text.strip_prefix(['+', '-']) else { return Some((0, text)) };
    let (digits, rest) = leading(unsigned)?;
    let (hours, (minutes, rest)) = match (digits.len(), rest.strip_prefix(':')) {
        (4, _) => (&digits[..2], (&digits[2..], rest)),
        (1 | 2, Some(rest)) => (digits, leading(rest)?),
        (1 | 2, None) => (digits, ("0", rest)),
        _ => return None,
    };
    let east = i64::from(hours.parse::<u8>().ok()?) * 60 + i64::from(minutes.parse::<u8>().ok()?);
    Some((if text.starts_with('-') { -east } else { east }, without_letters(rest)))
}

fn leading(text: &str) -> Option<(&str, &str)> {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    (digits > 0).then(|| text.split_at(digits))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// 2024-01-31T13:04:05Z
    const THEN: Time = Time(1_706_706_245_000);

    #[test]
    fn the_usual_spellings_give_the_same_time() {
        for text in [
            "1706706245",
            "1706706245000",
            "1.706706245E+09",
            "1706706245000000",
            "1706706245000000000",
            "20240131130405",
            "20240131 13:04:05",
            "2024-01-31T13:04:05Z",
            "2024-01-31 13:04:05,000",
            "2024-01-31T18:34:05+05:30",
            "2024-01-31 14:04:05 +0100 CET",
            "2024/01/31 13:04:05 UTC",
            "31/Jan/2024:08:04:05 -0500",
            "31.01.2024 13:04:05",
            "Wed, 31 Jan 2024 13:04:05 GMT",
            "Wed Jan 31 13:04:05 2024",
            "Jan 31, 2024 @ 13:04:05.000",
            "January 31, 2024 at 1:04:05 PM",
            "2024-01-31 1:04:05 p.m.",
            "20240131T130405Z",
            "20240131T140405.000+01:00",
            "Wed Jan 31 2024 14:04:05 GMT+0100 (Central European Standard Time)",
        ] {
            assert_eq!(read(text, None), Some(Reading::Sure(THEN)), "{text}");
        }
        assert_eq!(read("45322.544502", Some(TimeUnit::Days)), Some(Reading::Sure(THEN)));
        assert_eq!(read("1.25", None), Some(Reading::Sure(Time(1250))));
    }

    #[test]
    fn a_date_in_numbers_says_which_orders_fit_it() {
        assert_eq!(read("31/01/2024 13:04:05", None), Some(Reading::Only(DateOrder::Dmy, THEN)));
        assert_eq!(read("1/31/24 1:04:05 pm", None), Some(Reading::Only(DateOrder::Mdy, THEN)));
        let (dmy, mdy) = (Time(1_706_745_600_000), Time(1_704_153_600_000));
        assert_eq!(read("01/02/2024", None), Some(Reading::Either { dmy, mdy }));
    }

    #[test]
    fn other_text_is_no_time() {
        for text in ["", "tea", "2024-02-30", "2024-01-31 25:00", "10.0.0.1", "13:04"] {
            assert_eq!(read(text, None), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(3000))]

        #[test]
        fn no_text_gives_a_time_out_of_range(text in "([0-9]{1,20}|[-+:./, TZé]|Jan|PM){0,12}") {
            if let Some(Reading::Sure(time)) = read(&text, None) {
                prop_assert!(time.0 < END_OF_9999 + 30 * 86_400_000);
            }
        }
    }
}
