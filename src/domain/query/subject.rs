//! What an entry is about, in words that are safe to show and to save.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use super::text::loose;
use super::{Key, Param, Params};

/// Something that a write or a refusal can touch: an index, a target, a credential.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Scope(u64);

impl Scope {
    /// Stands for searches whose indexes can't be told; every write to an index touches it.
    pub const ANY_INDEX: Self = Self(0);
    /// Stands for searches whose words can't be told or shown; every purge by term touches it.
    pub const ANY_TERM: Self = Self(1);
    /// Mark an answer that was fetched in another case or spacing than its key's.
    pub const FOLDED_CASE: Self = Self(2);
    pub const FOLDED_SPACING: Self = Self(3);
    /// Marks an answer whose key holds a spelling that could have been folded.
    pub const OWN_SPELLING: Self = Self(4);
    /// No answer has these. They stand for the validity of credentials, and for indexes' settings.
    pub const CREDENTIALS: Self = Self(5);
    pub const INDEX_SETTINGS: Self = Self(6);

    pub fn index(name: &str) -> Self {
        Self(Key::of(&[b"index", name.as_bytes()]).short())
    }

    pub fn target(normalized: &str) -> Self {
        Self(Key::of(&[b"target", unescaped(normalized).as_bytes()]).short())
    }

    pub fn credential(digest: Key) -> Self {
        Self(digest.short())
    }
}

/// A target as purges, writes and routes compare it. `a:b` and `a%3Ab` have their own entries, since a
/// backend may tell them apart, but whoever names one means both.
pub fn unescaped(target: &str) -> Cow<'_, str> {
    percent_decode_str(target).decode_utf8_lossy()
}

/// Holds no credentials.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subject {
    /// The path and the normalized parameters.
    pub target: Box<str>,
    /// The query text, folded as the key has it.
    pub text: Box<str>,
    pub scopes: Box<[Scope]>,
}

impl Subject {
    /// Equal for all variants of a request, whoever sends it.
    pub fn digest(&self) -> Key {
        Key::of(&[self.target.as_bytes(), self.text.as_bytes()])
    }

    /// Parameters were sorted, so those in a prefix may each begin any parameter of the target.
    /// Folding may have changed only one of the two, so their case and spaces do not count.
    pub fn has_prefix(&self, prefix: &str) -> bool {
        let (target, prefix) = (unescaped(&self.target), unescaped(prefix));
        // It may end within a character.
        let prefix = prefix.trim_end_matches(char::REPLACEMENT_CHARACTER);
        let Some((path, wanted)) = prefix.split_once('?') else {
            return target.starts_with(prefix);
        };
        let (own_path, own) = target.split_once('?').unwrap_or((&target, ""));
        own_path == path && {
            let [own, wanted] = [own, wanted].map(|query| loose(query).replace(['+', ' '], ""));
            wanted.split('&').all(|start| own.split('&').any(|param| param.starts_with(start)))
        }
    }

    /// Whether the text and the target's parameters may have every word of `terms`.
    pub fn has_terms(&self, terms: &str) -> bool {
        fn words(text: &str) -> impl Iterator<Item = &str> {
            text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
        }
        if self.scopes.contains(&Scope::ANY_TERM) {
            return true;
        }
        let params = Params::parse(self.target.split_once('?').unwrap_or_default().1);
        let values = params.iter().filter_map(Param::text);
        let text = values.fold(self.text.to_string(), |text, value| text + " " + &value);
        let (text, terms) = (loose(&text), loose(terms));
        // Scripts without spaces have no word boundaries to go by, and symbols are not words.
        let unbounded = |term: &str| term.chars().any(|c| c >= '\u{e00}');
        let has = |term: &str| {
            words(&text).any(|word| word == term || (unbounded(term) && word.contains(term)))
        };
        if words(&terms).next().is_none() { text.contains(&terms) } else { words(&terms).all(has) }
    }
}
