//! The dynamic tier's order: a list linked through one vector, of 16 bytes an entry.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Entry;

/// The node that joins the two ends. Its `newer` is the oldest entry.
const ENDS: u32 = 0;

struct Node<V> {
    older: u32,
    newer: u32,
    entry: Option<Arc<Entry<V>>>,
}

/// Each listed entry's `place` is the number of its node.
pub struct Recency<V> {
    nodes: Vec<Node<V>>,
    free: Vec<u32>,
}

impl<V> Recency<V> {
    pub fn new() -> Self {
        Self { nodes: vec![Node { older: ENDS, newer: ENDS, entry: None }], free: Vec::new() }
    }

    pub fn push(&mut self, entry: Arc<Entry<V>>) {
        let place = self.free.pop().unwrap_or_else(|| {
            self.nodes.push(Node { older: ENDS, newer: ENDS, entry: None });
            self.nodes.len() as u32 - 1
        });
        entry.place.store(place as i32, Relaxed);
        self.node(place).entry = Some(entry);
        self.link(place);
    }

    pub fn renew(&mut self, entry: &Entry<V>) {
        let place = entry.place.load(Relaxed) as u32;
        self.unlink(place);
        self.link(place);
    }

    /// Puts `entry` in the node that its `place` names.
    pub fn replace(&mut self, entry: Arc<Entry<V>>) {
        let place = entry.place.load(Relaxed) as u32;
        self.node(place).entry = Some(entry);
    }

    pub fn remove(&mut self, entry: &Entry<V>) {
        let place = entry.place.load(Relaxed) as u32;
        self.unlink(place);
        self.node(place).entry = None;
        self.free.push(place);
    }

    pub fn oldest(&self) -> Option<Arc<Entry<V>>> {
        self.nodes[self.nodes[ENDS as usize].newer as usize].entry.clone()
    }

    fn node(&mut self, place: u32) -> &mut Node<V> {
        &mut self.nodes[place as usize]
    }

    fn link(&mut self, place: u32) {
        let newest = std::mem::replace(&mut self.node(ENDS).older, place);
        self.node(newest).newer = place;
        let node = self.node(place);
        (node.older, node.newer) = (newest, ENDS);
    }

    fn unlink(&mut self, place: u32) {
        let Node { older, newer, .. } = *self.node(place);
        self.node(older).newer = newer;
        self.node(newer).older = older;
    }
}
