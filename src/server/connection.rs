//! One client's connection, and the watchdog that closes it when the client stalls.
//!
//! The watchdog samples flags that the socket and the service set, so a request arms no timer.

use std::convert::Infallible;
use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Once};
use std::task::{Context, Poll};
use std::time::Duration;

use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::Instant;
use tokio_rustls::TlsAcceptor;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

use super::linger::Lingering;
use super::{Escaping, Scanner};
use crate::headers::is_event_stream;
use crate::limits::Limits;
use crate::proxy::{Proxy, Step};
use crate::upstream::Body;

/// Room in hyper's buffer for what the limits on target and headers leave out.
const HEAD_SLACK: usize = 8 * 1024;
/// Up to this size, a copy and a plain `send` cost less than `writev`.
const JOINED_WRITE: usize = 16 * 1024;
const STREAMS_PER_CONNECTION: u32 = 128;

/// A connection keeps the ones that it began with.
pub struct Settings {
    pub limits: Limits,
    pub tls: Option<TlsAcceptor>,
}

struct Client {
    address: IpAddr,
    proxy: Arc<Proxy>,
    stopping: CancellationToken,
    /// Requests that are being answered.
    open: AtomicU32,
    /// Those of them whose body is on its way, and has to keep moving.
    flowing: AtomicU32,
    /// Since the watchdog last looked: a request has begun; a write has gone through.
    served: AtomicBool,
    wrote: AtomicBool,
    /// Bytes have come that are not yet a whole head.
    mid_head: AtomicBool,
    blocked: AtomicBool,
    /// HTTP/2 sends frames between requests that are not the start of one.
    multiplexed: AtomicBool,
    scanner: Arc<Mutex<Scanner>>,
    /// Set when hyper has said its last while the client may be in the middle of a request.
    lingering: Mutex<Option<Lingering>>,
}

impl Client {
    fn note_request(&self, request: &http::Request<hyper::body::Incoming>) {
        self.scanner.lock().note_head(request);
        self.served.store(true, Relaxed);
        self.mid_head.store(false, Relaxed);
        self.multiplexed.store(request.version() == http::Version::HTTP_2, Relaxed);
    }

    /// HTTP/2 refuses a body by resetting its stream, and has no need to linger.
    fn may_be_sending(&self) -> bool {
        !self.multiplexed.load(Relaxed) && !self.scanner.lock().is_between_requests()
    }
}

/// A request whose answer has to wait.
struct Open {
    client: Arc<Client>,
    is_flowing: bool,
}

impl Open {
    fn new(client: &Arc<Client>) -> Self {
        client.open.fetch_add(1, Relaxed);
        Self { client: client.clone(), is_flowing: false }
    }

    /// Keeps the request open until the last of its answer has left.
    fn follow(mut self, response: &mut http::Response<Body>) {
        self.is_flowing = !is_event_stream(response.headers());
        self.client.flowing.fetch_add(self.is_flowing.into(), Relaxed);
        response.body_mut().guard(self);
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.client.flowing.fetch_sub(self.is_flowing.into(), Relaxed);
        self.client.open.fetch_sub(1, Relaxed);
    }
}

pub async fn run(
    stream: TcpStream,
    address: IpAddr,
    settings: Arc<Settings>,
    proxy: Arc<Proxy>,
    stopping: CancellationToken,
) {
    let _ = stream.set_nodelay(true);
    let Settings { limits, tls } = &*settings;
    let client = Arc::new(Client {
        address: address.to_canonical(),
        proxy,
        stopping,
        open: 0.into(),
        flowing: 0.into(),
        served: false.into(),
        wrote: false.into(),
        mid_head: true.into(),
        blocked: false.into(),
        multiplexed: false.into(),
        scanner: Arc::default(),
        lingering: None.into(),
    });
    let stream = Watched { stream, client: client.clone() };
    match tls {
        None => serve(stream, &client, limits).await,
        // Boxed, so that plain connections don't carry the space for it.
        Some(tls) => Box::pin(serve_tls(stream, tls, &client, limits)).await,
    }
    let lingering = client.lingering.lock().take();
    if let Some(socket) = lingering {
        client.stopping.run_until_cancelled(socket.drain(limits.body_stall)).await;
    }
}

async fn serve_tls(stream: Watched, tls: &TlsAcceptor, client: &Arc<Client>, limits: &Limits) {
    let address = client.address;
    match tokio::time::timeout(limits.header_time, tls.accept(stream)).await {
        Ok(Ok(stream)) => serve(stream, client, limits).await,
        Ok(Err(error)) => tracing::debug!(%address, "the TLS handshake failed: {error}"),
        Err(_) => tracing::debug!(%address, "the TLS handshake timed out"),
    }
}

