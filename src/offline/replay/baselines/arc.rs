//! ARC (Megiddo and Modha 2003), with weights in place of counts.

use super::Order;
use super::queues::Queue;
use crate::domain::query::Key;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    New,
    OnceGhost,
    AgainGhost,
}

pub struct Adaptive {
    /// Keys seen once, and more than once; then those evicted from each.
    once: Queue,
    again: Queue,
    once_ghost: Queue,
    again_ghost: Queue,
    /// The room that `once` should have.
    target: f64,
    room: u64,
    incoming: Origin,
}

impl Adaptive {
    pub fn new(room: u64) -> Self {
        let (once, again, once_ghost, again_ghost) = Default::default();
        Self { once, again, once_ghost, again_ghost, target: 0.0, room, incoming: Origin::New }
    }
}

impl Order for Adaptive {
    fn hit(&mut self, key: Key) {
        match self.once.remove(key) {
            Some(weight) => self.again.push(key, weight),
            None => _ = self.again.renew(key),
        }
    }

    fn admits(&mut self, key: Key, weight: u64, _is_full: bool) -> bool {
        let (once, again) = (self.once_ghost.weight as f64, self.again_ghost.weight as f64);
        let (origin, shift) = if self.once_ghost.remove(key).is_some() {
            (Origin::OnceGhost, (again / once).max(1.0))
        } else if self.again_ghost.remove(key).is_some() {
            (Origin::AgainGhost, -(once / again).max(1.0))
        } else {
            (Origin::New, 0.0)
        };
        self.incoming = origin;
        self.target = (self.target + shift * weight as f64).clamp(0.0, self.room as f64);
        true
    }

    fn evict(&mut self) -> Option<Key> {
        let once = self.once.weight as f64;
        let is_over =
            once > self.target || (once == self.target && self.incoming == Origin::AgainGhost);
        let (queue, ghost) = if self.again.weight == 0 || (once > 0.0 && is_over) {
            (&mut self.once, &mut self.once_ghost)
        } else {
            (&mut self.again, &mut self.again_ghost)
        };
        queue.pop().inspect(|&(key, weight)| ghost.push(key, weight)).map(|(key, _)| key)
    }

    fn insert(&mut self, key: Key, weight: u64) {
        if self.incoming == Origin::New { &mut self.once } else { &mut self.again }
            .push(key, weight);
        self.once_ghost.trim(self.room.saturating_sub(self.once.weight));
        let others = self.once.weight + self.again.weight + self.once_ghost.weight;
        self.again_ghost.trim(self.room.saturating_mul(2).saturating_sub(others));
    }
}
