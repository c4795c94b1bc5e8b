//! Closing a connection whose client may still be sending (RFC 9112, section 9.6).
//!
//! A socket that is closed with bytes unread resets its connection. A client that sends its whole
//! request before it reads would then see a broken pipe, and not the answer that says why.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::time::timeout;

/// A client that has been silent for this long has sent all that it will.
const SILENCE: Duration = Duration::from_secs(5);
const READ_SIZE: usize = 16 * 1024;

/// A second handle on a socket, which keeps it open after hyper has dropped the first.
pub struct Lingering(OwnedFd);

impl Lingering {
    pub fn of(stream: &TcpStream) -> io::Result<Self> {
        stream.as_fd().try_clone_to_owned().map(Self)
    }

    /// Discards what comes until the client closes or falls silent, for `at_most`.
    pub async fn drain(self, at_most: Duration) {
        let Ok(mut stream) = TcpStream::from_std(self.0.into()) else { return };
        let mut discarded = vec![0; READ_SIZE];
        let reading = async {
            while let Ok(Ok(1..)) = timeout(SILENCE, stream.read(&mut discarded)).await {}
        };
        let _ = timeout(at_most, reading).await;
    }
}
