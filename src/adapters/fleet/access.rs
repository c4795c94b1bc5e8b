//! Whether Redis lets this node's user do all that a fleet needs.

use std::time::Duration;

use redis::Pipeline;
use tokio::time::Instant;

use super::failure::Failure;

const RECHECK: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Access {
    denial: Option<String>,
    checked: Option<Instant>,
    /// A call has failed since the last check. Not every denial can be told from its error.
    is_suspect: bool,
}

impl Access {
    /// What the operator must mend.
    pub fn denial(&self) -> Option<&str> {
        self.denial.as_deref()
    }

    /// Any call may be the first to meet a permission that was taken away.
    pub fn note(&mut self, failure: &Failure) {
        self.is_suspect = true;
        // The check names all that is missing, and one call only its own part.
        if let (Failure::Denied(cause), None) = (failure, &self.denial) {
            (self.denial, self.checked) = (Some(cause.clone()), None);
        }
    }

    /// Another server may have other users.
    pub fn note_connection(&mut self, failure: Option<&Failure>) {
        match failure {
            None => self.checked = None,
            Some(Failure::Denied(cause)) => self.denial = Some(cause.clone()),
            Some(_) => {}
        }
    }

    pub fn is_due(&self) -> bool {
        let is_in_doubt = self.is_suspect || self.denial.is_some();
        self.checked.is_none_or(|checked| is_in_doubt && checked.elapsed() >= RECHECK)
    }

    /// Redis tests permissions first, so a [`check`] that it refuses for another reason has passed.
    pub fn note_check(&mut self, failure: Option<Failure>) {
        (self.checked, self.is_suspect) = (Some(Instant::now()), false);
        self.denial = if let Some(Failure::Denied(cause)) = failure { Some(cause) } else { None };
    }
}

/// Every command that a fleet uses, in one transaction that leaves nothing behind.
pub fn check(key: &str, is_cluster: bool) -> Pipeline {
    let uses: [(&str, &[&str]); 13] = [
        ("XADD", &["NOMKSTREAM", "*", "field", ""]),
        ("XRANGE", &["-", "+"]),
        ("XREVRANGE", &["+", "-"]),
        ("XLEN", &[]),
        ("SET", &["", "XX"]),
        ("GET", &[]),
        ("PTTL", &[]),
        ("EXISTS", &[]),
        ("HSET", &["field", ""]),
        ("HGETALL", &[]),
        ("HDEL", &["field"]),
        ("PEXPIRE", &["1"]),
        ("DEL", &[]),
    ];
    let mut commands = redis::pipe();
    // Spelt out, since the client drops the error of an `EXEC` that it sends itself.
    commands.cmd("MULTI").ignore();
    for (name, arguments) in uses {
        commands.cmd(name).arg(key).arg(arguments).ignore();
    }
    if is_cluster {
        commands.cmd("ASKING").ignore();
    }
    commands.cmd("EXEC").ignore();
    commands
}
