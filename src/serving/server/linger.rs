//! Closing a connection whose client may still be sending (RFC 9112, section 9.6).
//!
//! A socket that is closed with bytes unread resets its connection. A client that sends its whole
//! request before it reads would then see a broken pipe, and not the answer that says why.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::timeout;

/// A client that has been silent for this long has sent all that it will.
const SILENCE: Duration = Duration::from_secs(5);
const READ_SIZE: usize = 16 * 1024;

/// A second handle on a socket, which keeps it open after hyper has dropped the first.
pub struct Lingering(pub OwnedFd);

impl Lingering {
    /// Discards what comes until the client closes or falls silent, for `at_most`.
    pub async fn drain(self, at_most: Duration) {
        let Ok(stream) = TcpStream::from_std(self.0.into()) else { return };
        let reading = async {
            while matches!(timeout(SILENCE, stream.readable()).await, Ok(Ok(())))
                && discard(&stream)
            {
                tokio::task::coop::consume_budget().await;
            }
        };
        let _ = timeout(at_most, reading).await;
    }
}

/// False once the client has closed. The buffer is on the stack, since thousands may linger.
fn discard(stream: &TcpStream) -> bool {
    match stream.try_read(&mut [0; READ_SIZE]) {
        Ok(read) => read > 0,
        Err(error) => error.kind() == io::ErrorKind::WouldBlock,
    }
}
