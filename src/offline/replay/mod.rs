//! Replaying a log through the cache that serves, and through other policies for comparison.

mod baselines;
mod changes;
mod comparison;
mod conditions;
mod modes;
mod outcome;
mod page;
mod scoring;
mod serving;
mod shards;
mod simulation;
mod table;
mod trace;

pub use changes::{Changes, Rate, TimeOfDay};
pub use comparison::{ModeOutcome, text as mode_table};
pub use conditions::{Capacity, Conditions};
pub use modes::Mode;
pub use outcome::{Advice, Outcome};
pub use page::html;
pub use scoring::score;
pub use shards::table as balance_table;
pub use simulation::Policy;
pub use table::{LEGEND, text as table};
pub use trace::{Trace, TraceWriter};
