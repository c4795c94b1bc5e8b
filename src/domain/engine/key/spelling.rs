//! How a request's text differs from its folded form, for `normalize.text = "auto"`.

use super::rules::Rules;
use crate::domain::query::{Key, KeyBuilder, Scope, Subject};

/// Operators of Xapian's and SQLite's syntax in upper case. So few queries have one that a path's
/// evidence says nothing of them.
const RARE_OPERATORS: [&str; 3] = ["NEAR", "ADJ", "XOR"];

/// What folding takes from a text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Difference {
    pub case: bool,
    pub spacing: bool,
}

impl Difference {
    /// Between an answer's key and the request that fetched it.
    pub fn of(subject: &Subject) -> Self {
        let has = |scope| subject.scopes.contains(&scope);
        Self { case: has(Scope::FOLDED_CASE), spacing: has(Scope::FOLDED_SPACING) }
    }

    pub fn is_any(self) -> bool {
        self.case || self.spacing
    }

    pub(in crate::domain::engine) fn scopes(self) -> impl Iterator<Item = Scope> {
        let marks = [(self.case, Scope::FOLDED_CASE), (self.spacing, Scope::FOLDED_SPACING)];
        marks.into_iter().filter_map(|(differs, scope)| differs.then_some(scope))
    }
}

/// For a search that is folded only once its path has earned that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Foldable {
    /// Stands for the method, the path and the names of the text's parameters.
    pub path: u64,
    /// The key of the folded text. It is the request's own if there is no difference.
    pub key: Key,
    pub difference: Difference,
}

/// The texts of a request as its client spelled them.
#[derive(Default)]
pub struct Spelled {
    texts: KeyBuilder,
    pub difference: Difference,
    pub has_rare_operator: bool,
}

impl Spelled {
    pub fn note(&mut self, text: &str, rules: &Rules) {
        self.texts.part(b't', text.as_bytes());
        if let Some(folded) = rules.folded(text).filter(|folded| folded != text) {
            self.difference.case |= !text.split_whitespace().eq(folded.split_whitespace());
            self.difference.spacing |= text.split(' ').any(str::is_empty);
            self.has_rare_operator |= text.split(' ').any(|word| RARE_OPERATORS.contains(&word));
        }
    }

    /// The key of just this spelling.
    pub fn key(&self, folded: Key) -> Key {
        match self.difference.is_any() {
            true => Key::of(&[&folded.to_bytes(), &self.texts.finish().to_bytes()]),
            false => folded,
        }
    }
}
