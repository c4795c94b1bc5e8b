//! A strict JSON parser. serde_json's tree would merge repeated names and round long numbers.

use std::borrow::Cow;

use super::Json;

/// `None` unless `text` is one valid value, no deeper than `depth`, with no name repeated.
pub fn parse(text: &str, depth: usize) -> Option<Json<'_>> {
    let mut parser = Parser { text, at: 0 };
    let value = parser.value(depth)?;
    parser.peek().is_none().then_some(value)
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Parser<'a> {
    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> Option<u8> {
        while matches!(self.byte(), Some(b' ' | b'\t' | b'\n' | b'\r')) {
            self.at += 1;
        }
        self.byte()
    }

    fn take(&mut self, expected: u8) -> bool {
        let found = self.peek() == Some(expected);
        self.at += usize::from(found);
        found
    }

    fn value(&mut self, depth: usize) -> Option<Json<'a>> {
        match self.peek()? {
            b'"' => self.string().map(Json::Text),
            b'[' => {
                let depth = depth.checked_sub(1)?;
                self.list(b']', |parser| parser.value(depth)).map(Json::Array)
            }
            b'{' => {
                let depth = depth.checked_sub(1)?;
                let members = self.list(b'}', |parser| {
                    let name = parser.string()?;
                    if !parser.take(b':') {
                        return None;
                    }
                    Some((name, parser.value(depth)?))
                })?;
                (!repeats_a_name(&members)).then_some(Json::Object(members))
            }
            _ => self.atom().map(Json::Atom),
        }
    }

    fn list<T>(&mut self, close: u8, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        self.at += 1;
        let mut items = Vec::new();
        while !self.take(close) {
            if !items.is_empty() && !self.take(b',') {
                return None;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    fn string(&mut self) -> Option<Cow<'a, str>> {
        if !self.take(b'"') {
            return None;
        }
        let start = self.at;
        let mut escaped = false;
        loop {
            match self.byte()? {
                b'"' => break,
                b'\\' => (escaped, self.at) = (true, self.at + 2),
                ..0x20 => return None,
                _ => self.at += 1,
            }
        }
        self.at += 1;
        if escaped {
            serde_json::from_str(self.text.get(start - 1..self.at)?).ok().map(Cow::Owned)
        } else {
            self.text.get(start..self.at - 1).map(Cow::Borrowed)
        }
    }

    fn atom(&mut self) -> Option<&'a str> {
        let start = self.at;
        while self.byte().is_some_and(|b| b.is_ascii_alphanumeric() || b"+-.".contains(&b)) {
            self.at += 1;
        }
        let atom = self.text.get(start..self.at)?;
        serde_json::from_str::<serde::de::IgnoredAny>(atom).is_ok().then_some(atom)
    }
}

fn repeats_a_name(members: &[(Cow<'_, str>, Json<'_>)]) -> bool {
    let mut names: smallvec::SmallVec<[&str; 8]> =
        members.iter().map(|(name, _)| &**name).collect();
    names.sort_unstable();
    names.windows(2).any(|pair| pair[0] == pair[1])
}