async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    client: &Arc<Client>,
    limits: &Limits,
) {
    let service = hyper::service::service_fn(|request: http::Request<_>| {
        client.note_request(&request);
        match client.proxy.answer(request, client.address) {
            Step::Now(response) => Either::Left(std::future::ready(Ok::<_, Infallible>(response))),
            Step::Later(response) => {
                let open = Open::new(client);
                Either::Right(async move {
                    let mut response = response.await;
                    open.follow(&mut response);
                    Ok(response)
                })
            }
        }
    });
    let head = limits.target + limits.headers + HEAD_SLACK;
    let mut builder = auto::Builder::new(TokioExecutor::new());
    builder.http1().max_buf_size(head).header_read_timeout(None);
    builder
        .http2()
        .max_header_list_size(head as u32)
        .max_concurrent_streams(STREAMS_PER_CONNECTION);
    let stream = TokioIo::new(Escaping::new(stream, client.scanner.clone()));
    let mut connection = pin!(builder.serve_connection_with_upgrades(stream, service));

    let mut watchdog = Watchdog::new(limits);
    let mut closing = false;
    loop {
        tokio::select! {
            biased;
            ending = &mut connection => return ending.unwrap_or_else(|error| note_fault(&*error)),
            () = tokio::time::sleep(watchdog.period) => {}
        }
        let verdict = watchdog.look(client, limits);
        if verdict == Verdict::Stalled {
            return;
        }
        if !closing && (verdict == Verdict::Idle || client.stopping.is_cancelled()) {
            connection.as_mut().graceful_shutdown();
            closing = true;
        }
    }
}

/// hyper refuses a head that it can't parse with an empty answer, so the log has to give the cause.
fn note_fault(error: &(dyn std::error::Error + 'static)) {
    static HINT: Once = Once::new();
    if error.downcast_ref::<hyper::Error>().is_some_and(hyper::Error::is_parse) {
        tracing::debug!("refused a request: {error}");
        HINT.call_once(|| {
            tracing::warn!(
                "refused a request: {error}. In a target, spaces and control characters must be \
                 percent-encoded. Further ones are logged at debug level"
            );
        });
    }
}

#[derive(PartialEq, Eq)]
enum Verdict {
    Fine,
    Idle,
    Stalled,
}

/// When each kind of trouble was last seen to be absent.
struct Watchdog {
    period: Duration,
    head: Instant,
    writing: Instant,
    active: Instant,
}

impl Watchdog {
    fn new(limits: &Limits) -> Self {
        let shortest = limits.header_time.min(limits.body_stall).min(limits.idle_time);
        let now = Instant::now();
        let period = (shortest / 4).min(Duration::from_millis(500));
        Self { period, head: now, writing: now, active: now }
    }

    fn look(&mut self, client: &Client, limits: &Limits) -> Verdict {
        let now = Instant::now();
        let (served, wrote) =
            (client.served.swap(false, Relaxed), client.wrote.swap(false, Relaxed));
        let open = client.open.load(Relaxed);
        // An HTTP/2 client stops a body by withholding its window, with the socket still writable.
        let only_flowing = open > 0 && open == client.flowing.load(Relaxed);
        let blocked = client.blocked.load(Relaxed) || only_flowing;
        let answering = served || blocked || open > 0;
        // A body may go on to the backend after an early answer.
        let is_in_head = client.mid_head.load(Relaxed) && !client.scanner.lock().is_in_body();
        if answering || !is_in_head || client.multiplexed.load(Relaxed) {
            self.head = now;
        }
        if wrote || !blocked {
            self.writing = now;
        }
        if answering || wrote {
            self.active = now;
        }
        if now - self.head >= limits.header_time
            || now - self.writing >= limits.body_stall
            || now - self.active >= limits.idle_time + limits.body_stall
        {
            Verdict::Stalled
        } else if now - self.active >= limits.idle_time {
            Verdict::Idle
        } else {
            Verdict::Fine
        }
    }
}

struct Watched {
    stream: TcpStream,
    client: Arc<Client>,
}

impl Watched {
    fn note_write(&self, poll: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        self.client.blocked.store(poll.is_pending(), Relaxed);
        if poll.is_ready() {
            self.client.wrote.store(true, Relaxed);
        }
        poll
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let poll = Pin::new(&mut self.stream).poll_read(cx, buffer);
        if poll.is_ready() && self.client.open.load(Relaxed) == 0 {
            self.client.mid_head.store(true, Relaxed);
        }
        poll
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let poll = Pin::new(&mut self.stream).poll_write(cx, bytes);
        self.note_write(poll)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        thread_local!(static FLAT: std::cell::RefCell<Vec<u8>> = const { std::cell::RefCell::new(Vec::new()) });
        let stream = Pin::new(&mut self.stream);
        let poll = if slices.iter().map(|slice| slice.len()).sum::<usize>() > JOINED_WRITE {
            stream.poll_write_vectored(cx, slices)
        } else {
            FLAT.with_borrow_mut(|flat| {
                flat.clear();
                slices.iter().for_each(|slice| flat.extend_from_slice(slice));
                stream.poll_write(cx, flat)
            })
        };
        self.note_write(poll)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.client.may_be_sending() {
            *self.client.lingering.lock() = Lingering::of(&self.stream).ok();
        }
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
