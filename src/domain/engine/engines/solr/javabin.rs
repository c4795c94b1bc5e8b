//! As much of javabin, Solr's binary format, as the header and `commitWithin` need.
//!
//! Every value starts with a tag, and a container says only how many values follow. So all of a
//! message can be read as a flat run of tokens, with no recursion and no allocation by a claimed
//! size. A name is spelt once, and later given by its number.

use super::header::{Flags, NAME};

pub const VERSION: u8 = 2;

const STRING: u8 = 1;
const ORDERED_MAP: u8 = 5;
const NAMED_LIST: u8 = 6;
const NAME_REFERENCE: u8 = 7;
/// Of containers inside the header.
const DEEPEST: usize = 32;

#[derive(Clone, Copy, PartialEq)]
enum Token<'a> {
    Text(&'a [u8]),
    /// With its place among the names, and its text. The first use spells it.
    Name(usize, &'a [u8]),
    Number(i64),
    Bool(bool),
    /// A named list: this many names, each with a value.
    Pairs(u64),
    /// This many values follow as part of this one.
    Container(u64),
    /// Values follow until an `End`.
    Open,
    End,
    Other,
}

struct Reader<'a> {
    rest: &'a [u8],
    names: Vec<&'a [u8]>,
}

impl<'a> Reader<'a> {
    fn new(message: &'a [u8]) -> Option<Self> {
        Some(Self { rest: message.strip_prefix(&[VERSION])?, names: Vec::new() })
    }

    fn take(&mut self, count: u64) -> Option<&'a [u8]> {
        self.rest.split_off(..usize::try_from(count).ok()?)
    }

    fn byte(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    /// Seven bits a byte, the lowest first.
    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..56).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    fn size(&mut self, tag: u8) -> Option<u64> {
        let small = u64::from(tag & 0x1f);
        Some(if small == 0x1f { small + self.varint()? } else { small })
    }

    fn text(&mut self, tag: u8) -> Option<&'a [u8]> {
        let size = self.size(tag).filter(|_| tag >> 5 == STRING)?;
        self.take(size)
    }

    fn token(&mut self) -> Option<Token<'a>> {
        let tag = self.byte()?;
        Some(match tag >> 5 {
            0 => self.plain_token(tag)?,
            STRING => Token::Text(self.text(tag)?),
            2 | 3 => {
                let high = if tag & 0x10 == 0 { 0 } else { self.varint()? };
                Token::Number(i64::try_from(high << 4 | u64::from(tag & 0x0f)).ok()?)
            }
            4 => Token::Container(self.size(tag)?),
            ORDERED_MAP | NAMED_LIST => Token::Pairs(self.size(tag)?),
            _ => match usize::try_from(self.size(tag)?).ok()?.checked_sub(1) {
                Some(place) => Token::Name(place, self.names.get(place)?),
                None => {
                    let name = self.byte().and_then(|tag| self.text(tag))?;
                    self.names.push(name);
                    Token::Name(self.names.len() - 1, name)
                }
            },
        })
    }

    /// A token whose tag holds no size.
    fn plain_token(&mut self, tag: u8) -> Option<Token<'a>> {
        let width = |tag| match tag {
            3 => Some(1),
            4 => Some(2),
            6 | 8 => Some(4),
            5 | 7 | 9 => Some(8),
            _ => None,
        };
        let skipped = match tag {
            1 | 2 => return Some(Token::Bool(tag == 1)),
            6 => {
                return Some(Token::Number(
                    i32::from_be_bytes(self.take(4)?.try_into().ok()?).into(),
                ));
            }
            10 => return Some(Token::Container(2 * self.varint()?)),
            // A list of documents, a value of an enum, and an entry of a map.
            12 | 18 | 19 => return Some(Token::Container(2)),
            14 | 17 => return Some(Token::Open),
            15 => return Some(Token::End),
            // Null, and the starts of documents, which no header holds.
            0 | 11 => 0,
            16 => self.varint().map(|_| 0)?,
            13 => self.varint()?,
            21 => width(self.byte()?)? * self.varint()?,
            other => width(other)?,
        };
        self.take(skipped).map(|_| Token::Other)
    }

    /// Passes over all that belongs to the value which starts with `token`.
    fn finish(&mut self, token: Token, depth: usize) -> Option<()> {
        let values = match token {
            Token::Pairs(pairs) => 2 * pairs,
            Token::Container(values) => values,
            Token::Open => u64::MAX,
            _ => return Some(()),
        };
        for _ in 0..values {
            match self.token().filter(|_| depth < DEEPEST)? {
                Token::End => return (token == Token::Open).then_some(()),
                inner => self.finish(inner, depth + 1)?,
            }
        }
        Some(())
    }

    /// Reads an answer to the end of its header, which comes first. Also gives its number of parts.
    fn header(&mut self) -> Option<Option<(Flags, u64)>> {
        let Token::Pairs(parts) = self.token()? else { return None };
        if parts == 0 || self.token()?.text() != Some(NAME.as_bytes()) {
            return Some(None);
        }
        let Token::Pairs(members) = self.token()? else { return None };
        let mut flags = Flags::new();
        for _ in 0..members.min(u16::MAX.into()) {
            let name = String::from_utf8_lossy(self.token()?.text().unwrap_or_default());
            let value = self.token()?;
            self.finish(value, 0)?;
            let value = match value {
                Token::Number(number) => number.to_string(),
                Token::Bool(flag) => flag.to_string(),
                _ => String::new(),
            };
            // A name may be long, and is repeated for the price of a byte.
            flags.extend((name.len() < 64).then(|| (name.into_owned(), value)));
        }
        (members <= u16::MAX.into()).then_some(Some((flags, parts)))
    }
}

