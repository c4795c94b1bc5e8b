//! Whether an entry may still be served, after the purges and writes since it was fetched.

mod changes;
mod deadlines;
mod event;
mod holds;
mod ledger;
mod state;

pub use event::{AffectedScopes, Bookmark, Detail, Event, Selector};
pub use ledger::{Ledger, Validity};
pub use state::{Cause, InvalidationPolicy};
