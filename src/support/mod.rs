//! Small general helpers.

pub mod limits;

pub mod headers;
pub mod units;

pub mod reason;
pub mod recent;
pub mod scratch;
pub mod stripe;
pub mod text;
pub mod time;
