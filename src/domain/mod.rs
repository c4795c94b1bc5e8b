//! The rules. Nothing here does I/O or reads a clock: time is an argument, so `rafaga replay` runs
//! the code that serves.

pub mod preload_list;
pub mod validity;

pub mod cache;
pub mod engine;

pub mod predict;

pub mod detector;
pub mod freshness;
pub mod query;
