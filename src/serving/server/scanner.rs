//! Finding the bytes of an HTTP/1 target that hyper would refuse. No I/O.
//!
//! The scanner never reads a header. It stops at the blank line that ends a head, and hyper, having
//! parsed that head, says how long the body is. So the two agree on where the next request starts.
//! If hyper does not speak at just that point, nothing more is escaped on the connection.
//!
//! Only what hyper accepts has to be followed rightly, since it reads no request after a fault.

use http::header::UPGRADE;
use http::{Method, Request, Version};
use hyper::body::Body;
use memchr::memchr;

/// How a client of HTTP/2 begins. It is passed whole or not at all.
pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/// Bytes are tested in blocks of this size with no branch, which compiles to vector instructions.
const BLOCK: usize = 16;

/// What to do with the first of the bytes that have come.
#[derive(Debug, PartialEq, Eq)]
pub enum Step {
    /// This many go to hyper as they are.
    Pass(usize),
    /// One is percent-encoded.
    Escape,
    /// They are the start of a UTF-8 character or of HTTP/2's preface, and later bytes decide.
    Wait,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Place {
    #[default]
    BetweenRequests,
    Method,
    Path,
    Query,
    Headers(Line),
    /// hyper has the whole head, and has yet to say what follows.
    AfterHead,
    Body(u64),
    ChunkSize(u64),
    ChunkExtension(u64),
    /// The bytes left count the line end after the data.
    Chunk(u64),
    Trailers(Line),
    /// HTTP/2, a tunnel, or anything else that leaves doubt. There is no way back.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Line {
    Blank,
    Begun,
}

#[derive(Debug, Default)]
pub struct Scanner {
    place: Place,
    /// hyper is about to give the connection back, and must not shut it down.
    is_kept_open: bool,
}

impl Scanner {
    /// Must be given each request as soon as hyper has parsed its head.
    pub fn note_head(&mut self, request: &Request<impl Body>) {
        let may_leave_http_1 = request.version() == Version::HTTP_2
            || request.method() == Method::CONNECT
            || request.headers().contains_key(UPGRADE);
        self.place = match request.body().size_hint().exact() {
            _ if may_leave_http_1 || self.place != Place::AfterHead => Place::Unknown,
            Some(0) => Place::BetweenRequests,
            Some(length) => Place::Body(length),
            None => Place::ChunkSize(0),
        };
    }

    pub fn keep_open(&mut self, is_kept_open: bool) {
        self.is_kept_open = is_kept_open;
    }

    pub fn is_kept_open(&self) -> bool {
        self.is_kept_open
    }

    pub fn is_between_requests(&self) -> bool {
        self.place == Place::BetweenRequests
    }

    pub fn is_in_body(&self) -> bool {
        use Place::{Body, Chunk, ChunkExtension, ChunkSize, Trailers};
        matches!(self.place, Body(_) | ChunkSize(_) | ChunkExtension(_) | Chunk(_) | Trailers(_))
    }

    /// Moves past the bytes that it passes or escapes. hyper must have read those before the next
    /// step, which starts with the bytes that are left.
    pub fn step(&mut self, bytes: &[u8]) -> Step {
        if self.place == Place::AfterHead {
            self.place = Place::Unknown;
        }
        let mut passed = 0;
        while passed < bytes.len() && self.place != Place::AfterHead {
            match self.advance(&bytes[passed..]) {
                Step::Pass(more) => passed += more,
                step if passed == 0 => return step,
                _ => break,
            }
        }
        Step::Pass(passed)
    }

