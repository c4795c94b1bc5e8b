//! From a request to its key: what is folded, what is left out, and who is asking.

pub mod basis;
pub mod echo;
pub mod expiry;
pub mod headers;
pub mod identity;
pub mod memo;
pub mod normal;
pub mod path;
pub mod rules;
pub mod spelling;
pub mod wording;
