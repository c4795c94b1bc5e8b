//! Dates, numbers, units and escapes, as logs spell them.

pub mod date;
pub mod escapes;
pub mod number;
pub mod size_unit;
pub mod time_unit;
