//! One client's connection, from its first byte to its close.
//!
//! hyper has an HTTP/1 connection only while it is in use. Before its first request, and whenever
//! it has been idle for a moment, the connection rests as a bare socket with no buffers.

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Once};
use std::task::Poll;

use http::{Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::task::coop::unconstrained;
use tokio_rustls::TlsAcceptor;
use tokio_util::either::Either;

use super::batching::Batching;
use super::client::{Client, Open, is_last};
use super::holding::{Holding, WINDOW};
use super::socket::Socket;
use super::tcp::Tcp;
use super::watchdog::{Alarm, Watchdog};
use super::{Escaping, Server};
use crate::adapters::upstream::Body;
use crate::serving::proxy::Step;

const STREAMS_PER_CONNECTION: u32 = 128;
/// How much of one streamed answer may wait for an HTTP/2 client.
const STREAM_BACKLOG: usize = 64 << 10;
/// Written here, since hyper can't answer a request that it has yet to read. The close ends it.
const SHED: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\n\
    content-type: text/plain; charset=utf-8\r\n\
    retry-after: 1\r\n\
    x-cache: BYPASS\r\n\
    cache-status: rafaga; fwd=bypass; detail=busy\r\n\
    connection: close\r\n\r\n\
    rafaga: connections hold more than limits.buffers, and this one was among the slowest or largest\n";

trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

pub async fn run(stream: Tcp, address: IpAddr, server: Arc<Server>) {
    let client = Arc::new(Client::new(address, server));
    let socket = Socket { stream, client: client.clone() };
    match &client.settings.tls {
        None => serve(socket, &client, &mut Watchdog::new(&client)).await,
        // Boxed, so that plain connections don't carry the space for it.
        Some(tls) => Box::pin(serve_tls(socket, tls, &client)).await,
    }
    let lingering = client.lingering.lock().take();
    if let Some(socket) = lingering {
        let draining = socket.drain(client.settings.limits.body_stall);
        Box::pin(client.server.stopping.run_until_cancelled(draining)).await;
    }
}

async fn serve_tls(socket: Socket, tls: &TlsAcceptor, client: &Arc<Client>) {
    let (address, mut watchdog) = (client.address, Watchdog::new(client));
    let stream = match watchdog.watch(&mut tls.accept(socket)).await {
        Ok(Ok(stream)) => stream,
        Ok(Err(error)) => return tracing::debug!(%address, "the TLS handshake failed: {error}"),
        Err(Alarm::Shed) => return abort(client),
        Err(_) => return tracing::debug!(%address, "the TLS handshake timed out"),
    };
    client.holding.note_rest();
    watchdog.restart();
    serve(stream, client, &mut watchdog).await;
}

async fn serve(stream: impl Stream, client: &Arc<Client>, watchdog: &mut Watchdog<'_>) {
    let (mut stream, mut is_new) = (Escaping::new(stream, client.scanner.clone()), true);
    loop {
        let woken = watchdog.watch(&mut poll_fn(|cx| stream.poll_request(cx))).await;
        match woken {
            Ok(Ok(true)) => {}
            Ok(Ok(false)) | Err(Alarm::Close) => return drop(at_once(stream.shutdown()).await),
            Err(Alarm::Shed) => return abort(client),
            Ok(Err(_)) | Err(_) => return,
        }
        if std::mem::take(&mut is_new) && stream.has_preface() {
            return Box::pin(serve_http_2(stream, client, watchdog)).await;
        }
        client.server.budget.set_awake(client, true);
        // Boxed, so that a connection at rest does not carry the space for it.
        match Box::pin(serve_http_1(stream, client, watchdog)).await {
            Some(resting) => stream = resting,
            None => return,
        }
        client.server.budget.set_awake(client, false);
        client.holding.note_rest();
    }
}

/// Gives the stream back if the connection is to rest.
async fn serve_http_1<S: Stream>(
    stream: Escaping<S>,
    client: &Arc<Client>,
    watchdog: &mut Watchdog<'_>,
) -> Option<Escaping<S>> {
    let mut connection = http1::Builder::new()
        .max_buf_size(client.settings.limits.head())
        .header_read_timeout(None)
        .serve_connection(TokioIo::new(stream), service_fn(|request| answer(request, client)))
        .with_upgrades();
    loop {
        match watchdog.watch(&mut connection).await {
            Ok(Ok(())) | Err(Alarm::Stalled) => return None,
            Ok(Err(error)) => {
                note_fault(&error);
                return None;
            }
            Err(Alarm::Close) => Pin::new(&mut connection).graceful_shutdown(),
            Err(Alarm::Rest) => {
                // hyper is the judge: only if it too has nothing under way does it end at once,
                // and with nothing to write. Otherwise the connection closes in good order.
                let moved = client.moved.load(Relaxed);
                Pin::new(&mut connection).graceful_shutdown();
                client.scanner.lock().keep_open(true);
                let ending = at_once(&mut connection).await;
                client.scanner.lock().keep_open(false);
                if let Some(ending) = ending {
                    let parts = ending.ok().and(connection.into_parts())?;
                    let is_idle = parts.read_buf.is_empty() && client.moved.load(Relaxed) == moved;
                    return is_idle.then(|| parts.io.into_inner());
                }
            }
            Err(Alarm::Shed) => {
                let can_tell = client.expects_head();
                let mut stream = connection.into_parts()?.io.into_inner();
                let telling = async { stream.write_all(SHED).await.and(stream.shutdown().await) };
                if can_tell && at_once(telling).await.is_some() {
                    client.server.budget.note_shed(client);
                } else {
                    abort(client);
                }
                return None;
            }
        }
    }
}

async fn serve_http_2(stream: impl Stream, client: &Arc<Client>, watchdog: &mut Watchdog<'_>) {
    client.multiplexed.store(true, Relaxed);
    let (stream, batch) = Batching::pair(stream);
    let mut connection = http2::Builder::new(TokioExecutor::new())
        .max_header_list_size(client.settings.limits.head() as u32)
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .initial_connection_window_size(WINDOW as u32)
        .max_send_buf_size(STREAM_BACKLOG)
        .serve_connection(TokioIo::new(stream), service_fn(|request| answer(request, client)));
    loop {
        let mut turns = poll_fn(|cx| {
            let turn = Pin::new(&mut connection).poll(cx);
            // hyper ends well only after its shutdown, which sends what is left.
            let is_broken = matches!(batch.poll_send(cx), Poll::Ready(Err(_)));
            if is_broken { Poll::Ready(()) } else { turn.map(drop) }
        });
        match watchdog.watch(&mut turns).await {
            Ok(()) | Err(Alarm::Stalled) => return,
            Err(Alarm::Shed) => return abort(client),
            Err(Alarm::Close | Alarm::Rest) => Pin::new(&mut connection).graceful_shutdown(),
        }
    }
}

fn answer(
    request: Request<Incoming>,
    client: &Arc<Client>,
) -> impl Future<Output = Result<Response<Body>, Infallible>> + use<> {
    let (charge, is_last) = (client.note_request(&request), is_last(&request));
    match client.server.proxy.answer(request, client.address) {
        Step::Now(mut response) => {
            Holding::charge_answer(client, &mut response);
            if is_last {
                client.note_last_answer(&response);
            }
            Either::Left(std::future::ready(Ok(response)))
        }
        Step::Later(response) => {
            let open = Open::new(client, charge);
            Either::Right(async move {
                let mut response = response.await;
                open.follow(&mut response);
                Ok(response)
            })
        }
    }
}

/// Sheds a connection on which no status can be sent.
fn abort(client: &Client) {
    client.aborted.store(true, Relaxed);
    client.server.budget.note_shed(client);
}

/// `None` if the work would have to wait.
async fn at_once<T>(work: impl Future<Output = T>) -> Option<T> {
    let mut work = pin!(unconstrained(work));
    match poll_fn(|cx| Poll::Ready(work.as_mut().poll(cx))).await {
        Poll::Ready(outcome) => Some(outcome),
        Poll::Pending => None,
    }
}

/// hyper refuses a head that it can't parse with an empty answer, so the log has to give the cause.
fn note_fault(error: &hyper::Error) {
    static HINT: Once = Once::new();
    if error.is_parse() {
        tracing::debug!("refused a request: {error}");
        HINT.call_once(|| {
            tracing::warn!(
                "refused a request: {error}. In a target, spaces and control characters must be \
                 percent-encoded. Further ones are logged at debug level"
            );
        });
    }
}
