//! The common and combined formats of nginx and Apache.

use super::record::{Record, Role};
use super::skip::Skip;

/// `host ident user [time] "request" status bytes`, with anything before and after.
pub fn parse(line: &str, record: &mut Record) -> Result<(), Skip> {
    read(line, record).ok_or(Skip::Malformed)
}

fn read(line: &str, record: &mut Record) -> Option<()> {
    let (before, after) = line.split_once("] \"")?;
    let (client, time) = before.rsplit_once('[')?;
    let mut rest = unescape(after, &mut record[Role::Target])?.split_ascii_whitespace();
    let is_status = |word: &&str| word.len() == 3 && word.bytes().all(|b| b.is_ascii_digit());
    record.set(Role::Status, rest.next().filter(is_status)?);
    record.set(Role::Bytes, rest.next().unwrap_or_default());
    record.set(Role::Time, time);
    // A named user sent a credential, which keeps that user's answers apart from the others'.
    if let [user, "-", _] = client.split_ascii_whitespace().rev().take(3).collect::<Vec<_>>()[..]
        && !matches!(user, "-" | "\"\"")
    {
        record.headers.push(("authorization".into(), user.into()));
    }
    Some(())
}

/// Copies up to the closing quote, with the server's escapes as a URL's, and returns the rest.
fn unescape<'a>(mut text: &'a str, to: &mut String) -> Option<&'a str> {
    loop {
        let (plain, rest) = text.split_at(memchr::memchr2(b'"', b'\\', text.as_bytes())?);
        to.push_str(plain);
        let (escape, length) = match rest.as_bytes() {
            [b'"', ..] => return Some(&rest[1..]),
            [_, b'x', ..] => ("%", 2),
            [_, b'"', ..] => ("%22", 2),
            [_, b'\\', ..] => ("%5C", 2),
            _ => ("%5C", 1),
        };
        to.push_str(escape);
        text = &rest[length..];
    }
}
