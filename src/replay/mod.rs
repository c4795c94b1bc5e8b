//! Work on logs: reading them, describing them, and learning from them.

pub mod log;
