//! Folding the text of a query.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

/// Operators in Lucene's and Groonga's syntax only when written in upper case.
const OPERATORS: [&str; 4] = ["AND", "OR", "NOT", "TO"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TextMode {
    Exact,
    Plain,
    Unicode,
    /// As `Plain`, but only on a path whose answers have proved to ignore spelling.
    Auto,
}

#[derive(Clone, Copy, Debug)]
pub struct Folding {
    pub mode: TextMode,
    pub strip_accents: bool,
    pub sort_terms: bool,
}

impl Folding {
    /// Text with anything but letters, digits and spaces may be query syntax, in which case and
    /// spacing count; it stays as it is.
    pub fn fold<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let folded = match self.mode {
            TextMode::Exact => None,
            TextMode::Plain | TextMode::Auto => fold_plain(text),
            TextMode::Unicode => self.fold_unicode(text),
        };
        folded.map_or(text.into(), Cow::Owned)
    }

    /// Whether a percent-encoded value is sure to fold to itself, which saves decoding it.
    pub fn leaves_alone(&self, encoded: &str) -> bool {
        let is_word = |word: &[u8]| {
            !word.is_empty() && word.iter().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9'))
        };
        self.mode == TextMode::Exact
            || (!self.sort_terms && encoded.as_bytes().split(|&byte| byte == b'+').all(is_word))
    }

    fn fold_unicode(&self, text: &str) -> Option<String> {
        let is_mark = unicode_normalization::char::is_combining_mark;
        if !text.chars().all(|c| c == ' ' || c.is_alphanumeric() || is_mark(c)) {
            return None;
        }
        let mut words = fold_words(text, |word| fold_case(word, self.strip_accents));
        if self.sort_terms && !words.iter().any(|word| OPERATORS.contains(&word.as_str())) {
            words.sort();
        }
        join(&words)
    }
}

fn fold_case(text: &str, strip_accents: bool) -> String {
    let folded = caseless::default_case_fold_str(&text.nfd().collect::<String>());
    // Only the block that Latin, Greek and Cyrillic use: other scripts' marks are vowels.
    let is_accent = |c: &char| strip_accents && ('\u{300}'..='\u{36f}').contains(c);
    folded.nfd().filter(|c| !is_accent(c)).nfc().collect()
}

/// Text as a purge compares it: without case or accents, so that any folding of it compares alike.
pub fn loose(text: &str) -> String {
    if text.is_ascii() { text.to_ascii_lowercase() } else { fold_case(text, true) }
}

fn fold_plain(text: &str) -> Option<String> {
    let is_plain = text.chars().all(|c| c == ' ' || c.is_alphanumeric());
    is_plain.then(|| join(&fold_words(text, str::to_ascii_lowercase)))?
}

fn fold_words(text: &str, fold: impl Fn(&str) -> String) -> Vec<String> {
    let fold = |word| if OPERATORS.contains(&word) { word.to_owned() } else { fold(word) };
    text.split(' ').map(fold).filter(|word| !word.is_empty()).collect()
}

/// `None` for no words: many engines answer an empty query differently from a blank one.
fn join(words: &[String]) -> Option<String> {
    (!words.is_empty()).then(|| words.join(" "))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PLAIN: Folding =
        Folding { mode: TextMode::Plain, strip_accents: false, sort_terms: false };
    const UNICODE: Folding = Folding { mode: TextMode::Unicode, ..PLAIN };
    const LOOSEST: Folding = Folding { strip_accents: true, sort_terms: true, ..UNICODE };

    #[test]
    fn plain_folds_ascii_case_and_spaces_of_simple_text_only() {
        assert_eq!(PLAIN.fold("  Red   SHOES 42 "), "red shoes 42");
        assert_eq!(PLAIN.fold("A OR b Or c"), "a OR b or c");
        assert_eq!(PLAIN.fold("Москва Café"), "Москва café");
        for kept in ["topic:Web", "Red\tShoes", "Red\u{a0}Shoes", "Red-Shoes", "Cafe\u{301}", " "] {
            assert_eq!(PLAIN.fold(kept), kept);
        }
    }

    #[test]
    fn unicode_folds_case_and_composition_and_by_choice_accents_and_order() {
        assert_eq!(UNICODE.fold("МОСКВА  Cafe\u{301} Straße"), "москва café strasse");
        assert_eq!(UNICODE.fold("topic:Web"), "topic:Web");
        assert_eq!(LOOSEST.fold("Thé CAFÉ"), "cafe the");
        assert_eq!(LOOSEST.fold("b NOT a"), "b NOT a");
        assert_eq!(LOOSEST.fold("किताब"), "किताब");
    }

    proptest! {
        #![proptest_config(crate::seeded(1000))]

        #[test]
        fn folding_is_idempotent(text in "([aB İßǅéÉΣς:\u{301}]|OR|or){0,10}") {
            for folding in [PLAIN, UNICODE, LOOSEST] {
                let once = folding.fold(&text);
                prop_assert_eq!(&folding.fold(&once), &once);
            }
        }
    }
}
