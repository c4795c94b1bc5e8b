//! A caching reverse proxy for search, with static, burst and dynamic tiers.
//!
//! The product is the `rafaga` command, and [`run`] is the library's whole public API.
//!
//! Here and in each layer's `mod.rs`, modules stand in rows with a blank line between them. A module
//! imports only from later rows, which `tests/layers.rs` checks.

mod cli;

mod offline;

mod config;

mod admin;
#[cfg(feature = "demo")]
mod demo;

mod serving;

mod adapters;

mod domain;

mod support;

pub use cli::run;

/// For this repository's own tests and benchmarks. Anything here may change in any release.
#[doc(hidden)]
pub mod unstable {
    pub use crate::adapters::upstream::crypto;
    pub use crate::cli::node::Node;
    pub use crate::config::Sources;
    pub use crate::domain::cache::{Entry, Life};
    pub use crate::domain::detector::Detector;
    pub use crate::domain::freshness::Terms;
    pub use crate::domain::query::Key;
    pub use crate::support::time::Clock;

    /// What the targets in `tests/fuzz` reach.
    pub mod parsers {
        pub use crate::adapters::fleet::{Beat, Chain, Notice, Roster};
        pub use crate::adapters::snapshot::{Folder, Piece, Reader, parse_journal};
        pub use crate::domain::cache::{Cache, Entry, Saved, Settings as CacheSettings, Stamp};
        pub use crate::domain::engine::{
            EngineName, Payload, Plan, Planner, Settings as EngineSettings, WriteAction,
        };
        pub use crate::domain::freshness::{Directives, Exchange, Variant, conditional, range};
        pub use crate::domain::predict::{Action, Before, Document, Marks};
        pub use crate::domain::query::{Params, json};
        pub use crate::domain::validity::{
            AffectedScopes, Event, InvalidationPolicy, Ledger, Selector,
        };
        pub use crate::offline::logs::{
            Input as LogInput, Options as LogOptions, read as read_logs,
        };
        pub use crate::serving::audit::{Answer, Noise};
        pub use crate::serving::server::{Escaping, Scanner};
        pub use crate::support::time::Time;
    }
}

/// Property tests run the same cases every time, and leave no files behind.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}
