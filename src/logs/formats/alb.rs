//! The application and classic load balancers of AWS.

use super::{Parser, access, status_or_failure};
use crate::logs::lines::Line;
use crate::logs::record::{Record, Role};
use crate::logs::skip::Skip;
use crate::logs::values::number::are_digits;

pub struct Alb;

impl Parser for Alb {
    fn name(&self) -> String {
        "an AWS load balancer's log".into()
    }

    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        read(&line.text, record).map(|()| true).ok_or(Skip::Malformed)
    }
}

/// `type time balancer client target 0.1 0.1 0.1 status target_status received sent "request"`.
/// A classic balancer has no type, so the fields are counted back from the request.
pub fn read(line: &str, record: &mut Record) -> Option<()> {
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
