//! A client's stream, with the bytes that hyper would refuse in a target percent-encoded.
//!
//! curl sends `?q="red+shoes"` as it was typed, and neither hyper nor the `http` crate has a setting
//! that admits it. A read that holds one plain head goes straight into hyper's buffer.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use percent_encoding::percent_encode_byte;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::holding::ORDINARY;
use super::scanner::{PREFACE, Scanner, Step};

pub struct Escaping<S> {
    stream: S,
    scanner: Arc<Mutex<Scanner>>,
    /// Scanned, and the next that hyper reads.
    cleared: Bytes,
    /// Not scanned yet: at most one read, and the few bytes that had to wait for it.
    held: Bytes,
}

impl<S> Escaping<S> {
    /// The service must show the `scanner` each request.
    pub fn new(stream: S, scanner: Arc<Mutex<Scanner>>) -> Self {
        Self { stream, scanner, cleared: Bytes::new(), held: Bytes::new() }
    }

    /// False if hyper can have nothing until the client sends more.
    fn clear_some(&mut self) -> bool {
        if self.cleared.is_empty() && !self.held.is_empty() {
            self.cleared = match self.scanner.lock().step(&self.held) {
                Step::Pass(length) => take(&mut self.held, length),
                Step::Escape => percent_encode_byte(self.held.get_u8()).into(),
                Step::Wait => Bytes::new(),
            };
        }
        !self.cleared.is_empty()
    }
}

impl<S: AsyncRead + Unpin> Escaping<S> {
    /// Waits, with no buffer, until there is something for hyper. False if the client has closed.
    pub fn poll_request(&mut self, cx: &mut Context) -> Poll<io::Result<bool>> {
        while !self.clear_some() {
            let mut space = [const { MaybeUninit::uninit() }; ORDINARY];
            let mut read = ReadBuf::uninit(&mut space);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut read))?;
            if read.filled().is_empty() {
                return Poll::Ready(Ok(false));
            }
            self.held = [&self.held, read.filled()].concat().into();
        }
        Poll::Ready(Ok(true))
    }

    /// Whether what [`Self::poll_request`] found is the start of HTTP/2.
    pub fn has_preface(&self) -> bool {
        self.cleared.starts_with(PREFACE)
    }
}

/// Leaves no allocation behind the last of the bytes, for an idle connection to keep.
fn take(bytes: &mut Bytes, most: usize) -> Bytes {
    if most < bytes.len() { bytes.split_to(most) } else { std::mem::take(bytes) }
}

impl<S: AsyncRead + Unpin> AsyncRead for Escaping<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        while !self.clear_some() {
            ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
            let read = &buffer.filled()[start..];
            if read.is_empty() {
                return Poll::Ready(Ok(()));
            }
            let step = self.held.is_empty().then(|| self.scanner.lock().step(read));
            let passed = if let Some(Step::Pass(length)) = step { length } else { 0 };
            if passed < read.len() {
                self.held = [&self.held, &read[passed..]].concat().into();
                buffer.set_filled(start + passed);
            }
            if passed > 0 {
                return Poll::Ready(Ok(()));
            }
        }
        buffer.put_slice(&take(&mut self.cleared, buffer.remaining()));
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Escaping<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.scanner.lock().is_kept_open() {
            return Poll::Ready(Ok(()));
        }
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
