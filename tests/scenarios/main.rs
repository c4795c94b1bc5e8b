//! The proxy as its clients and its backend see it, through real sockets.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

#[path = "../support/mod.rs"]
mod support;

mod admin;
mod bodies;
mod commands;
mod compression;
mod credentials;
mod forwarding;
mod keys;
mod replay;
mod sharing;
mod tiers;
mod writes;