    /// Goes as far as the next change of place. `bytes` is not empty.
    fn advance(&mut self, bytes: &[u8]) -> Step {
        let through = |end, here, next| match memchr(end, bytes) {
            Some(at) => (at + 1, next),
            None => (bytes.len(), here),
        };
        let counted = |left: u64, here: fn(u64) -> Place, next| match usize::try_from(left) {
            Ok(left) if left <= bytes.len() => (left, next),
            _ => (bytes.len(), here(left - bytes.len() as u64)),
        };
        let lines = |line, here: fn(Line) -> Place, next| match (line, bytes[0]) {
            (Line::Blank, b'\n') => (1, next),
            (Line::Blank, b'\r') => (1, here(Line::Blank)),
            _ => match filled_lines(bytes) {
                passed if bytes[passed - 1] == b'\n' => (passed, here(Line::Blank)),
                passed => (passed, here(Line::Begun)),
            },
        };
        let place = self.place;
        let (passed, next) = match place {
            Place::BetweenRequests if matches!(bytes[0], b'\r' | b'\n') => (1, place),
            Place::BetweenRequests if bytes.starts_with(PREFACE) => (0, Place::Unknown),
            Place::BetweenRequests if PREFACE.starts_with(bytes) => return Step::Wait,
            Place::BetweenRequests | Place::Method => through(b' ', Place::Method, Place::Path),
            Place::Path | Place::Query if bytes[0] == b' ' => (1, Place::Headers(Line::Begun)),
            Place::Path if bytes[0] == b'?' => (1, Place::Query),
            Place::Path => return in_target(bytes, |byte| matches!(byte, b'`' | b'?')),
            Place::Query => return in_target(bytes, |byte| byte == b'"'),
            Place::Headers(line) => lines(line, Place::Headers, Place::AfterHead),
            Place::Body(left) => counted(left, Place::Body, Place::BetweenRequests),
            Place::ChunkSize(size) => match char::from(bytes[0]).to_digit(16) {
                Some(digit) => (1, Place::ChunkSize(size.saturating_mul(16) | u64::from(digit))),
                None => (0, Place::ChunkExtension(size)),
            },
            Place::ChunkExtension(0) => through(b'\n', place, Place::Trailers(Line::Blank)),
            Place::ChunkExtension(size) => {
                through(b'\n', place, Place::Chunk(size.saturating_add(2)))
            }
            Place::Chunk(left) => counted(left, Place::Chunk, Place::ChunkSize(0)),
            Place::Trailers(line) => lines(line, Place::Trailers, Place::BetweenRequests),
            Place::AfterHead | Place::Unknown => (bytes.len(), Place::Unknown),
        };
        self.place = next;
        Step::Pass(passed)
    }
}

/// How many bytes come before the next line that may be blank; all of them if none may be.
fn filled_lines(bytes: &[u8]) -> usize {
    let is_end = |byte: u8, next: u8| (byte == b'\n') & ((next == b'\r') | (next == b'\n'));
    let (blocks, nexts) = (bytes.as_chunks::<BLOCK>().0, bytes[1..].as_chunks::<BLOCK>().0);
    let has_end = |(block, next): &(&[u8; BLOCK], &[u8; BLOCK])| {
        (0..BLOCK).fold(false, |found, at| found | is_end(block[at], next[at]))
    };
    let clear = blocks.iter().zip(nexts).take_while(|pair| !has_end(pair)).count() * BLOCK;
    let end = bytes[clear..].windows(2).position(|pair| is_end(pair[0], pair[1]));
    end.map_or(bytes.len(), |at| clear + at + 1)
}

/// hyper takes valid UTF-8, and the backend then gets it as it came. Control bytes are left for
/// hyper to refuse, as nginx does.
fn in_target(bytes: &[u8], is_special: impl Fn(u8) -> bool) -> Step {
    let stops = |&byte: &u8| {
        (byte == b' ') | (byte == b'<') | (byte == b'>') | !byte.is_ascii() | is_special(byte)
    };
    let is_plain =
        |block: &&[u8; BLOCK]| !block.iter().fold(false, |found, byte| found | stops(byte));
    let clear = bytes.as_chunks().0.iter().take_while(is_plain).count() * BLOCK;
    match bytes[clear..].iter().position(stops).map_or(bytes.len(), |at| clear + at) {
        0 if bytes[0].is_ascii() => Step::Escape,
        0 => character(bytes),
        plain => Step::Pass(plain),
    }
}

fn character(bytes: &[u8]) -> Step {
    let length = (bytes[0].leading_ones() as usize).min(bytes.len());
    match str::from_utf8(&bytes[..length]) {
        Ok(_) => Step::Pass(length),
        Err(error) if error.error_len().is_none() => Step::Wait,
        Err(_) => Step::Escape,
    }
}
