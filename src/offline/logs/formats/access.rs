//! The common and combined formats of nginx, Apache and Traefik.

use std::net::IpAddr;

use super::Fixed;
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::skip::Skip;
use crate::offline::logs::values::number::are_digits;

pub const FORMAT: Fixed = Fixed { name: "an access log", read, other: Skip::Malformed };

/// `host ident user [time] "request" status bytes`, with anything before, after, or between the
/// time and the request.
fn read(line: &str, record: &mut Record) -> Option<()> {
    let quote = request_quote(line);
    let quote = quote.or_else(|| Some(line.find("] \"")? + 2))?;
    let before = &line[..quote];
    let before = before.strip_suffix("] ").or_else(|| Some(before.rsplit_once(']')?.0))?;
    let (client, time) = before.rsplit_once('[')?;
    let rest = unescape(&line[quote + 1..], &mut record[Role::Target])?;
    let mut words = rest.split_ascii_whitespace().filter_map(bare);
    let status = words.by_ref().take(2).find(|word| are_digits(word));
    record.set(Role::Status, status.filter(|status| status.len() == 3)?);
    record.set(Role::Bytes, words.next().unwrap_or_default());
    // Actix, and so Meilisearch before 1.7, has the level and the logger in the same brackets.
    let time = if time.ends_with("::logger") { time.split(' ').next()? } else { time };
    record.set(Role::Time, time);
    // A named user sent a credential, which keeps that user's answers apart from the others'.
    if let [user, "-", _] = client.split_ascii_whitespace().rev().take(3).collect::<Vec<_>>()[..]
        && !matches!(user, "-" | "\"\"")
        && user.parse::<IpAddr>().is_err()
    {
        record.headers.push(("authorization".into(), user.into()));
    }
    Some(())
}

/// Without its quotes. `None` for a number with a point, which is a duration and never a size.
fn bare(word: &str) -> Option<&str> {
    if word.parse::<u32>().is_ok() {
        return Some(word);
    }
    let word = word.trim_matches('"');
    let is_duration = word.split_once('.').is_some_and(|(a, b)| are_digits(a) && are_digits(b));
    (!is_duration).then_some(word)
}

/// Where the quoted request line begins.
pub fn request_quote(line: &str) -> Option<usize> {
    memchr::memchr_iter(b'"', line.as_bytes()).find(|at| has_method(&line[at + 1..]))
}

fn has_method(request: &str) -> bool {
    let letters = request.bytes().take_while(u8::is_ascii_uppercase).count();
    letters >= 3 && [" /", " http"].iter().any(|start| request[letters..].starts_with(start))
}

/// Copies up to the closing quote, with the server's escapes as a URL's, and returns the rest.
pub fn unescape<'a>(mut text: &'a str, to: &mut String) -> Option<&'a str> {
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
