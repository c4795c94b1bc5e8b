//! Comparing answers: hits with the backend's own, and two spellings of one query.
//!
//! There is one comparison, in `compare`. The [`Auditor`] never decides what a client gets. A path
//! folds only after many different queries gave equal answers in two spellings, and never again
//! after one real difference. An answer that folding made is served only while its path folds.

mod auditor;
mod compare;
mod evidence;
mod findings;
mod noises;
mod parts;
mod reading;
mod spellings;
mod suspects;

pub use auditor::{Auditor, Mode, Settings, Uses};
pub use compare::{Answer, Noise};
pub use evidence::PathReport;
pub use noises::Noises;
pub use spellings::Spellings;
pub use suspects::Culprit;
