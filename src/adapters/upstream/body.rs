//! The one body type, for both directions: held whole, or streamed with a limit on stalls.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body as _, Frame, Incoming, SizeHint};
use parking_lot::Mutex;
use tokio::time::{Instant, Sleep};

use super::error::root_cause;
use super::{Buffers, Reservation};
use crate::support::reason::Reason;

/// How much of the length that a backend declares is given room at once. Growing in steps would
/// leave the allocator with partly used pages of each size.
const BELIEVED: usize = 1 << 20;

/// How much of its start a stream copies when asked to.
const COPIED: usize = 16 << 10;

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the body stalled")]
    Stalled,
    #[error("{0}")]
    Broken(String),
}

pub enum Body {
    Whole(Bytes),
    Stream(Box<Stream>),
}

pub struct Stream {
    /// Read ahead, before it turned out that the body can't be held.
    start: Bytes,
    rest: Incoming,
    stall: Duration,
    timer: Option<Pin<Box<Sleep>>>,
    last_moved: Option<Arc<Mutex<Instant>>>,
    guards: Vec<Box<dyn Send + Sync>>,
    copy: Option<Arc<Mutex<Vec<u8>>>>,
    map: Option<Box<dyn Fn(Bytes) -> Bytes + Send + Sync>>,
}

/// The outcome of trying to hold a body whole.
pub enum Held {
    Whole(Bytes, Reservation),
    /// Nothing is lost: the body streams from its first byte.
    Streaming(Body, Reason),
}

impl Body {
    pub fn empty() -> Self {
        Self::Whole(Bytes::new())
    }

    /// The bytes of a body that is known to be whole; none of a stream.
    pub fn into_bytes(self) -> Bytes {
        if let Self::Whole(bytes) = self { bytes } else { Bytes::new() }
    }

    pub fn stream(rest: Incoming, stall: Duration) -> Self {
        Self::resume(Bytes::new(), rest, stall)
    }

    fn resume(start: Bytes, rest: Incoming, stall: Duration) -> Self {
        if rest.is_end_stream() {
            return Self::Whole(start);
        }
        let guards = Vec::new();
        Self::Stream(Box::new(Stream {
            start,
            rest,
            stall,
            timer: None,
            last_moved: None,
            guards,
            copy: None,
            map: None,
        }))
    }

    /// Reads `body` whole, unless it passes `limit` (which gives `too_large`) or `buffers` run out.
    pub async fn hold(
        body: Incoming,
        limit: (usize, Reason),
        stall: Duration,
        buffers: &Buffers,
    ) -> Result<Held, BodyError> {
        Self::gather(0, Duration::MAX, body, limit, stall, buffers).await
    }

    /// As [`Self::hold`], for the backend's answers. One that is still coming after `patience`
    /// streams, and one that is silent for that long has stalled.
    pub async fn hold_for(
        patience: Duration,
        body: Incoming,
        limit: (usize, Reason),
        stall: Duration,
        buffers: &Buffers,
    ) -> Result<Held, BodyError> {
        Self::gather(BELIEVED, patience, body, limit, stall, buffers).await
    }

