//! A caching reverse proxy for search, with static, burst and dynamic tiers.
//!
//! The product is the `rafaga` command, and [`run`] is the library's whole public API.
//! `docs/architecture.md` describes the rooms below, each of which imports only from later rows.

mod cli;

mod config;

mod admin;
mod analyze;
#[cfg(feature = "demo")]
mod demo;
mod replay;

mod logs;
mod server;

mod proxy;

mod advice;

mod audit;

mod persist;
mod refresh;

mod fetch;

mod invalidation;

mod forward;

mod telemetry;

mod fleet;
mod preload_list;
mod snapshot;
mod upstream;

mod cache;
mod engine;

mod predict;

mod detector;
mod freshness;
mod query;

mod headers;
mod limits;
mod reason;
mod recent;
mod scratch;
mod stripe;
mod text;
mod time;
mod units;

pub use cli::run;

/// For this repository's own tests and benchmarks. Anything here may change in any release.
#[doc(hidden)]
pub mod unstable {
    pub use crate::cache::{Entry, Life};
    pub use crate::cli::node::Node;
    pub use crate::config::Sources;
    pub use crate::detector::Detector;
    pub use crate::freshness::Terms;
    pub use crate::query::Key;
    pub use crate::time::Clock;
    pub use crate::upstream::crypto;

    /// What the targets in `tests/fuzz` reach.
    pub mod parsers {
        pub use crate::audit::{Answer, Noise};
        pub use crate::cache::{
            Cache, Entry, Event, Ledger, Reach, Saved, Selector, Settings as CacheSettings,
            Sparing, Stamp, Standing,
        };
        pub use crate::engine::{
            EngineName, Payload, Plan, Planner, Settings as EngineSettings, WriteAction,
        };
        pub use crate::fleet::{Beat, Chain, Notice, Roster};
        pub use crate::freshness::{Directives, Exchange, Variant, conditional, range};
        pub use crate::logs::{Input as LogInput, Options as LogOptions, read as read_logs};
        pub use crate::predict::{Action, Before, Document, Marks};
        pub use crate::query::{Params, json};
        pub use crate::server::{Escaping, Scanner};
        pub use crate::snapshot::{Folder, Piece, Reader, parse_journal};
        pub use crate::time::Time;
    }
}

/// Property tests run the same cases every time, and leave no files behind.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() }
}
