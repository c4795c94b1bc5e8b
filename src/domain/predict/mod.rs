//! Which answers a written document may change. No I/O, and nothing of any one engine.
//!
//! A write becomes a set of [`Marks`]: hashes of its documents' ids and words. An answer keeps a
//! [`Footprint`]: the marks that a write must have to change it. The [`Timeline`] remembers when
//! each mark was last written, so an answer is checked in the same time after any number of writes.
//! Every doubt, collision and overflow touches more answers, never fewer.
//!
//! Marks are saved and shared between nodes, so how they are made is part of those formats.

mod footprint;
mod mark;
mod marks;
mod timeline;
mod words;

pub use footprint::{Footprint, Hit, Rule, Search};
pub use marks::{Action, Before, Document, Marks, Schema, id_of};
pub use timeline::Timeline;
pub use words::{Clause, Spelling, tokens};

#[cfg(test)]
mod tests;
