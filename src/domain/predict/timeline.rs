//! When each mark was last written, in a table of fixed size.
//!
//! A mark has two slots, which others share. Each holds the latest stamp of any of them, so a mark
//! can seem to have been written later than it was, and never earlier.

use super::mark::{Mark, Written};
use super::marks::Marks;

const MOST_ID_FIELDS: usize = 16;

pub struct Timeline {
    slots: Box<[u64]>,
    id_fields: Vec<(Mark, u64)>,
}

/// The writes after a stamp.
pub struct Since<'a>(&'a Timeline, u64);

impl Timeline {
    pub fn new(bytes: usize) -> Self {
        Self { slots: vec![0; (bytes / size_of::<u64>()).max(1)].into(), id_fields: Vec::new() }
    }

    /// Stamps must not fall.
    pub fn record(&mut self, marks: &Marks, stamp: u64) {
        self.id_fields.retain(|(field, _)| *field != marks.id_field);
        self.id_fields.push((marks.id_field, stamp));
        let is_over = self.id_fields.len() > MOST_ID_FIELDS;
        if is_over {
            self.id_fields.remove(0);
        }
        for mark in marks.sorted.iter().copied().chain(is_over.then_some(Mark::ANYTHING)) {
            for place in self.places(mark) {
                self.slots[place] = stamp;
            }
        }
    }

    pub fn since(&self, stamp: u64) -> Since<'_> {
        Since(self, stamp)
    }

    fn places(&self, mark: Mark) -> [usize; 2] {
        [0x9e37_79b9_7f4a_7c15_u64, 0xc2b2_ae3d_27d4_eb4f].map(|factor| {
            let spread = (u64::from(mark.0) + 1).wrapping_mul(factor);
            ((u128::from(spread) * self.slots.len() as u128) >> 64) as usize
        })
    }
}

impl Written for Since<'_> {
    fn has(&self, mark: Mark) -> bool {
        self.0.places(mark).into_iter().all(|place| self.0.slots[place] > self.1)
    }

    fn id_fields(&self) -> impl Iterator<Item = Mark> {
        self.0.id_fields.iter().filter(|(_, stamp)| *stamp > self.1).map(|(field, _)| *field)
    }
}
