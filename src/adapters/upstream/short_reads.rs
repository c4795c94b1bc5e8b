//! Reading a little at a time. hyper doubles its buffer whenever a read fills it, and each part of
//! a body that waits on its way keeps such a buffer.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use hyper_util::client::legacy::connect::{Connected, Connection};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

/// One byte short of filling a buffer of 32 KiB.
pub const LONGEST_READ: usize = (32 << 10) - 1;

pub fn poll_short_read(
    stream: &mut (impl AsyncRead + Unpin),
    cx: &mut Context,
    buffer: &mut ReadBuf,
) -> Poll<io::Result<()>> {
    if buffer.remaining() <= LONGEST_READ {
        Pin::new(stream).poll_read(cx, buffer)
    } else {
        Pin::new(&mut stream.take(LONGEST_READ as u64)).poll_read(cx, buffer)
    }
}

/// A connection to the backend.
pub struct ShortReads<S>(pub S);

impl<S: Connection> Connection for ShortReads<S> {
    fn connected(&self) -> Connected {
        self.0.connected()
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ShortReads<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        poll_short_read(&mut self.0, cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ShortReads<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
