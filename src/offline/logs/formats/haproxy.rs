//! HAProxy's `option httplog` and `option httpslog`.

use super::{Fixed, access, status_or_failure};
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::skip::Skip;

pub const FORMAT: Fixed = Fixed { name: "an HAProxy log", read, other: Skip::Malformed };

/// `client [time] frontend backend/server 0/0/1/20/21 status bytes ... {headers} "request"`
fn read(line: &str, record: &mut Record) -> Option<()> {
    let (before, request) = line.split_at(access::request_quote(line)?);
    let are_timers = |word: &&str| {
        word.split('/').count() == 5 && word.split('/').all(|timer| timer.parse::<i64>().is_ok())
    };
    let timers = before.split(' ').find(are_timers)?;
    let (before, after) = before.split_once(timers)?;
    let mut words = after.split_ascii_whitespace();
    record.set(Role::Time, before.rsplit_once('[')?.1.split_once(']')?.0);
    record.set(Role::Status, status_or_failure(words.next()?));
    record.set(Role::Bytes, words.next()?);
    // A request that was too long for the log has lost its version, and so the end of its target.
    let (request, _) = request[1..].split_once('"')?.0.rsplit_once(" HTTP/")?;
    // It escapes a byte as `#22`.
    record.set(Role::Target, &request.replace('#', "%"));
    Some(())
}
