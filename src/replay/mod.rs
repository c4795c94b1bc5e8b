//! Work on logs: reading them, describing them, learning from them, and replaying them.

pub mod analyze;
mod baselines;
mod census;
pub mod learn;
pub mod log;
mod outcome;
mod page;
mod pattern;
mod scoring;
mod serving;
mod shards;
mod simulation;
mod table;
mod trace;

pub use census::Census;
pub use outcome::{Advice, Outcome};
pub use page::html;
pub use scoring::score;
pub use shards::table as balance_table;
pub use simulation::{Capacity, Conditions, Policy};
pub use table::{LEGEND, text as table};
pub use trace::{Trace, TraceWriter};
