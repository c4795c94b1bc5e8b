//! Hits on their way to the policy, with no lock that threads share.
//!
//! A hit adds one to a counter in its entry. Only the first since the last drain also queues the
//! entry, so a key asked for a thousand times is counted once, with a weight.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::Entry;
use crate::support::stripe::Striped;

/// Past this many entries in one thread's queue, hits on further ones go uncounted.
const LONGEST_QUEUE: usize = 1 << 15;

pub struct Tally<V>(Striped<Mutex<Vec<Arc<Entry<V>>>>>);

impl<V> Tally<V> {
    pub fn new() -> Self {
        Self(Striped::default())
    }

    pub fn note(&self, entry: &Arc<Entry<V>>) {
        if entry.uncounted.fetch_add(1, Relaxed) == 0 {
            let mut queue = self.0.local().lock();
            if queue.len() < LONGEST_QUEUE {
                queue.push(entry.clone());
            } else {
                entry.uncounted.store(0, Relaxed);
            }
        }
    }

    pub fn drain(&self, mut count: impl FnMut(&Arc<Entry<V>>, u32)) {
        for queue in self.0.iter() {
            let entries = std::mem::take(&mut *queue.lock());
            for entry in entries {
                count(&entry, entry.uncounted.swap(0, Relaxed));
            }
        }
    }
}
