//! The parts from which a request's key is made. A wrong hit is far worse than a miss, so every
//! rule here merges two spellings only where no backend could tell them apart by meaning.

pub mod cookies;
pub mod gzip;
pub mod json;
mod key;
mod names;
mod params;
mod subject;
mod text;

pub use key::{Key, KeyBuilder};
pub use names::{
    Patterns, is_identity_header, is_issuing_header, is_secret_name, matches_any, quoted_forms,
    wildcard_match,
};
pub use params::{Param, Params};
pub use subject::{Scope, Subject, unescaped};
pub use text::{Folding, TextMode, loose};
