//! Load that checks every answer against its query, its credential and the last purge.

use std::fmt;
use std::net::SocketAddr;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};

use bytes::Bytes;
use http::{Request, Response};
use parking_lot::Mutex;
use serde_json::json;
use tokio::task::JoinSet;

use crate::Result;
use crate::backend::{self, Backend};
use crate::client::Client;
use crate::proxy::Proxy;

/// Neighbouring keys are one query, asked with each of these.
pub const CREDENTIALS: [&str; 4] =
    ["", "Bearer first-users-token", "Bearer second-users-token", "Bearer third-users-token"];
/// Queries of a group share a prefix, a term and a tag.
pub const GROUPS: usize = 8;
/// Keys from here on are for asking once.
pub const ONE_OFF: usize = 1 << 20;

#[derive(Default)]
pub struct Tally {
    pub right: usize,
    pub wrong: usize,
    pub failed: usize,
    /// Right answers from the cache, of which some are stale.
    pub hits: usize,
    pub stale: usize,
    example: Option<String>,
}

impl Tally {
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.right + self.wrong + self.failed) as f64
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        let Self { right, wrong, failed, hits, stale, example } = self;
        write!(to, "{right} right ({hits} hits, {stale} stale), {wrong} wrong, {failed} failed")?;
        example.iter().try_for_each(|example| write!(to, " [{example}]"))
    }
}

#[derive(Clone)]
pub struct Load {
    pub clients: usize,
    pub answer_size: usize,
    /// Makes each request a POST.
    pub body: Bytes,
    /// The start of the targets of a group.
    pub search: fn(usize) -> String,
    /// For each key, the oldest version that acknowledged changes allow.
    pub floors: Arc<[AtomicU64]>,
}

fn query(key: usize) -> usize {
    key / CREDENTIALS.len()
}

pub fn group(key: usize) -> usize {
    query(key) % GROUPS
}

impl Load {
    /// Keys below `keys` can be purged.
    pub fn new(keys: usize, answer_size: usize) -> Self {
        let floors = (0..keys).map(|_| AtomicU64::new(0)).collect();
        let search = |group| format!("/g{group}/_search?q=g{group}");
        Self { clients: 32, answer_size, body: Bytes::new(), search, floors }
    }

    pub fn target(&self, key: usize) -> String {
        format!("{}&k={}&bytes={}", (self.search)(group(key)), query(key), self.answer_size)
    }

    /// From now on, an answer for one of these keys is wrong if it is older than `version`.
    pub fn require(&self, version: u64, is_bound: impl Fn(usize) -> bool) {
        let bound = self.floors.iter().enumerate().filter(|(key, _)| is_bound(*key));
        bound.for_each(|(_, floor)| _ = floor.fetch_max(version, SeqCst));
    }

    /// Changes the data, and purges it by the kind of selector whose turn it is.
    pub async fn purge(&self, turn: usize, backend: &Backend, proxy: &Proxy) -> Result {
        let chosen = fastrand::usize(..self.floors.len());
        let name = format!("g{}", group(chosen));
        let (selector, class): (_, fn(usize) -> usize) = match turn % 5 {
            0 => (json!({ "term": name }), group),
            1 => (json!({ "tag": name }), group),
            2 => (json!({ "prefix": format!("/{name}/") }), group),
            3 => (json!({ "target": self.target(chosen) }), query),
            _ => (json!({ "all": true }), |_| 0),
        };
        let version = backend.change();
        proxy.post("/purge", selector.to_string()).await?;
        self.require(version, |key| class(key) == class(chosen));
        Ok(())
    }

    /// Asks for each key once.
    pub async fn sweep(&self, address: SocketAddr, keys: Range<usize>) -> Tally {
        let next = AtomicUsize::new(keys.start);
        let next = move || Some(next.fetch_add(1, SeqCst)).filter(|key| *key < keys.end);
        self.run(address, next).await
    }

    /// Asks for random keys below `keys` until `events` are over.
    pub async fn during(
        &self,
        address: SocketAddr,
        keys: usize,
        events: impl Future<Output = Result>,
    ) -> Result<Tally> {
        let over = Arc::new(AtomicBool::new(false));
        let seen = over.clone();
        let next = move || (!seen.load(SeqCst)).then(|| fastrand::usize(..keys));
        let (tally, outcome) = tokio::join!(self.run(address, next), async {
            let outcome = events.await;
            over.store(true, SeqCst);
            outcome
        });
        outcome.map(|()| tally)
    }

    async fn run(
        &self,
        address: SocketAddr,
        next: impl Fn() -> Option<usize> + Send + Sync + 'static,
    ) -> Tally {
        let (next, tally) = (Arc::new(next), Arc::new(Mutex::default()));
        let mut clients = JoinSet::new();
        for _ in 0..self.clients {
            let (load, next, tally) = (self.clone(), next.clone(), tally.clone());
            clients.spawn(async move {
                let mut client = Client::new(address);
                while let Some(key) = next() {
                    load.ask(&mut client, key, &tally).await;
                }
            });
        }
        clients.join_all().await;
        std::mem::take(&mut *tally.lock())
    }

    pub async fn ask(&self, client: &mut Client, key: usize, tally: &Mutex<Tally>) {
        let target = self.target(key);
        let credential = CREDENTIALS[key % CREDENTIALS.len()];
        let mut request = Request::get(&target);
        if !credential.is_empty() {
            request = request.header("authorization", credential);
        }
        // Read first: a purge acknowledged after the request left does not bind its answer.
        let floor = self.floors.get(key).map_or(0, |floor| floor.load(SeqCst));
        let answer = client.send(request, self.body.clone()).await;
        let mut tally = tally.lock();
        match answer {
            Ok(answer) if answer.status() == 200 => {
                let opening = backend::opening(&target, credential);
                let version = self.version_of(&answer, &opening);
                if version.is_some_and(|version| version >= floor) {
                    let says = |word| answer.headers().get("x-cache").is_some_and(|v| v == word);
                    tally.right += 1;
                    tally.hits += usize::from(says("HIT") || says("STALE"));
                    tally.stale += usize::from(says("STALE"));
                } else {
                    let (body, headers) = (answer.body(), answer.headers());
                    let start = body.slice(..body.len().min(120));
                    tally.wrong += 1;
                    tally.example = Some(format!("want {opening}{floor}: {start:?} {headers:?}"));
                }
            }
            failure => {
                let cause = failure.map_or_else(|e| e.to_string(), |a| a.status().to_string());
                tally.failed += 1;
                tally.example.get_or_insert(cause);
            }
        }
    }

    /// `None` unless every byte is what the backend would send.
    fn version_of(&self, answer: &Response<Bytes>, opening: &str) -> Option<u64> {
        let text = str::from_utf8(answer.body()).ok()?;
        let version = text.strip_prefix(opening)?.split_once(',')?.0.parse().ok()?;
        (text == backend::answer(opening, version, self.answer_size)).then_some(version)
    }
}
