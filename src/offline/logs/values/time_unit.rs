//! What a log's times mean where they are bare numbers. One number can't show that, but many can.

use super::date::{self, TimeUnit};
use super::number;

/// `None` if the size of each number tells. `are_days` if they come from a column for the day.
pub fn of(times: &[&str], are_days: bool) -> Result<Option<TimeUnit>, &'static str> {
    let numbers: Vec<_> = times.iter().filter(|time| number::is_number(time)).collect();
    if numbers.len() * 2 <= times.len() {
        return Ok(None);
    }
    let nearly_all = |test: &dyn Fn(&str) -> bool| {
        numbers.iter().filter(|time| test(time)).count() * 10 >= numbers.len() * 9
    };
    let are_serials = numbers.iter().all(|time| date::may_be_serial(time));
    match (nearly_all(&has_long_year), nearly_all(&has_short_year)) {
        (true, true) => Err("the year could have four digits or two; say which with --time-unit \
                             yyyymmdd or --time-unit yymmddhhmmss"),
        (true, false) => Ok(Some(TimeUnit::Yyyymmdd)),
        (false, true) => Ok(Some(TimeUnit::Yymmddhhmmss)),
        _ if are_serials && are_days => Ok(Some(TimeUnit::Days)),
        _ if are_serials && numbers.iter().any(|time| time.contains(['.', ','])) => Err(
            "the times could be seconds, or a spreadsheet's days; say which with --time-unit s \
                 or --time-unit days",
        ),
        _ if are_days && !nearly_all(&is_large) => {
            Err("the days are numbers that make no date; see --field time=NAME and --time-unit")
        }
        _ => Ok(None),
    }
}

/// Whether a number is too large to be a duration, if it is one of the log's times.
pub fn is_large(text: &str) -> bool {
    number::decimal(text).is_some_and(|(whole, _)| whole >= 500_000_000)
}

pub fn has_long_year(text: &str) -> bool {
    is_compact(text, TimeUnit::Yyyymmdd)
}

pub fn has_short_year(text: &str) -> bool {
    text.len() == 12 && is_compact(text, TimeUnit::Yymmddhhmmss)
}

fn is_compact(text: &str, unit: TimeUnit) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit()) && date::read(text, Some(unit)).is_some()
}
