//! The application and classic load balancers of AWS.

use super::{Fixed, access, status_or_failure};
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::skip::Skip;
use crate::offline::logs::values::number::are_digits;

pub const FORMAT: Fixed =
    Fixed { name: "an AWS load balancer's log", read, other: Skip::Malformed };

/// `type time balancer client target 0.1 0.1 0.1 status target_status received sent "request"`.
/// A classic balancer has no type, so the fields are counted back from the request.
fn read(line: &str, record: &mut Record) -> Option<()> {
    let (before, request) = line.split_once(" \"")?;
    let mut words = before.rsplit(' ');
    let (sent, received, status) = (words.next()?, words.next()?, words.nth(1)?);
    let are_durations = words.by_ref().take(3).all(|word| word.parse::<f32>().is_ok());
    if !(are_digits(sent) && are_digits(received) && are_durations && words.nth(1)?.contains(':')) {
        return None;
    }
    record.set(Role::Time, words.nth(1).unwrap_or_default());
    record.set(Role::Status, status_or_failure(status));
    record.set(Role::Bytes, sent);
    access::unescape(request, &mut record[Role::Target]).map(drop)
}
