//! Gzip for bodies that are held whole.

use std::io::{Read, Write};

use flate2::Compression;

#[derive(Debug, PartialEq, Eq)]
pub enum DecodeError {
    TooLarge,
    Corrupt,
}

/// Stops as soon as the output passes `limit`, however small the input.
pub fn decode(compressed: &[u8], limit: usize) -> Result<Vec<u8>, DecodeError> {
    let mut plain = Vec::new();
    let mut decoder = flate2::bufread::MultiGzDecoder::new(compressed).take(limit as u64 + 1);
    match decoder.read_to_end(&mut plain) {
        Ok(length) if length <= limit => Ok(plain),
        Ok(_) => Err(DecodeError::TooLarge),
        Err(_) => Err(DecodeError::Corrupt),
    }
}

pub fn encode(plain: &[u8]) -> Option<Vec<u8>> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(plain).ok()?;
    encoder.finish().ok()
}
