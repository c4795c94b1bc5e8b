//! What the tests share.

#![allow(unused_imports, reason = "each test binary uses its own part of this")]
#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod backend;
mod client;
mod process;
pub mod shop;
mod site;

use std::time::{Duration, Instant};

pub use backend::{Backend, Reply, Seen};
pub use client::{Answer, Call, Wire};
pub use process::{Rafaga, signal};
pub use site::Site;

/// The setting that folds spellings from the first request on.
#[allow(dead_code, reason = "not every test binary folds")]
pub const PLAIN: &str = "normalize.text = 'plain'\n";

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Waits for something that is bound to happen, but that has no gate of its own.
pub async fn until(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "the awaited state never came");
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}
