//! Whether an entry may still be served, and the life of each write that bears on that.
//!
//! A [`WriteLife`] turns what is heard of one write into [`Event`]s. The [`Ledger`] records those of
//! all nodes, and gives the [`Facts`] about an entry, from which [`Validity::of`] makes the verdict.

mod changes;
mod deadlines;
mod doubts;
mod event;
mod evidence;
mod holds;
mod ledger;
mod state;
mod verdict;
mod write;

pub use event::{AffectedScopes, Bookmark, Detail, Event, Selector};
pub use evidence::Evidence;
pub use ledger::Ledger;
pub use state::InvalidationPolicy;
pub use verdict::{Cause, Facts, Unchanged, Validity};
pub use write::{Awaited, News, Receipt, SLOW_WRITE, WriteLife};
