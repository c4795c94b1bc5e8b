//! Query strings and form bodies, and their canonical form.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

pub(super) const RESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// One `name=value`, still percent-encoded. `a` and `a=` are different things.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Param<'a> {
    pub name: Cow<'a, str>,
    pub value: Option<Cow<'a, str>>,
    /// Most backends take it for the rest of the value before it.
    follows_semicolon: bool,
}

impl Param<'_> {
    /// The decoded value, unless it is not UTF-8.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        let value = self.value.as_deref().unwrap_or_default();
        if value.contains('+') {
            let spaced = value.replace('+', " ");
            return Some(percent_decode_str(&spaced).decode_utf8().ok()?.into_owned().into());
        }
        percent_decode_str(value).decode_utf8().ok()
    }

    pub fn bytes(&self) -> Vec<u8> {
        percent_decode_str(&self.value.as_deref().unwrap_or_default().replace('+', " ")).collect()
    }

    pub fn set_text(&mut self, text: &str) {
        let words: Vec<_> =
            text.split(' ').map(|word| utf8_percent_encode(word, RESERVED).to_string()).collect();
        self.value = Some(words.join("+").into());
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Params<'a> {
    list: Vec<Param<'a>>,
    /// Set when backends disagree on how the string splits or decodes: it has a raw `;`, a
    /// broken escape, or `&&`, which Typesense reads as part of a filter. It is then keyed just as it came.
    verbatim: Option<&'a str>,
}

impl<'a> Params<'a> {
    /// Reads the parameters in their own order, with their escapes in canonical form.
    pub fn parse(query: &'a str) -> Self {
        let mut ambiguous = query.contains(';') || query.contains("&&");
        let mut canonical = |raw: &'a str| {
            canonical_escapes(raw).unwrap_or_else(|| {
                ambiguous = true;
                raw.into()
            })
        };
        let pieces = query.split('&').flat_map(|whole| whole.split(';').enumerate());
        let list = pieces
            .filter(|(_, piece)| !piece.is_empty())
            .map(|(place, piece)| {
                let (name, value) =
                    piece.split_once('=').map_or((piece, None), |(n, v)| (n, Some(v)));
                let (name, value) = (canonical(name), value.map(&mut canonical));
                Param { name, value, follows_semicolon: place > 0 }
            })
            .collect();
        Self { list, verbatim: ambiguous.then_some(query) }
    }

    pub fn verbatim(&self) -> Option<&'a str> {
        self.verbatim
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Param<'a>> {
        self.list.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Param<'a>> {
        self.list.iter_mut()
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&Param<'a>) -> bool) {
        self.list.retain(|param| keep(param));
    }

    /// Makes what follows a `;` a part of the value before it, where `joins` says so of the two.
    pub fn join_at_semicolons(&mut self, joins: impl Fn(&Param, &Param) -> bool) {
        self.list.dedup_by(|rest, first| {
            let is_joined = rest.follows_semicolon && joins(first, rest);
            if is_joined {
                let value = first.value.get_or_insert_default().to_mut();
                value.extend([";", &rest.name]);
                value.extend(rest.value.iter().flat_map(|piece| ["=", piece]));
            }
            is_joined
        });
    }

    pub fn has(&self, name: &str) -> bool {
        self.iter().any(|param| param.name == name)
    }

    /// The decoded values of `name`, in order.
    pub fn values<'s>(&'s self, name: &'s str) -> impl DoubleEndedIterator<Item = Cow<'s, str>> {
        self.iter().filter(move |param| param.name == name).filter_map(Param::text)
    }

    /// Sorts by name. Names that some backend takes for one parameter (`s` twice, `S` and `s`,
    /// `a[]` and `a[0]`) keep their order, since backends differ on which of them wins.
    pub fn sort(&mut self) {
        self.list.sort_by(|left, right| compare_names(&left.name, &right.name));
    }
}