    /// A length is merely claimed, so past `believed` bytes the room grows only as bytes come.
    async fn gather(
        believed: usize,
        patience: Duration,
        mut body: Incoming,
        (limit, too_large): (usize, Reason),
        stall: Duration,
        buffers: &Buffers,
    ) -> Result<Held, BodyError> {
        let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        let mut reservation = Reservation::default();
        let (mut held, began, mut is_busy) = (Vec::new(), Instant::now(), false);
        loop {
            let refusal = if declared.max(held.len()) > limit {
                Some(too_large)
            } else if began.elapsed() > patience && !body.is_end_stream() {
                Some(Reason::Slow)
            } else {
                is_busy.then_some(Reason::Busy)
            };
            if let Some(reason) = refusal {
                let start = reservation.attach(held.into());
                return Ok(Held::Streaming(Self::resume(start, body, stall), reason));
            }
            if body.is_end_stream() {
                break;
            }
            let next = tokio::time::timeout(stall.min(patience), body.frame()).await;
            let Some(frame) = next.map_err(|_| BodyError::Stalled)? else { break };
            let frame = frame.map_err(|error| BodyError::Broken(root_cause(&error)))?;
            let data = frame.into_data().unwrap_or_default();
            let needed = held.len() + data.len();
            if needed > held.capacity() {
                let most = if declared > 0 { declared } else { limit };
                let room = (2 * held.capacity()).max(declared.min(believed)).min(most).max(needed);
                is_busy = !buffers.grow(&mut reservation, room);
                held.reserve_exact(if is_busy { needed } else { room } - held.len());
            }
            held.extend_from_slice(&data);
        }
        // A shrunk allocation may keep its size, and the cache counts only the length.
        let exact = if held.capacity() == held.len() { held } else { held.as_slice().to_vec() };
        Ok(Held::Whole(exact.into(), reservation))
    }

    /// Drops `guard` when the stream has been read to its end or abandoned; at once if it is whole.
    pub fn guard(&mut self, guard: impl Send + Sync + 'static) {
        if let Self::Stream(stream) = self {
            stream.guards.push(Box::new(guard));
        }
    }

    /// Passes each part of a stream through `map`, which must keep its bytes.
    pub fn map_parts(&mut self, map: impl Fn(Bytes) -> Bytes + Send + Sync + 'static) {
        if let Self::Stream(stream) = self {
            stream.map = Some(Box::new(map));
        }
    }

    /// The first bytes of a stream, filled in as they pass.
    pub fn copy_start(&mut self) -> Option<Arc<Mutex<Vec<u8>>>> {
        let Self::Stream(stream) = self else { return None };
        Some(stream.copy.insert(Arc::default()).clone())
    }

    /// Lets a stream be silent for this long.
    pub fn allow_silence(&mut self, stall: Duration) {
        if let Self::Stream(stream) = self {
            stream.stall = stall;
        }
    }

    /// The time at which a stream last gave data, kept up to date.
    pub(super) fn watch(&mut self) -> Option<Arc<Mutex<Instant>>> {
        let Self::Stream(stream) = self else { return None };
        Some(stream.last_moved.insert(Arc::new(Mutex::new(Instant::now()))).clone())
    }
}

impl Stream {
    fn poll(&mut self, context: &mut Context) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        if !self.start.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut self.start)))));
        }
        let Poll::Ready(next) = Pin::new(&mut self.rest).poll_frame(context) else {
            let timer = self.timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(self.stall)));
            ready!(timer.as_mut().poll(context));
            return Poll::Ready(Some(Err(BodyError::Stalled)));
        };
        self.timer = None;
        if let Some(last_moved) = &self.last_moved {
            *last_moved.lock() = Instant::now();
        }
        if next.is_none() || self.rest.is_end_stream() {
            self.guards.clear();
        }
        Poll::Ready(next.map(|frame| frame.map_err(|error| BodyError::Broken(root_cause(&error)))))
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = BodyError;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, BodyError>>> {
        match self.get_mut() {
            Self::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Self::Whole(bytes) => Poll::Ready(Some(Ok(Frame::data(std::mem::take(bytes))))),
            Self::Stream(stream) => stream.poll(context).map_ok(|frame| {
                if let Some((copy, data)) = stream.copy.as_ref().zip(frame.data_ref()) {
                    let mut copy = copy.lock();
                    let room = COPIED - copy.len();
                    copy.extend(&data[..data.len().min(room)]);
                }
                match &stream.map {
                    Some(map) => frame.map_data(map),
                    None => frame,
                }
            }),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_empty(),
            Self::Stream(stream) => stream.start.is_empty() && stream.rest.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        let length = match self {
            Self::Whole(bytes) => Some(bytes.len() as u64),
            Self::Stream(stream) => {
                stream.rest.size_hint().exact().map(|rest| rest + stream.start.len() as u64)
            }
        };
        length.map(SizeHint::with_exact).unwrap_or_default()
    }
}
