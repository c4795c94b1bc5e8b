//! S3-FIFO (Yang et al. 2023): a small queue that weeds out one-off keys, a main one, and a ghost.

use foldhash::HashMap;

use super::Order;
use super::queues::Queue;
use crate::domain::query::Key;

const HITS_TO_STAY: u8 = 2;
const MOST_HITS: u8 = 3;

pub struct S3Fifo {
    small: Queue,
    main: Queue,
    ghost: Queue,
    hits: HashMap<Key, u8>,
    small_room: u64,
    main_room: u64,
    /// The key that is coming in was in the ghost.
    returning: bool,
}

impl S3Fifo {
    pub fn new(room: u64) -> Self {
        let (small, main, ghost, hits) = Default::default();
        let small_room = room / 10;
        Self {
            small,
            main,
            ghost,
            hits,
            small_room,
            main_room: room - small_room,
            returning: false,
        }
    }
}

impl Order for S3Fifo {
    fn hit(&mut self, key: Key) {
        let hits = self.hits.entry(key).or_default();
        *hits = MOST_HITS.min(*hits + 1);
    }

    fn admits(&mut self, key: Key, _weight: u64, _is_full: bool) -> bool {
        self.returning = self.ghost.remove(key).is_some();
        true
    }

    fn evict(&mut self) -> Option<Key> {
        while self.small.weight > 0
            && (self.small.weight >= self.small_room || self.main.weight == 0)
        {
            let (key, weight) = self.small.pop()?;
            if self.hits.remove(&key).unwrap_or(0) < HITS_TO_STAY {
                self.ghost.push(key, weight);
                self.ghost.trim(self.main_room);
                return Some(key);
            }
            self.main.push(key, weight);
        }
        loop {
            let (key, weight) = self.main.pop()?;
            match self.hits.remove(&key) {
                None | Some(0) => return Some(key),
                Some(hits) => _ = self.hits.insert(key, hits - 1),
            }
            self.main.push(key, weight);
        }
    }

    fn insert(&mut self, key: Key, weight: u64) {
        if self.returning { &mut self.main } else { &mut self.small }.push(key, weight);
    }
}
