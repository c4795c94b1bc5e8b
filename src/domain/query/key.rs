//! Keys: 128 bits of BLAKE3 over framed parts.

use std::fmt;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// The same for the same parts in every process, so that it can be saved and shared.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Key(u64, u64);

impl Key {
    pub fn of(parts: &[&[u8]]) -> Self {
        let mut builder = KeyBuilder::default();
        for part in parts {
            builder.part(b'.', part);
        }
        builder.finish()
    }

    /// Half of the key, for telling a few values apart, or where a collision only costs a hit.
    pub fn short(self) -> u64 {
        self.0
    }

    pub fn to_bytes(self) -> [u8; 16] {
        (u128::from(self.0) << 64 | u128::from(self.1)).to_be_bytes()
    }

    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        let number = u128::from_be_bytes(bytes);
        Self((number >> 64) as u64, number as u64)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, to)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        write!(to, "{:016x}{:016x}", self.0, self.1)
    }
}

/// Each part is written with its kind and length, so no two lists of parts give the same bytes.
#[derive(Default)]
pub struct KeyBuilder(SmallVec<[u8; 256]>);

impl KeyBuilder {
    pub fn part(&mut self, kind: u8, bytes: &[u8]) -> &mut Self {
        match u8::try_from(bytes.len()) {
            Ok(length) if length < u8::MAX => self.0.extend_from_slice(&[kind, length]),
            _ => {
                self.0.extend_from_slice(&[kind, u8::MAX]);
                self.0.extend_from_slice(&(bytes.len() as u64).to_le_bytes());
            }
        }
        self.0.extend_from_slice(bytes);
        self
    }

    pub fn finish(&self) -> Key {
        let mut bytes = [0; 16];
        bytes.copy_from_slice(&blake3::hash(&self.0).as_bytes()[..16]);
        Key::from_bytes(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moving_a_byte_between_parts_changes_the_key() {
        assert_ne!(Key::of(&[b"ab", b"c"]), Key::of(&[b"a", b"bc"]));
        assert_ne!(Key::of(&[b"a.\x01b"]), Key::of(&[b"a", b"b"]));
        assert_ne!(Key::of(&[b"a", b""]), Key::of(&[b"a"]));
    }
}
