//! Comparing answers, to learn which paths ignore the spelling of a query.
//!
//! A path folds only after many different queries gave equal answers in two spellings, and never
//! again after one real difference. An answer that folding made is served only while its path folds.

mod compare;
mod evidence;
mod spellings;

pub use evidence::PathReport;
pub use spellings::Spellings;
