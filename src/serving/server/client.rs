//! What is known of one client's connection: flags that its socket and its requests set, and that
//! the watchdog and the budget read. A request so arms no timer, and takes no shared lock.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering::Relaxed};

use http::header::CONNECTION;
use http::{Request, Response, Version};
use hyper::body::Incoming;
use parking_lot::Mutex;

use super::budget::Ticket;
use super::holding::{Holding, Posture, RequestCharge};
use super::linger::Lingering;
use super::{Scanner, Server, Settings};
use crate::adapters::upstream::Body;
use crate::support::headers::is_event_stream;

pub struct Client {
    pub address: IpAddr,
    pub server: Arc<Server>,
    pub settings: Arc<Settings>,
    /// Requests that are being answered.
    pub open: AtomicU32,
    /// Those of them whose body is on its way.
    streaming: AtomicU32,
    /// Those of them that have to keep moving.
    pub flowing: AtomicU32,
    /// Since the watchdog last looked: a request has begun; a write has gone through.
    pub served: AtomicBool,
    pub wrote: AtomicBool,
    /// Bytes have come that are not yet a whole head.
    pub mid_head: AtomicBool,
    pub blocked: AtomicBool,
    /// HTTP/2 sends frames between requests that are not the start of one.
    pub multiplexed: AtomicBool,
    /// hyper has the connection, and so has buffers for it.
    pub awake: AtomicBool,
    /// The whole of its last answer is ready, and the shutdown follows at once.
    pub ending: AtomicBool,
    /// The socket is to be reset, so that no part of an answer can pass for the whole.
    pub aborted: AtomicBool,
    /// Bytes read and written. It wraps around.
    pub moved: AtomicUsize,
    pub holding: Holding,
    pub ticket: Ticket,
    pub scanner: Arc<Mutex<Scanner>>,
    /// Set when hyper has said its last while the client may be in the middle of a request.
    pub lingering: Mutex<Option<Lingering>>,
}

impl Client {
    pub fn new(address: IpAddr, server: Arc<Server>) -> Self {
        Self {
            address: address.to_canonical(),
            settings: server.settings.load_full(),
            server,
            open: 0.into(),
            streaming: 0.into(),
            flowing: 0.into(),
            served: false.into(),
            wrote: false.into(),
            mid_head: true.into(),
            blocked: false.into(),
            multiplexed: false.into(),
            awake: false.into(),
            ending: false.into(),
            aborted: false.into(),
            moved: 0.into(),
            holding: Holding::default(),
            ticket: Ticket::default(),
            scanner: Arc::default(),
            lingering: None.into(),
        }
    }

    /// Only the socket calls this, so a load and a store will do.
    pub fn note_moved(&self, bytes: usize) {
        self.moved.store(self.moved.load(Relaxed).wrapping_add(bytes), Relaxed);
    }

    /// Gives what the request will hold, should its answer have to wait.
    pub fn note_request(&self, request: &Request<Incoming>) -> RequestCharge {
        self.served.store(true, Relaxed);
        self.mid_head.store(false, Relaxed);
        if request.version() == Version::HTTP_2 {
            return self.holding.note_stream(request);
        }
        self.scanner.lock().note_head(request);
        self.holding.note_head();
        RequestCharge::default()
    }

    /// Must be given the answer to a request that [`is_last`].
    pub fn note_last_answer(&self, response: &Response<Body>) {
        let is_whole = matches!(response.body(), Body::Whole(_));
        let is_ending = is_whole && self.scanner.lock().is_between_requests();
        self.ending.store(is_ending, Relaxed);
    }

    /// HTTP/2 refuses a body by resetting its stream, and has no need to linger.
    pub fn may_be_sending(&self) -> bool {
        !self.multiplexed.load(Relaxed) && !self.scanner.lock().is_between_requests()
    }

    /// An HTTP/1 connection on which nothing is under way.
    pub fn is_at_rest(&self) -> bool {
        [&self.mid_head, &self.multiplexed, &self.blocked].iter().all(|flag| !flag.load(Relaxed))
            && self.open.load(Relaxed) == 0
            && self.scanner.lock().is_between_requests()
    }

    /// Whether an HTTP/1 client would take the next bytes for the start of the answer it waits for.
    pub fn expects_head(&self) -> bool {
        let is_asking = match self.open.load(Relaxed) {
            0 => self.mid_head.load(Relaxed) && !self.scanner.lock().is_in_body(),
            _ => self.streaming.load(Relaxed) == 0,
        };
        is_asking && !self.blocked.load(Relaxed)
    }

    /// True after most hits. The budget then has nothing to count.
    pub fn is_light(&self) -> bool {
        !(self.mid_head.load(Relaxed) || self.blocked.load(Relaxed))
            && self.open.load(Relaxed) == 0
            && self.holding.is_ordinary()
    }

    pub fn posture(&self) -> Posture {
        let multiplexed = self.multiplexed.load(Relaxed);
        let in_body = !multiplexed && self.scanner.lock().is_in_body();
        let mid_head = self.mid_head.load(Relaxed) && !in_body;
        let in_head = !multiplexed && mid_head && self.awake.load(Relaxed);
        Posture {
            multiplexed,
            encrypted: self.settings.tls.is_some(),
            sending: in_head || in_body,
            blocked: self.blocked.load(Relaxed),
            streams: self.streaming.load(Relaxed) as usize,
            longest_head: (multiplexed || mid_head).then(|| self.settings.limits.head()),
        }
    }
}

/// Whether hyper is sure to close the connection after it. The rarer ways to ask are left out.
pub fn is_last(request: &Request<Incoming>) -> bool {
    match request.headers().get(CONNECTION) {
        Some(wish) => wish.as_bytes().eq_ignore_ascii_case(b"close"),
        None => request.version() == Version::HTTP_10,
    }
}

/// A request whose answer has to wait.
pub struct Open {
    client: Arc<Client>,
    charge: RequestCharge,
    is_streaming: bool,
    is_flowing: bool,
}

impl Open {
    pub fn new(client: &Arc<Client>, charge: RequestCharge) -> Self {
        client.open.fetch_add(1, Relaxed);
        client.holding.begin(charge);
        Self { client: client.clone(), charge, is_streaming: false, is_flowing: false }
    }

    /// Keeps the request open until the last of its answer has left.
    pub fn follow(mut self, response: &mut Response<Body>) {
        let client = &self.client;
        client.holding.note_answered(client.multiplexed.load(Relaxed));
        Holding::charge_answer(client, response);
        if matches!(response.body(), Body::Stream(_)) {
            (self.is_streaming, self.is_flowing) = (true, !is_event_stream(response.headers()));
            client.streaming.fetch_add(1, Relaxed);
            client.flowing.fetch_add(self.is_flowing.into(), Relaxed);
            response.body_mut().guard(self);
        }
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        if self.is_streaming {
            self.client.streaming.fetch_sub(1, Relaxed);
            self.client.flowing.fetch_sub(self.is_flowing.into(), Relaxed);
        }
        self.client.holding.end(self.charge);
        self.client.open.fetch_sub(1, Relaxed);
    }
}
