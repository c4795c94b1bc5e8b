//! A backend on a real socket, whose answers a test scripts and whose timing it gates.

#![allow(dead_code, reason = "each test binary uses its own part of this")]

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Method, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::{JoinHandle, JoinSet};

/// A request as the backend saw it. The first has number 1.
#[derive(Clone, Debug)]
pub struct Seen {
    pub number: usize,
    pub method: Method,
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Seen {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn is_probe(&self) -> bool {
        self.header("user-agent") == "rafaga"
    }

    /// Whether it is the proxy's own question about an index's settings, replicas or searchers.
    fn asks_about_index(&self) -> bool {
        let marks = ["settings", "updateHandler", "CLUSTERSTATUS", "/luke", "external_total*"];
        self.is_probe()
            && (["/", "/collections"].contains(&self.target.split('?').next().unwrap())
                || marks.iter().any(|mark| self.target.contains(mark)))
    }

    /// JSON that tells this answer from any other: the request's number, target and body.
    pub fn echo(&self) -> Reply {
        let body = String::from_utf8_lossy(&self.body);
        Reply::json(
            &serde_json::json!({ "number": self.number, "target": self.target, "body": body }),
        )
    }
}

/// `None` closes the connection with no answer.
pub struct Reply(Option<Response<Bytes>>);

impl Reply {
    pub const HANG_UP: Self = Self(None);

    pub fn text(body: impl Into<Bytes>) -> Self {
        Self(Some(Response::new(body.into())))
    }

    pub fn json(body: &serde_json::Value) -> Self {
        Self::text(body.to_string()).header("content-type", "application/json")
    }

    pub fn status(mut self, status: u16) -> Self {
        *self.0.as_mut().unwrap().status_mut() = status.try_into().unwrap();
        self
    }

    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.0.as_mut().unwrap().headers_mut().append(name, value.parse().unwrap());
        self
    }
}

/// Holds one request at the backend, after its answer has been decided.
#[derive(Clone)]
pub struct Gate {
    reached: Arc<Semaphore>,
    released: Arc<Semaphore>,
    takes: fn(&Seen) -> bool,
}

impl Gate {
    pub async fn reached(&self) {
        let reached = tokio::time::timeout(super::PATIENCE, self.reached.acquire());
        drop(reached.await.expect("no request came to the gate"));
    }

    pub fn release(&self) {
        self.released.close();
    }
}

struct Script {
    answer: Box<dyn FnMut(&Seen) -> Reply + Send>,
    seen: Vec<Seen>,
    /// For the proxy's questions about an index's settings, which are neither numbered nor gated.
    tell: Box<dyn FnMut(&Seen) -> Reply + Send>,
    gates: VecDeque<Gate>,
}

pub struct Backend {
    pub address: SocketAddr,
    script: Arc<Mutex<Script>>,
    serving: Mutex<Option<JoinHandle<()>>>,
}

impl Backend {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let tell = Box::new(|_: &Seen| Reply::text("").status(404));
        let script =
            Script { answer: Box::new(Seen::echo), tell, seen: Vec::new(), gates: VecDeque::new() };
        let script = Arc::new(Mutex::new(script));
        let address = listener.local_addr().unwrap();
        let serving = tokio::spawn(serve(listener, script.clone()));
        Self { address, script, serving: Mutex::new(Some(serving)) }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn answer(&self, answer: impl FnMut(&Seen) -> Reply + Send + 'static) {
        self.script.lock().answer = Box::new(answer);
    }

    pub fn tell(&self, tell: impl FnMut(&Seen) -> Reply + Send + 'static) {
        self.script.lock().tell = Box::new(tell);
    }

    /// Answers with the usual echo and these headers.
    pub fn say(&self, headers: &'static [(&'static str, &'static str)]) {
        self.answer(move |seen| {
            headers.iter().fold(seen.echo(), |reply, (name, value)| reply.header(name, value))
        });
    }

    pub fn hold_next(&self) -> Gate {
        self.hold_first(|_| true)
    }

    pub fn hold_first(&self, takes: fn(&Seen) -> bool) -> Gate {
        let gate =
            Gate { reached: Semaphore::new(0).into(), released: Semaphore::new(0).into(), takes };
        self.script.lock().gates.push_back(gate.clone());
        gate
    }

    pub fn count(&self) -> usize {
        self.script.lock().seen.len()
    }

    pub fn seen(&self) -> Vec<Seen> {
        self.script.lock().seen.clone()
    }

    pub fn last(&self) -> Seen {
        self.script.lock().seen.last().cloned().expect("the backend saw no request")
    }

    /// Closes its port and every connection.
    pub async fn stop(&self) {
        let serving = self.serving.lock().take().unwrap();
        serving.abort();
        let _ = serving.await;
        tokio::task::yield_now().await;
    }
}

async fn serve(listener: TcpListener, script: Arc<Mutex<Script>>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        let script = script.clone();
        let service = hyper::service::service_fn(move |request| answer(request, script.clone()));
        let mut builder = hyper::server::conn::http1::Builder::new();
        // The proxy's clock is virtual, and would not agree with a real date.
        builder.auto_date_header(false);
        connections.spawn(builder.serve_connection(TokioIo::new(stream), service));
    }
}

async fn answer(
    request: http::Request<Incoming>,
    script: Arc<Mutex<Script>>,
) -> Result<Response<Full<Bytes>>, &'static str> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.map_err(|_| "the request broke off")?.to_bytes();
    let (reply, gate) = {
        let mut script = script.lock();
        let (number, target) = (script.seen.len() + 1, head.uri.to_string());
        let seen = Seen { number, method: head.method, target, headers: head.headers, body };
        if seen.asks_about_index() {
            ((script.tell)(&seen), None)
        } else {
            let reply = (script.answer)(&seen);
            let gate = script.gates.pop_front_if(|gate| (gate.takes)(&seen));
            script.seen.push(seen);
            (reply, gate)
        }
    };
    if let Some(gate) = gate {
        gate.reached.add_permits(1);
        let _ = gate.released.acquire().await;
    }
    reply.0.map(|response| response.map(Full::new)).ok_or("hung up")
}
