//! Fewer writes for HTTP/2.
//!
//! hyper flushes after each frame of data, which is a TLS record and a system call for each answer.
//! Here all that one turn of the connection's task writes leaves together.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A batch of this size leaves at once.
pub const BATCH: usize = 48 << 10;

/// A stream whose flushes do nothing. Its owner calls [`Self::poll_send`] after each turn.
pub struct Batching<S>(Arc<Mutex<Batch<S>>>);

struct Batch<S> {
    stream: S,
    unsent: BytesMut,
}

impl<S: AsyncWrite + Unpin> Batching<S> {
    /// One handle for hyper, and one for the owner.
    pub fn pair(stream: S) -> (Self, Self) {
        let batch = Arc::new(Mutex::new(Batch { stream, unsent: BytesMut::new() }));
        (Self(batch.clone()), Self(batch))
    }

    pub fn poll_send(&self, cx: &mut Context) -> Poll<io::Result<()>> {
        self.0.lock().poll_send(cx)
    }
}

impl<S: AsyncWrite + Unpin> Batch<S> {
    fn poll_send(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        while !self.unsent.is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, &self.unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                // An idle connection keeps no buffer.
                all if all == self.unsent.len() => self.unsent = BytesMut::new(),
                some => self.unsent.advance(some),
            }
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Batching<S> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.lock().stream).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Batching<S> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let mut batch = self.0.lock();
        if batch.unsent.len() >= BATCH {
            ready!(batch.poll_send(cx))?;
        }
        // A client may allow frames of 16 MiB.
        let mut taken = 0;
        batch.unsent.reserve(slices.iter().map(|slice| slice.len()).sum::<usize>().min(BATCH));
        for slice in slices {
            let part = &slice[..slice.len().min(BATCH - taken)];
            batch.unsent.extend_from_slice(part);
            taken += part.len();
        }
        Poll::Ready(Ok(taken))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        let mut batch = self.0.lock();
        ready!(batch.poll_send(cx))?;
        Pin::new(&mut batch.stream).poll_shutdown(cx)
    }
}