impl<'a> Token<'a> {
    fn text(self) -> Option<&'a [u8]> {
        if let Self::Text(text) | Self::Name(_, text) = self { Some(text) } else { None }
    }
}

/// `None` if it is not javabin, and `Some(None)` if it has no header.
pub fn header(answer: &[u8]) -> Option<Option<Flags>> {
    Some(Reader::new(answer)?.header()?.map(|(flags, _)| flags))
}

/// The bytes that Solr would have sent. A name that only the header spelt is spelt at its next
/// use, and all names are numbered again.
pub fn without_header(answer: &[u8]) -> Option<Vec<u8>> {
    let mut reader = Reader::new(answer)?;
    let (_, parts) = reader.header()??;
    let mut written = Vec::with_capacity(answer.len());
    written.push(VERSION);
    write_tag(&mut written, answer.get(1)? >> 5, parts - 1);
    let (mut numbers, mut spelt) = (Vec::new(), 0);
    while !reader.rest.is_empty() {
        let before = reader.rest;
        let Token::Name(place, name) = reader.token()? else {
            written.extend(&before[..before.len() - reader.rest.len()]);
            continue;
        };
        numbers.resize(reader.names.len(), 0);
        write_tag(&mut written, NAME_REFERENCE, numbers[place]);
        if numbers[place] == 0 {
            spelt += 1;
            numbers[place] = spelt;
            write_tag(&mut written, STRING, name.len() as u64);
            written.extend(name);
        }
    }
    Some(written)
}

fn write_tag(to: &mut Vec<u8>, kind: u8, size: u64) {
    to.push(kind << 5 | size.min(0x1f) as u8);
    let Some(mut rest) = size.checked_sub(0x1f) else { return };
    while rest >= 0x80 {
        to.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    to.push(rest as u8);
}

/// Each number that directly follows one of these names, as far as the message can be read.
pub fn numbers_named(message: &[u8], names: &[&str]) -> Vec<u64> {
    let Some(mut reader) = Reader::new(message) else { return Vec::new() };
    let (mut numbers, mut is_named) = (Vec::new(), false);
    while let Some(token) = reader.token() {
        let number = match token {
            // A parameter that was set by name is text, or a list of one text.
            Token::Container(1) => continue,
            _ if !is_named => None,
            Token::Number(number) => u32::try_from(number).ok(),
            other => other.text().and_then(|text| str::from_utf8(text).ok()?.parse().ok()),
        };
        numbers.extend(number.map(u64::from));
        is_named = names.iter().any(|name| token.text() == Some(name.as_bytes()));
    }
    numbers
}
