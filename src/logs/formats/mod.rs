//! Telling the format of a log, and reading a line of each format into a record.

mod access;
pub mod cells;
mod columns;
pub mod detect;
mod fields;
pub mod format;
mod json;
mod solr;
mod table;