fn compare_names(left: &str, right: &str) -> Ordering {
    // PHP reads a dot or a space in a name as an underscore.
    fn stem(name: &str) -> impl Iterator<Item = u8> {
        percent_decode_str(name).take_while(|&byte| byte != b'[').map(|byte| match byte {
            b'.' | b'+' => b'_',
            other => other.to_ascii_lowercase(),
        })
    }
    stem(left).cmp(stem(right))
}

/// A space becomes `+`, an unreserved character itself, and any other escape upper case.
/// Reserved characters stay as they came, escaped or not. `None` if an escape is broken.
fn canonical_escapes(raw: &str) -> Option<Cow<'_, str>> {
    if !raw.contains('%') {
        return Some(raw.into());
    }
    let mut pieces = raw.split('%');
    let mut canonical = String::with_capacity(raw.len());
    canonical.push_str(pieces.next()?);
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        let mut digit = digits.chars().map(|digit| digit.to_digit(16));
        match char::from_u32(digit.next()?? * 16 + digit.next()??)? {
            ' ' => canonical.push('+'),
            plain if plain.is_ascii_alphanumeric() || "-._~".contains(plain) => {
                canonical.push(plain);
            }
            _ => {
                canonical.push('%');
                canonical.extend(digits.chars().map(|digit| digit.to_ascii_uppercase()));
            }
        }
        canonical.push_str(rest);
    }
    Some(canonical.into())
}

impl fmt::Display for Params<'_> {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        for (place, param) in self.list.iter().enumerate() {
            write!(to, "{}{}", if place == 0 { "" } else { "&" }, param.name)?;
            if let Some(value) = &param.value {
                write!(to, "={value}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    fn canonical(query: &str) -> String {
        let mut params = Params::parse(query);
        params.sort();
        params.verbatim().map_or_else(|| params.to_string(), str::to_owned)
    }

    #[test]
    fn only_safe_respellings_merge() {
        assert_eq!(canonical("q=a%20b&page=%31&x=%c3%a9"), "page=1&q=a+b&x=%C3%A9");
        for (left, right) in [
            ("s=z&s=a", "s=a&s=z"),
            ("s=z&S=a", "S=a&s=z"),
            ("a[]=1&a%5B0%5D=2", "a%5B0%5D=2&a[]=1"),
            ("q=a;b", "q=a%3Bb"),
            ("q=a+b", "q=a%2Bb"),
            ("b=1;a=2", "a=2;b=1"),
            ("f=a&&b", "b&f=a"),
            ("q=%%32%30", "q=%20"),
            ("a", "a="),
        ] {
            assert_ne!(canonical(left), canonical(right));
        }
    }

    /// What a backend that splits on `separators` reads: each name's values, in order.
    fn meaning(query: &str, separators: &[char]) -> BTreeMap<Vec<u8>, Vec<Option<Vec<u8>>>> {
        let decode = |raw: &str| percent_decode_str(&raw.replace('+', " ")).collect::<Vec<_>>();
        let mut meaning = BTreeMap::<_, Vec<_>>::new();
        for piece in query.split(separators).filter(|piece| !piece.is_empty()) {
            let (name, value) = piece.split_once('=').map_or((piece, None), |(n, v)| (n, Some(v)));
            meaning.entry(decode(name)).or_default().push(value.map(decode));
        }
        meaning
    }

    proptest! {
        #![proptest_config(crate::seeded(3000))]

        #[test]
        fn the_canonical_form_is_idempotent_and_keeps_the_meaning(
            query in "([abAé=&+;%]|&|%20|%2b|%3D|%26|%61|%25|%3b|%32|%5b|[0-9]){0,14}",
        ) {
            let once = canonical(&query);
            prop_assert_eq!(&canonical(&once), &once);
            for separators in [&['&'][..], &['&', ';']] {
                prop_assert_eq!(meaning(&once, separators), meaning(&query, separators));
            }
        }
    }
}
