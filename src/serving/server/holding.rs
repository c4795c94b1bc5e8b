//! How much memory one connection holds, beyond what an ordinary one needs.
//!
//! hyper does not say how large its buffers are, so they are estimated from the bytes that went in.
//! An answer is counted until hyper drops its bytes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::{Body as _, Incoming};
use parking_lot::Mutex;

use super::batching::BATCH;
use super::client::Client;
use crate::adapters::upstream::{Body, LARGE, LONGEST_READ};
use crate::domain::cache::Entry;

/// A request of this size fits the buffer that hyper starts with.
pub const ORDINARY: usize = 8 << 10;
/// hyper's first buffers and its state, for HTTP/1 and for HTTP/2.
const CONNECTION: usize = 20 << 10;
const MULTIPLEXED_CONNECTION: usize = 48 << 10;
/// What rustls takes in before it refuses a write.
const TLS_BACKLOG: usize = 64 << 10;
/// More of a body than this is held only with a reservation, which has a bound of its own.
const BODY_START: usize = LARGE + LARGE / 2;
/// The task and the headers of an HTTP/2 stream.
const STREAM: usize = 2 << 10;
/// The backend's connection behind a streamed answer that waits: it has read two parts ahead.
const SOURCE: usize = CONNECTION + 2 * LONGEST_READ;
/// What an HTTP/2 client may send ahead of its reader.
pub const WINDOW: usize = 1 << 20;

/// What a connection is doing.
#[derive(Clone, Copy)]
pub struct Posture {
    pub multiplexed: bool,
    pub encrypted: bool,
    /// The client has sent part of a request.
    pub sending: bool,
    /// The socket takes no more.
    pub blocked: bool,
    /// Answers that are streamed from the backend.
    pub streams: usize,
    /// The most that is kept of a head that is being read. `None` once it has come.
    pub longest_head: Option<usize>,
}

/// What an HTTP/2 request holds while it is open.
#[derive(Clone, Copy, Default)]
pub struct RequestCharge {
    head: usize,
    body: usize,
}

#[derive(Default)]
pub struct Holding {
    /// Bytes read since the last head.
    read: AtomicUsize,
    /// hyper's buffer grows to take a head, and never shrinks.
    longest_head: AtomicUsize,
    /// For open HTTP/2 requests: their heads, the most that their bodies can hold, and what came.
    heads: AtomicUsize,
    expected: AtomicUsize,
    uploaded: AtomicUsize,
    /// Answers that hyper has yet to write, but for the two kinds below.
    unsent: AtomicUsize,
    /// Small answers. The cache has most of them too, so they count only if the client is stuck.
    small: AtomicUsize,
    /// Large entries. They count only once the cache has let go of them.
    borrowed: Mutex<Vec<Arc<Entry>>>,
}

impl Holding {
    pub fn note_read(&self, bytes: usize) {
        self.read.store(self.read.load(Relaxed).saturating_add(bytes), Relaxed);
        if self.expected.load(Relaxed) > 0 {
            self.uploaded.fetch_add(bytes, Relaxed);
        }
    }

    pub fn note_head(&self) {
        let read = self.read.load(Relaxed);
        self.read.store(0, Relaxed);
        if read > ORDINARY {
            self.longest_head.fetch_max(read, Relaxed);
        }
    }

    /// HTTP/2 compresses a head, so the bytes read say nothing of its size.
    pub fn note_stream(&self, request: &Request<Incoming>) -> RequestCharge {
        self.read.store(0, Relaxed);
        let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
        let values: usize = request.headers().values().map(|value| value.len()).sum();
        let declared = request.body().size_hint().upper().unwrap_or(u64::MAX);
        RequestCharge {
            head: 2 * STREAM + target + values,
            body: declared.min((WINDOW + LARGE) as u64) as usize,
        }
    }

    pub fn begin(&self, charge: RequestCharge) {
        if charge.head > 0 {
            self.heads.fetch_add(charge.head, Relaxed);
            self.expected.fetch_add(charge.body, Relaxed);
        }
    }

    pub fn end(&self, charge: RequestCharge) {
        if charge.head > 0 {
            self.heads.fetch_sub(charge.head, Relaxed);
            let expected = self.expected.fetch_sub(charge.body, Relaxed) - charge.body;
            self.uploaded.fetch_min(expected, Relaxed);
        }
    }

    /// The request's body has gone, and only the buffer that it came through is left.
    pub fn note_answered(&self, multiplexed: bool) {
        let left = if multiplexed { 0 } else { LONGEST_READ / 4 };
        self.read.store(self.read.load(Relaxed).min(left), Relaxed);
    }

    /// hyper's buffers have been freed.
    pub fn note_rest(&self) {
        self.read.store(0, Relaxed);
        self.longest_head.store(0, Relaxed);
    }

    pub fn is_reading_much(&self) -> bool {
        self.read.load(Relaxed) >= ORDINARY
    }

    pub fn has_unsent(&self) -> bool {
        self.unsent.load(Relaxed) > 0
    }

