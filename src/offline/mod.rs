//! What works on logs, with no proxy running.

pub mod analyze;
pub mod replay;

pub mod logs;
