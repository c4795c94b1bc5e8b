//! Work on logs: reading them, describing them, and learning from them.

pub mod analyze;
mod census;
pub mod learn;
pub mod log;
mod pattern;

pub use census::Census;