    pub fn is_ordinary(&self) -> bool {
        (self.read.load(Relaxed) | self.longest_head.load(Relaxed) | self.unsent.load(Relaxed)) == 0
    }

    pub fn small_answers(&self) -> usize {
        self.small.load(Relaxed)
    }

    /// The entries that only their readers keep in memory.
    pub fn orphans(&self) -> Vec<Arc<Entry>> {
        self.borrowed.lock().iter().filter(|entry| !entry.is_resident()).cloned().collect()
    }

    /// Whether it is the client that the connection waits for.
    pub fn awaits_client(&self, posture: Posture) -> bool {
        posture.sending || posture.blocked || self.has_unsent()
    }

    /// In bytes, without its orphans. It is zero for an ordinary request that waits for the
    /// backend, so `limits.connections` alone bounds those.
    pub fn weight(&self, posture: Posture, is_stuck: bool) -> usize {
        let get = |count: &AtomicUsize| count.load(Relaxed);
        // A buffer grows by doubling, and a body is in two: hyper's, and its reader's.
        let request = match posture.longest_head {
            Some(longest) => 2 * get(&self.read).min(longest),
            None => 4 * get(&self.read).min(BODY_START),
        };
        let reading = (request + 2 * get(&self.longest_head))
            .max(get(&self.uploaded).min(get(&self.expected)));
        let held = (reading + get(&self.heads) + get(&self.unsent)).saturating_sub(2 * ORDINARY);

        let is_withheld = is_stuck && (posture.blocked || self.has_unsent());
        let own = match posture.multiplexed {
            true if is_withheld => MULTIPLEXED_CONNECTION,
            false if posture.sending || posture.blocked => CONNECTION,
            _ => 0,
        };
        let backlogs = usize::from(posture.encrypted) * TLS_BACKLOG
            + usize::from(posture.multiplexed) * 2 * BATCH;
        let backlog = if posture.blocked { backlogs } else { 0 };
        let sources = if posture.blocked || is_withheld { posture.streams * SOURCE } else { 0 };
        held + own + backlog + sources + if is_withheld { get(&self.small) } else { 0 }
    }

    /// Counts an answer until it has been written.
    #[inline]
    pub fn charge_answer(client: &Arc<Client>, response: &mut Response<Body>) {
        match response.body() {
            // HTTP/1 has one answer under way at a time, so nothing need follow a small one.
            Body::Whole(bytes)
                if bytes.len() <= LARGE
                    && response.extensions().is_empty()
                    && !client.multiplexed.load(Relaxed) =>
            {
                client.holding.small.store(bytes.len(), Relaxed);
            }
            _ => Self::follow_answer(client, response),
        }
    }

    fn follow_answer(client: &Arc<Client>, response: &mut Response<Body>) {
        let entry = response.extensions_mut().remove::<Arc<Entry>>();
        if let Body::Whole(bytes) = response.body_mut() {
            let (unsent, small) = match bytes.len() {
                0 => return,
                _ if entry.is_some() => (0, 0),
                small @ ..=LARGE => (0, small),
                large => (large, 0),
            };
            let whole = std::mem::take(bytes);
            *bytes = Unsent::follow(client, whole, STREAM + unsent, small, entry);
        } else {
            let client = client.clone();
            // A part keeps the whole buffer that it was read into. A longer part than one read was
            // held whole, and is under that bound.
            response.body_mut().map_parts(move |part| {
                let unsent = part.len().min(LONGEST_READ) * 3 / 2;
                Unsent::follow(&client, part, STREAM + unsent, 0, None)
            });
        }
    }
}

/// Bytes that count against their client until hyper drops them.
struct Unsent {
    bytes: Bytes,
    client: Arc<Client>,
    unsent: usize,
    small: usize,
    entry: Option<Arc<Entry>>,
}

impl Unsent {
    fn follow(
        client: &Arc<Client>,
        bytes: Bytes,
        unsent: usize,
        small: usize,
        entry: Option<Arc<Entry>>,
    ) -> Bytes {
        let holding = &client.holding;
        holding.unsent.fetch_add(unsent, Relaxed);
        let small = if client.multiplexed.load(Relaxed) {
            holding.small.fetch_add(small, Relaxed);
            small
        } else {
            holding.small.store(small, Relaxed);
            0
        };
        if let Some(entry) = &entry {
            holding.borrowed.lock().push(entry.clone());
        }
        Bytes::from_owner(Self { bytes, client: client.clone(), unsent, small, entry })
    }
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        let holding = &self.client.holding;
        holding.unsent.fetch_sub(self.unsent, Relaxed);
        holding.small.fetch_sub(self.small, Relaxed);
        if let Some(entry) = &self.entry {
            let mut borrowed = holding.borrowed.lock();
            if let Some(place) = borrowed.iter().position(|held| Arc::ptr_eq(held, entry)) {
                borrowed.swap_remove(place);
            }
        }
    }
}
