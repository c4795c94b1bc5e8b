//! How far writes through the fleet have moved the engine's change counter.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

#[derive(Default)]
pub struct OwnWrites {
    is_wanted: AtomicBool,
    done: AtomicU64,
    running: Arc<AtomicU64>,
}

/// A write that the counter may or may not have yet. Drop it only after its credit is added.
pub struct Running(Arc<AtomicU64>, u64);

impl OwnWrites {
    pub fn set_wanted(&self, is_wanted: bool) {
        self.is_wanted.store(is_wanted, SeqCst);
    }

    /// Notes a write that should move the counter by `steps`. `None` if no watch wants to know.
    pub fn begin(&self, steps: usize) -> Option<Running> {
        self.is_wanted.load(SeqCst).then(|| {
            self.running.fetch_add(steps as u64, SeqCst);
            Running(self.running.clone(), steps as u64)
        })
    }

    pub fn credit(&self, steps: u32) {
        self.done.fetch_add(steps.into(), SeqCst);
    }

    pub fn at_least(&self) -> u64 {
        self.done.load(SeqCst)
    }

    pub fn at_most(&self) -> u64 {
        // In this order, a write that ends meanwhile counts twice rather than not at all.
        self.running.load(SeqCst) + self.done.load(SeqCst)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, SeqCst);
    }
}
