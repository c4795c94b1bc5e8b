//! Peeling off what Docker, Kubernetes, syslog and terminals put around another program's line.

use super::formats::json;
use super::lines::{LONGEST, Line};
use super::skip::Skip;
use super::values::{date, number};

/// Docker cuts a longer line into pieces of 16 KiB, less a character that would be split.
const DOCKER_PIECE: usize = (16 << 10) - 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wrapping {
    None,
    Prefixes,
    /// A JSON object that has the line in a field. There may be prefixes within it.
    Envelope,
}

/// The fields of an envelope that may have the line, and its time.
const LINES: [&str; 5] = ["log", "message", "MESSAGE", "textPayload", "@message"];
const STAMPS: [&str; 4] = ["time", "timestamp", "@timestamp", "__REALTIME_TIMESTAMP"];

/// Gives a prefix's time, if it has one, and the rest of the line.
type Prefix = fn(&str) -> Option<(&str, &str)>;
const PREFIXES: [Prefix; 5] = [syslog, timestamp, syslog_5424, container, zap_console];
const MOST_PREFIXES: usize = 4;

pub struct Wrapper {
    wrapping: Wrapping,
    /// The pieces so far of a line that was cut.
    pieces: String,
}

impl Wrapper {
    pub fn new(wrapping: Wrapping) -> Self {
        Self { wrapping, pieces: String::new() }
    }

    /// Copies of these lines without their wrappers.
    pub fn peeled<'a>(&self, lines: impl Iterator<Item = &'a Line>) -> Vec<Line> {
        let mut fresh = Self::new(self.wrapping);
        lines.cloned().filter_map(|mut line| fresh.peel(&mut line).then_some(line)).collect()
    }

    pub fn has_pieces(&self) -> bool {
        !self.pieces.is_empty()
    }

    /// False if nothing is left, or if the rest of the line is still to come.
    #[inline]
    pub fn peel(&mut self, line: &mut Line) -> bool {
        self.wrapping == Wrapping::None || line.fault.is_some() || self.peel_text(line)
    }

    fn peel_text(&mut self, line: &mut Line) -> bool {
        line.stamp.clear();
        let is_piece = match self.wrapping {
            Wrapping::Envelope => open_envelope(line),
            _ => open_cri(line),
        };
        if is_piece == Some(true) || self.has_pieces() {
            if self.pieces.len() <= LONGEST {
                self.pieces.push_str(&line.text);
            }
            if is_piece == Some(true) {
                return false;
            }
            line.text = std::mem::take(&mut self.pieces);
            line.fault = (line.text.len() > LONGEST).then_some(Skip::TooLong);
        }
        if memchr::memchr(0x1b, line.text.as_bytes()).is_some() {
            line.text = without_colours(&line.text);
        }
        let (mut stamp, mut rest) = ("", line.text.as_str());
        for _ in 0..MOST_PREFIXES {
            let Some((own, inner)) = PREFIXES.iter().find_map(|prefix| prefix(rest)) else { break };
            (stamp, rest) = (if own.is_empty() { stamp } else { own }, inner.trim_ascii_start());
        }
        if !stamp.is_empty() {
            stamp.clone_into(&mut line.stamp);
        }
        line.text.drain(..line.text.len() - rest.len());
        !line.text.trim_ascii_start().is_empty()
    }
}

/// Docker's `json-file`, `journalctl -o json`, and log shippers. True for a piece of a line.
fn open_envelope(line: &mut Line) -> Option<bool> {
    let envelope = json::object(&line.text).ok()?;
    let text = LINES.iter().find_map(|name| envelope.get(*name)?.as_str())?;
    text.trim_end_matches(['\r', '\n']).clone_into(&mut line.text);
    line.stamp.extend(STAMPS.iter().find_map(|name| envelope.get(*name)).map(json::text_of));
    Some(envelope.contains_key("log") && text.len() >= DOCKER_PIECE && !text.ends_with('\n'))
}

