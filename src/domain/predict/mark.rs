//! One hashed fact about a written document.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Mark(pub u32);

#[derive(Clone, Copy)]
pub enum Kind {
    Id = 1,
    Field = 2,
    /// The first letters of a word.
    Start = 3,
    /// A word of at most four letters, cut to three.
    Short = 4,
    /// The first five letters of a word, less one.
    Near = 5,
    /// The first four letters of a word that the index may cut to its stem.
    Stem = 6,
}

impl Mark {
    /// The write may have changed any answer.
    pub const ANYTHING: Self = Self(1);
    /// A document's words came or went.
    pub const DOCUMENT: Self = Self(2);
    /// A document whose words are unknown may have left.
    pub const REMOVAL: Self = Self(3);

    pub fn of(kind: Kind, letters: impl IntoIterator<Item = char>) -> Self {
        // FNV-1a, which is the same in every process and quick on a few letters.
        let step = |hash: u32, unit: u32| (hash ^ unit).wrapping_mul(0x0100_0193);
        Self(letters.into_iter().map(u32::from).fold(step(0x811c_9dc5, kind as u32), step))
    }

    pub fn id(id: &str) -> Self {
        Self::of(Kind::Id, id.chars())
    }

    pub fn field(name: &str) -> Self {
        Self::of(Kind::Field, name.chars())
    }

    /// The same word, in a document of which only some fields changed.
    pub fn patched(self) -> Self {
        Self(self.0 ^ 0x5bd1_e995)
    }
}

/// The writes that an answer is checked against.
pub trait Written {
    fn has(&self, mark: Mark) -> bool;

    /// The fields that hold their documents' ids.
    fn id_fields(&self) -> impl Iterator<Item = Mark>;
}
