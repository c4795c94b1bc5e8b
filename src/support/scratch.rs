//! Short-lived bytes cut from one buffer a thread, so that a response's headers cost no allocation.

use std::cell::RefCell;

use bytes::{Bytes, BytesMut};

const CHUNK: usize = 2048;

/// The parts, joined. The buffer is used again once all that was cut from it has been dropped.
pub fn join(parts: &[impl AsRef<[u8]>]) -> Bytes {
    thread_local!(static BUFFER: RefCell<BytesMut> = RefCell::default());
    BUFFER.with_borrow_mut(|buffer| {
        let length = parts.iter().map(|part| part.as_ref().len()).sum();
        if buffer.capacity() < length {
            buffer.reserve(length.max(CHUNK));
        }
        parts.iter().for_each(|part| buffer.extend_from_slice(part.as_ref()));
        buffer.split().freeze()
    })
}
