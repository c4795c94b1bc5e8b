//! A client's socket, which notes in the [`Client`] what passes through it.

use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::client::Client;
use super::linger::Lingering;
use super::tcp::Tcp;
use crate::adapters::upstream::poll_short_read;

/// Up to this size, a copy and a plain `send` cost less than `writev`.
const JOINED_WRITE: usize = 16 * 1024;

pub struct Socket {
    pub stream: Tcp,
    pub client: Arc<Client>,
}

impl Socket {
    #[inline]
    fn poll_send(&mut self, cx: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if self.client.ending.load(Relaxed)
            && let Some(written) = self.stream.write_last(bytes)
        {
            return Poll::Ready(Ok(written));
        }
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn note_write(&self, poll: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        self.client.blocked.store(poll.is_pending(), Relaxed);
        if let Poll::Ready(written) = &poll {
            self.client.wrote.store(true, Relaxed);
            self.client.note_moved(*written.as_ref().unwrap_or(&0));
        }
        poll
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let Self { stream, client } = &mut *self;
        // Those that are being shed are ready to run, so this only goes behind them in the queue.
        if client.holding.is_reading_much() && client.server.budget.is_shedding() {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let start = buffer.filled().len();
        ready!(poll_short_read(stream, cx, buffer))?;
        let read = buffer.filled().len() - start;
        client.note_moved(read);
        client.holding.note_read(read);
        if client.open.load(Relaxed) == 0 {
            client.mid_head.store(true, Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let poll = self.poll_send(cx, bytes);
        self.note_write(poll)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        thread_local!(static FLAT: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        let poll = if let [only] = slices {
            self.poll_send(cx, only)
        } else if slices.iter().map(|slice| slice.len()).sum::<usize>() > JOINED_WRITE {
            Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
        } else {
            FLAT.with_borrow_mut(|flat| {
                flat.clear();
                slices.iter().for_each(|slice| flat.extend_from_slice(slice));
                self.poll_send(cx, flat)
            })
        };
        self.note_write(poll)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.client.may_be_sending() {
            let socket = self.stream.duplicate();
            *self.client.lingering.lock() = socket.ok().map(Lingering);
        } else if !self.client.multiplexed.load(Relaxed) && !self.client.ending.load(Relaxed) {
            // The socket is closed next, which says the same with one system call less.
            return Poll::Ready(Ok(()));
        }
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.client.aborted.load(Relaxed) {
            let _ = self.stream.abort();
        }
    }
}
