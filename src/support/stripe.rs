//! One copy of a value for each thread, so that hot counters share no cache line.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Default)]
#[repr(align(128))]
struct Padded<T>(T);

/// Threads beyond the number of cores share copies, so `T` must still be safe to share.
pub struct Striped<T>(Box<[Padded<T>]>);

impl<T: Default> Default for Striped<T> {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self((0..(cores + 1).next_power_of_two()).map(|_| Padded::default()).collect())
    }
}

impl<T> Striped<T> {
    pub fn local(&self) -> &T {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static THREAD: usize = THREADS.fetch_add(1, Relaxed));
        &self.0[THREAD.with(|thread| thread & (self.0.len() - 1))].0
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|padded| &padded.0)
    }
}
