//! The default text formats of Envoy and Istio.

use super::{Fixed, status_or_failure};
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::skip::Skip;
use crate::offline::logs::values::number::are_digits;

pub const FORMAT: Fixed = Fixed { name: "an Envoy log", read, other: Skip::Malformed };

/// `[time] "request" status flags received sent duration ...`. Istio has more after the flags.
fn read(line: &str, record: &mut Record) -> Option<()> {
    let (time, rest) = line.strip_prefix('[')?.split_once("] \"")?;
    // Nothing is escaped, so a quote in the target does not end it.
    let (request, rest) = rest.split_once("\" ")?;
    let mut words = rest.split(' ');
    let (status, flags) = (words.next()?, words.next()?);
    let mut numbers = words.skip_while(|word| !are_digits(word)).take_while(|w| are_digits(w));
    let (sent, _duration) = (numbers.nth(1)?, numbers.next()?);
    record.set(Role::Time, time);
    record.set(Role::Target, request);
    record.set(Role::Status, status_or_failure(status));
    record.set(Role::Bytes, sent);
    (are_digits(status) && !flags.starts_with(|c: char| c.is_ascii_digit())).then_some(())
}
