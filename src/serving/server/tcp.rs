//! Sockets that the runtime hears of only once they have to wait.
//!
//! A request has mostly come by the time that its connection is accepted. If it is a hit, and the
//! connection's only request, the connection ends without ever being registered.

use std::io::{self, IoSlice, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsFd, OwnedFd};
use std::pin::Pin;
use std::task::{Context, Poll};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::{TcpSocket, TcpStream};

const BACKLOG: u32 = 4096;

/// tokio's own listener would register each connection.
pub struct Listener {
    socket: mio::net::TcpListener,
    /// The same socket, as the one safe type of tokio's that waits and lets us make the call.
    readiness: TcpStream,
    /// The last call took a connection, which was probably the only one.
    may_be_empty: bool,
}

impl Listener {
    pub fn new(listener: tokio::net::TcpListener) -> io::Result<Self> {
        let socket = mio::net::TcpListener::from_std(listener.into_std()?);
        let readiness = TcpStream::from_std(socket.as_fd().try_clone_to_owned()?.into())?;
        Ok(Self { socket, readiness, may_be_empty: false })
    }

    pub async fn accept(&mut self) -> io::Result<(Tcp, SocketAddr)> {
        let Self { socket, readiness, may_be_empty } = self;
        let take = || {
            // Linux builds a whole socket before it finds that nobody waits, so looking costs less.
            if std::mem::take(may_be_empty) && !is_readable(socket) {
                return Err(io::ErrorKind::WouldBlock.into());
            }
            socket.accept().inspect(|_| *may_be_empty = true)
        };
        let (stream, peer) = readiness.async_io(Interest::READABLE, take).await?;
        Ok((Tcp { bare: Some(stream.into()), registered: None, reads: 0 }, peer))
    }
}

/// True also when in doubt.
fn is_readable(socket: &impl AsFd) -> bool {
    poll(&mut [PollFd::new(socket, PollFlags::IN)], Some(&Timespec::default())) != Ok(0)
}

/// Its connections inherit `TCP_NODELAY`.
pub fn bind(address: SocketAddr) -> io::Result<tokio::net::TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.set_nodelay(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

pub struct Tcp {
    bare: Option<std::net::TcpStream>,
    registered: Option<TcpStream>,
    /// Those asked for while it was bare.
    reads: u8,
}

impl Tcp {
    #[inline]
    fn registered(&mut self) -> io::Result<Pin<&mut TcpStream>> {
        if self.registered.is_none() {
            self.registered = self.bare.take().map(TcpStream::from_std).transpose()?;
        }
        self.registered.as_mut().map(Pin::new).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }

    /// `None` if the socket is registered, or has to be.
    #[inline]
    fn try_bare<T>(
        &mut self,
        call: impl FnOnce(&mut std::net::TcpStream) -> io::Result<T>,
    ) -> Option<io::Result<T>> {
        match call(self.bare.as_mut()?) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => None,
            outcome => Some(outcome),
        }
    }

    /// Writes bytes that wait for the shutdown, and then leave in one packet with it. `None` if
    /// that can't be done at once.
    #[cfg(target_os = "linux")]
    pub fn write_last(&self, bytes: &[u8]) -> Option<usize> {
        use rustix::net::{SendFlags, send};
        let bare = self.bare.as_ref().map(AsFd::as_fd);
        let socket = bare.or(self.registered.as_ref().map(AsFd::as_fd))?;
        send(socket, bytes, SendFlags::MORE | SendFlags::NOSIGNAL).ok()
    }

    #[cfg(not(target_os = "linux"))]
    pub fn write_last(&self, _: &[u8]) -> Option<usize> {
        None
    }

    /// A second handle on the socket.
    pub fn duplicate(&mut self) -> io::Result<OwnedFd> {
        self.registered()?.as_fd().try_clone_to_owned()
    }

    /// Makes the close a reset.
    pub fn abort(&mut self) -> io::Result<()> {
        self.registered()?.set_zero_linger()
    }
}

impl AsyncRead for Tcp {
    #[inline]
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if self.bare.is_some() {
            self.reads += 1;
            if self.reads == 1
                && let Some(read) =
                    self.try_bare(|socket| socket.read(buffer.initialize_unfilled()))
            {
                return Poll::Ready(read.map(|length| buffer.advance(length)));
            } else if self.reads == 2 {
                // hyper looks for a close before it answers, and may be done before it asks again.
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
        self.registered()?.poll_read(cx, buffer)
    }
}

impl AsyncWrite for Tcp {
    #[inline]
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        match self.try_bare(|socket| socket.write(bytes)) {
            Some(written) => Poll::Ready(written),
            None => self.registered()?.poll_write(cx, bytes),
        }
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        match self.try_bare(|socket| socket.write_vectored(slices)) {
            Some(written) => Poll::Ready(written),
            None => self.registered()?.poll_write_vectored(cx, slices),
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        match self.try_bare(|socket| socket.shutdown(Shutdown::Write)) {
            Some(outcome) => Poll::Ready(outcome),
            None => self.registered()?.poll_shutdown(cx),
        }
    }
}
