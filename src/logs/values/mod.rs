//! Dates, numbers and their units, as logs spell them.

pub mod date;
pub mod number;
pub mod size_unit;
pub mod time_unit;
