//! The proxy as its clients and its backend see it, through real sockets.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

#[path = "../support/mod.rs"]
mod support;

mod admin;
mod advice;
mod backend_keys;
mod backend_tls;
mod backends;
mod bodies;
mod buffers;
mod commands;
mod compression;
mod cooling;
mod cors;
mod credentials;
#[cfg(feature = "demo")]
mod demo;
mod early_answers;
mod engines;
mod failures;
mod folding;
mod formats;
mod forwarding;
mod graphql;
mod http;
mod index_settings;
mod keys;
mod limits;
mod model;
mod observing;
mod prediction;
mod protocols;
mod raw_targets;
mod redirects;
mod reloads;
mod replay;
mod restarts;
mod search_only;
mod shadow;
mod sharing;
mod slow_answers;
mod tags;
mod targeted;
mod tiers;
mod wall_clock;
mod watch;
mod watch_coverage;
mod website;
mod write_life;
mod writes;