/// Kubernetes' `time stdout F line`. True for a piece of a line.
fn open_cri(line: &mut Line) -> Option<bool> {
    let (stamp, rest) = timestamp(&line.text)?;
    let rest = rest.strip_prefix("stdout ").or_else(|| rest.strip_prefix("stderr "))?;
    let (tag, rest) = rest.split_once(' ').unwrap_or((rest, ""));
    let is_piece = ["F", "P"].contains(&tag).then_some(tag == "P")?;
    stamp.clone_into(&mut line.stamp);
    line.text.drain(..line.text.len() - rest.len());
    Some(is_piece)
}

fn without_colours(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let first = pieces.next();
    let rest = pieces.map(|piece| piece.split_once('m').map_or(piece, |(_, after)| after));
    first.into_iter().chain(rest).collect()
}

/// The first word and the rest. For so short a search, a loop beats `split_once`.
fn word(text: &str) -> Option<(&str, &str)> {
    let end = text.bytes().position(|byte| byte == b' ')?;
    Some((&text[..end], &text[end + 1..]))
}

/// `docker compose logs` and `kubectl logs --prefix`.
fn container(text: &str) -> Option<(&str, &str)> {
    let (name, rest) = word(text)?;
    let is_pod = name.starts_with("[pod/") && name.ends_with(']');
    let after_bar =
        rest.trim_ascii_start().strip_prefix("| ").filter(|_| !name.contains(['{', ':']));
    Some(("", if is_pod { rest } else { after_bar? }))
}

/// `--timestamps`, and rsyslog's files, which go on with a host and a tag.
fn timestamp(text: &str) -> Option<(&str, &str)> {
    let [b'-', _, _, b'-', _, _, b'T'] = text.as_bytes().get(4..11)? else { return None };
    let (stamp, rest) = word(text).filter(|(stamp, _)| !stamp.contains(['\t', '"']))?;
    Some((stamp, after_tag(rest).unwrap_or(rest)))
}

/// `<134>Jan 31 13:04:05 host tag[1]: line`. With no year, only the time of day is of use.
fn syslog(text: &str) -> Option<(&str, &str)> {
    let text = match after_priority(text) {
        Some(rest) if let Some(found) = timestamp(rest) => return Some(found),
        rest => rest.unwrap_or(text),
    };
    let [b' ', _, _, b' ', _, _, b':', _, _, b':'] = text.as_bytes().get(3..13)? else {
        return None;
    };
    let (clock, rest) = word(&text[7..])?;
    Some((clock, after_tag(rest)?))
}

/// `<134>1 time host app pid id [data] line`, where a file may leave out the priority.
fn syslog_5424(text: &str) -> Option<(&str, &str)> {
    let (stamp, rest) = after_priority(text).unwrap_or(text).strip_prefix("1 ")?.split_once(' ')?;
    let rest = rest.splitn(5, ' ').nth(4).filter(|_| date::has_clock(stamp))?;
    Some((stamp, rest.strip_prefix("- ").or_else(|| Some(rest.split_once("] ")?.1))?))
}

fn after_priority(text: &str) -> Option<&str> {
    let (priority, rest) = text.strip_prefix('<')?.split_once('>')?;
    number::are_digits(priority).then_some(rest)
}

/// The host may be missing.
fn after_tag(text: &str) -> Option<&str> {
    let (first, rest) = word(text)?;
    let after_second = || word(rest).filter(|(tag, _)| tag.ends_with(':'));
    let is_text = first.starts_with(['{', '[']) || first.is_empty();
    if is_text {
        None
    } else if first.ends_with(':') {
        Some(rest)
    } else {
        Some(after_second()?.1)
    }
}

/// Caddy's `format console`: a time, a level, a logger and a message before the JSON.
fn zap_console(text: &str) -> Option<(&str, &str)> {
    let (stamp, rest) = text.ends_with('}').then(|| text.split_once('\t'))??;
    let is_level = ["INFO\t", "ERROR\t", "info\t", "error\t"].iter().any(|l| rest.starts_with(l));
    Some((stamp, &rest[rest.find("\t{").filter(|_| is_level)? + 1..]))
}
