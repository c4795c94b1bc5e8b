//! When a word of a query may match a word of a document.
//!
//! The proxy mostly can't see an index's analyzers. Equal first four letters then stand in for prefixes
//! and stems, and eight if the index is known to have no stems. Where an engine may also correct typos, so do first five letters that are one edit apart.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::mark::{Kind, Mark};
use crate::domain::query::loose;

const START: usize = 4;
const LONG_START: usize = 8;
/// From here on, scripts may have no spaces, so each character counts as a word.
const UNSPACED: char = '\u{e00}';

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    /// The engine takes the word as it is written, or as a prefix or a stem.
    Exact,
    /// It may also correct a typo, or split the word in two.
    Loose,
}

/// A document that matches a search has at least one of these marks.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clause(pub(super) Vec<Mark>);

impl Clause {
    /// For a document with any word of `text`. `None` if it has no words, or only numbers, which
    /// a document may spell in another way.
    pub fn any_word(text: &str, spelling: Spelling) -> Option<Self> {
        let mut marks = Vec::new();
        each_word(text, &mut |word| query_marks(word, spelling, &mut marks));
        text.contains(char::is_alphabetic).then(|| Self(marks).or(Self::default()))
    }

    /// For a document with the whole of `token`, which has no spaces. However an engine cuts it,
    /// the document then has its first part.
    pub fn whole_token(token: &str, spelling: Spelling) -> Option<Self> {
        let (mut marks, mut words) = (Vec::new(), 0);
        each_word(token, &mut |word| {
            // First comes the token as one word, and then its first part.
            words += 1;
            if words <= 2 {
                query_marks(word, spelling, &mut marks);
            }
        });
        token.contains(char::is_alphabetic).then(|| Self(marks).or(Self::default()))
    }

    pub fn or(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self.0.sort_unstable();
        self.0.dedup();
        self.0.shrink_to_fit();
        self
    }

    pub(super) fn is_met_by(&self, document: &Value) -> bool {
        let mut is_met = false;
        any_text(document, &mut |text| {
            each_word(text, &mut |word| {
                if !is_met {
                    document_marks(word, true, &mut |mark| {
                        is_met |= self.0.binary_search(&mark).is_ok()
                    });
                }
            });
            is_met
        })
    }
}

/// Text cut at white space, without case, accents or symbols.
pub fn tokens(text: &str) -> Vec<String> {
    let letters = |token: &str| token.chars().filter(|c| c.is_alphanumeric()).collect::<String>();
    loose(text).split_whitespace().map(letters).filter(|token| !token.is_empty()).collect()
}

/// Engines cut `Wi-Fi6` into `wifi6`, or `wi` and `fi6`, or `wi`, `fi` and `6`. This gives them all,
/// the longest first.
fn each_word(text: &str, visit: &mut impl FnMut(&[char])) {
    let mut word = Vec::new();
    let mut give = |part: &str| {
        word.clear();
        // No mark reads further.
        let letters = part.chars().filter(|c| c.is_alphanumeric()).take(LONG_START);
        if part.is_ascii() {
            word.extend(letters.map(|c| c.to_ascii_lowercase()));
        } else {
            word.extend(loose(part).chars().filter(|c| c.is_alphanumeric()).take(LONG_START));
        }
        if !word.is_empty() {
            visit(&word);
        }
    };
    for token in text.split_whitespace() {
        give(token);
        for part in token.split(|c: char| !c.is_alphanumeric()) {
            if part.len() < token.len() {
                give(part);
            }
            let neighbours = part.chars().zip(part.char_indices().skip(1));
            let cuts = neighbours.filter(|&(before, (_, next))| is_boundary(before, next));
            let mut start = 0;
            for (_, (cut, _)) in cuts {
                give(&part[start..cut]);
                start = cut;
            }
            if start > 0 {
                give(&part[start..]);
            }
        }
    }
}

fn is_boundary(before: char, next: char) -> bool {
    before.is_numeric() != next.is_numeric()
        || (before.is_lowercase() && next.is_uppercase())
        || before.max(next) >= UNSPACED
}

fn first(kind: Kind, word: &[char], letters: usize) -> Mark {
    Mark::of(kind, word.iter().copied().take(letters))
}

/// Two words that are one edit apart at their start have one of these in common.
fn near_marks(word: &[char], add: &mut impl FnMut(Mark)) {
    let word = &word[..word.len().min(START + 1)];
    if word.len() <= START {
        add(first(Kind::Near, word, START));
    }
    for left_out in (0..word.len()).filter(|_| word.len() >= START) {
        let rest = word.iter().enumerate().filter(|(place, _)| *place != left_out);
        add(Mark::of(Kind::Near, rest.map(|(_, letter)| *letter)));
    }
}

fn document_marks(word: &[char], may_stem: bool, add: &mut impl FnMut(Mark)) {
    let longest = if may_stem { START } else { LONG_START };
    (1..=word.len().min(longest)).for_each(|letters| add(first(Kind::Start, word, letters)));
    if may_stem && word.len() >= START {
        add(first(Kind::Stem, word, START));
    }
    if (2..=START).contains(&word.len()) {
        add(first(Kind::Short, word, 3));
    }
    if word.len() >= 3 {
        near_marks(word, add);
    }
}

fn query_marks(word: &[char], spelling: Spelling, marks: &mut Vec<Mark>) {
    if spelling == Spelling::Exact && word.len() > START {
        return marks
            .extend([first(Kind::Start, word, LONG_START), first(Kind::Stem, word, START)]);
    }
    marks.push(first(Kind::Start, word, START));
    if spelling == Spelling::Loose && word.len() >= START {
        // "cats" finds "cat", "cities" finds "city", and "icecream" finds "ice cream".
        marks.extend([2, 3].map(|letters| first(Kind::Short, word, letters)));
        marks.extend((word.len() == START).then(|| first(Kind::Start, word, 3)));
        near_marks(word, &mut |mark| marks.push(mark));
    }
}

/// Gives the marks of every word in a document's values.
pub fn each_mark(document: &Value, may_stem: bool, add: &mut impl FnMut(Mark)) {
    any_text(document, &mut |text| {
        each_word(text, &mut |word| document_marks(word, may_stem, add));
        false
    });
}

/// Whether `test` holds for any value. It stops at the first for which it does.
fn any_text(value: &Value, test: &mut impl FnMut(&str) -> bool) -> bool {
    match value {
        Value::Null => false,
        Value::String(text) => test(text),
        Value::Array(items) => items.iter().any(|item| any_text(item, test)),
        Value::Object(members) => members.values().any(|member| any_text(member, test)),
        Value::Bool(_) | Value::Number(_) => test(&value.to_string()),
    }
}

/// The marks of the fields that `text` may name. A nested field counts as each name in its path.
pub fn field_marks(text: &str) -> impl Iterator<Item = Mark> {
    let names = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    names.filter(|name| !name.is_empty()).map(Mark::field)
}
