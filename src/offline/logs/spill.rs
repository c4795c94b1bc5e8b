//! Sorting a log of any length, such as one with the newest row first, through a temporary file.
//!
//! Each bufferful is written as sorted blocks, and a block is read back when its first entry is due.
//! Requests may hold credentials, so the file has no name and is encrypted with a key kept in memory.

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::rc::Rc;

use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey};
use ring::rand::{SystemRandom, generate};

use super::order::{Place, Reorder};
use super::search::{Entry, Search, Sent};
use super::shards::Part;
use crate::domain::engine::Planner;
use crate::domain::query::Key;
use crate::support::time::Time;

const BLOCK_BYTES: usize = 32 << 10;

/// An entry on disk: its place and size in the buffer, its own fields, and those of its search.
type Stored = (
    (u64, u64, usize),
    (Option<u32>, u64, Option<Box<Part>>),
    ([u8; 16], Option<Sent>, bool, Option<Box<str>>),
);

pub struct Spill {
    file: File,
    key: LessSafeKey,
    planner: Rc<Planner>,
    /// The place of each block's first entry, its offset and its length. The next due is last.
    blocks: Vec<(Place, u64, usize)>,
    is_sorted: bool,
}

fn failed<E>(_: E) -> io::Error {
    io::Error::other("a block could not be stored or read back")
}

/// No two blocks have one offset.
fn nonce(offset: u64) -> Nonce {
    let bytes = u128::from(offset).to_le_bytes();
    Nonce::assume_unique_for_key(std::array::from_fn(|at| bytes[at]))
}

impl Spill {
    pub fn new(planner: Rc<Planner>) -> io::Result<Self> {
        let secret: [u8; 32] = generate(&SystemRandom::new()).map_err(failed)?.expose();
        let key = LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, &secret).map_err(failed)?);
        Ok(Self { file: tempfile::tempfile()?, key, planner, blocks: Vec::new(), is_sorted: false })
    }

    /// Empties the buffer.
    pub fn write(&mut self, buffer: &mut Reorder<Entry>) -> io::Result<()> {
        while let Some(first) = buffer.first() {
            let mut block = Vec::new();
            while block.len() < BLOCK_BYTES
                && let Some(((time, number), size, entry)) = buffer.take()
            {
                let Search { key, sent, credentials, text, .. } = &*entry.search;
                let own = (entry.bytes, entry.count, &entry.part);
                let search = (key.to_bytes(), sent, credentials, text.get());
                block = postcard::to_extend(&((time.0, number, size), own, search), block)
                    .map_err(failed)?;
            }
            let offset = self.file.stream_position()?;
            self.key
                .seal_in_place_append_tag(nonce(offset), Aad::empty(), &mut block)
                .map_err(failed)?;
            self.file.write_all(&block)?;
            self.blocks.push((first, offset, block.len()));
        }
        Ok(())
    }

    /// Once all is written, brings back every block that may hold the next entry.
    pub fn refill(&mut self, buffer: &mut Reorder<Entry>) -> io::Result<()> {
        if !std::mem::replace(&mut self.is_sorted, true) {
            self.blocks.sort_by_key(|(first, ..)| Reverse(*first));
        }
        while let Some((_, offset, length)) =
            self.blocks.pop_if(|(first, ..)| buffer.first().is_none_or(|next| *first < next))
        {
            let mut block = vec![0; length];
            self.file.seek(SeekFrom::Start(offset))?;
            self.file.read_exact(&mut block)?;
            let mut rest: &[u8] =
                self.key.open_in_place(nonce(offset), Aad::empty(), &mut block).map_err(failed)?;
            while !rest.is_empty() {
                let stored: Stored;
                (stored, rest) = postcard::take_from_bytes(rest).map_err(failed)?;
                let ((time, number, size), (bytes, count, part), (key, sent, credentials, text)) =
                    stored;
                let (key, text) =
                    (Key::from_bytes(key), text.map_or_else(OnceCell::new, Into::into));
                let search =
                    Rc::new(Search { key, sent, credentials, text, planner: self.planner.clone() });
                buffer.put((Time(time), number), size, Entry { search, bytes, count, part });
            }
        }
        Ok(())
    }
}
