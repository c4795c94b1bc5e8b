//! The preload list: reading it, and fetching its requests into the static tier.
//!
//! Format 1 has one request a line, as a target or a JSON object. Blank lines and lines that start
//! with `#` are skipped; `# rafaga preload N` names the format, and a list without it is format 1.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use http::header::CONTENT_TYPE;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tokio::task::JoinSet;

use super::fetch::{Ask, Fetch, Fetched};
use super::flights::Seat;
use super::upkeep::background;
use super::{Proxy, Setup};
use crate::cache::{Standing, State};

pub const PRELOAD_HEADING: &str = "# rafaga preload ";
pub const PRELOAD_FORMAT: u32 = 1;
/// What clients escape by themselves, though people write it bare.
const NEVER_BARE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');
/// Pauses before trying again the requests that found the backend down.
const RETRIES: [u64; 6] = [1, 2, 5, 10, 30, 60];

/// A request as a preload list and `POST /explain` spell it.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Described {
    /// GET, or POST if there is a body.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub method: Option<String>,
    pub target: String,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    /// A string is sent as its text, and any other value as its JSON.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub body: Option<Box<RawValue>>,
}

/// The path and query of a target or a whole URL, escaped as a client would send it.
pub fn target_of(text: &str) -> Result<String, String> {
    let after_scheme = text.strip_prefix("http://").or_else(|| text.strip_prefix("https://"));
    let target = after_scheme.map_or(text, |rest| rest.find('/').map_or("/", |at| &rest[at..]));
    match target.starts_with('/') {
        true => Ok(utf8_percent_encode(target, NEVER_BARE).to_string()),
        false => Err("a target starts with a slash, as in /search?q=tea".into()),
    }
}

impl Described {
    pub fn into_request(self) -> Result<Request<Bytes>, String> {
        let body = self
            .body
            .map(|body| serde_json::from_str(body.get()).unwrap_or_else(|_| body.get().to_owned()));
        let method =
            self.method.unwrap_or_else(|| if body.is_some() { "POST" } else { "GET" }.into());
        let mut builder =
            Request::builder().method(&*method.to_ascii_uppercase()).uri(target_of(&self.target)?);
        for (name, value) in self.headers {
            builder = builder.header(name, value);
        }
        let is_typed =
            builder.headers_ref().is_some_and(|headers| headers.contains_key(CONTENT_TYPE));
        if body.is_some() && !is_typed {
            builder = builder.header(CONTENT_TYPE, "application/json");
        }
        let mut request = builder
            .body(Bytes::from(body.unwrap_or_default()))
            .map_err(|error| error.to_string())?;
        super::headers::strip_hop_by_hop(request.headers_mut());
        Ok(request)
    }
}

#[derive(Clone, Copy)]
struct LineNumber(usize);

fn line_of(request: &Request<Bytes>) -> usize {
    request.extensions().get::<LineNumber>().map_or(0, |line| line.0)
}

/// No error quotes its line, which may hold a credential.
pub fn read(path: &Path) -> Result<Vec<Request<Bytes>>, String> {
    let text = crate::text::read(path)?;
    let requests = (1..).zip(text.lines()).filter_map(|(number, line)| {
        let numbered = |mut request: Request<Bytes>| {
            request.extensions_mut().insert(LineNumber(number));
            request
        };
        parse(line.trim())
            .map(|request| request.map(numbered))
            .map_err(|cause| format!("{}:{number}: {cause}", path.display()))
            .transpose()
    });
    requests.collect()
}

fn parse(line: &str) -> Result<Option<Request<Bytes>>, String> {
    if let Some(format) =
        line.strip_prefix(PRELOAD_HEADING).and_then(|rest| rest.parse::<u32>().ok())
        && format > PRELOAD_FORMAT
    {
        return Err(format!("format {format} needs a newer rafaga"));
    }
    let described = match line.chars().next() {
        None | Some('#') => return Ok(None),
        Some('{') => serde_json::from_str(line).map_err(|error| {
            format!(
                "not a JSON object with method, target, headers and body (column {})",
                error.column()
            )
        })?,
        Some(_) => Described { target: line.to_owned(), ..Described::default() },
    };
    described.into_request().map(Some)
}

impl Setup {
    pub fn preload_warning(&self) -> Option<String> {
        let mut skipped = self.preload.iter().filter(|own| self.planner.search(own).is_none());
        let (first, others) = (line_of(skipped.next()?), skipped.count());
        Some(format!(
            "static.preload: line {first} and {others} more are not cacheable searches; \
             `rafaga explain` says why"
        ))
    }
}

impl Proxy {
    pub fn start_preloading(self: &Arc<Self>) {
        let setup = self.setup();
        let asks: Vec<_> =
            setup.preload.iter().filter_map(|own| background(own.clone(), &setup)).collect();
        setup.preload_warning().inspect(|warning| tracing::warn!("{warning}"));
        self.cache.set_preloaded(asks.iter().map(|ask| ask.lookup.key), self.clock.now());
        let preloading = self.clone().preload(asks.into_iter().map(Arc::new).collect(), setup);
        tokio::spawn(self.stopping.clone().run_until_cancelled_owned(preloading));
    }

    async fn preload(self: Arc<Self>, mut asks: Vec<Arc<Ask>>, setup: Arc<Setup>) {
        if let Some(fleet) = &self.fleet {
            // Reading the fleet's log for the first time outdates whatever was fetched before.
            fleet.catch_up().await;
        }
        let requests = asks.len();
        let mut pauses = RETRIES.map(Duration::from_secs).into_iter();
        loop {
            asks = self.fetch_all(asks, setup.settings.refresh.concurrency).await;
            self.preloaded.store(true, Relaxed);
            if asks.is_empty() {
                break;
            }
            tracing::warn!(
                failed = asks.len(),
                requests,
                "the backend did not answer all preloads"
            );
            let Some(pause) = pauses.next() else { return };
            tokio::time::sleep(pause).await;
            if !Arc::ptr_eq(&setup, &self.setup()) {
                // A reload has begun its own round.
                return;
            }
        }
        if requests > 0 {
            tracing::info!(requests, "preloaded");
        }
    }

    /// Returns those that were not answered. A run of failures ends the round early.
    async fn fetch_all(self: &Arc<Self>, asks: Vec<Arc<Ask>>, concurrency: usize) -> Vec<Arc<Ask>> {
        let mut waiting = asks.into_iter();
        let mut running = JoinSet::new();
        let (mut failed, mut failures_in_a_row) = (Vec::new(), 0);
        loop {
            while running.len() < concurrency && failures_in_a_row < concurrency {
                let Some(ask) = waiting.next() else { break };
                running.spawn(self.clone().preload_one(ask));
            }
            match running.join_next().await {
                Some(Ok(Err(ask))) => {
                    failed.push(ask);
                    failures_in_a_row += 1;
                }
                Some(_) => failures_in_a_row = 0,
                None => return waiting.chain(failed).collect(),
            }
        }
    }

    async fn preload_one(self: Arc<Self>, ask: Arc<Ask>) -> Result<(), Arc<Ask>> {
        let (key, now) = (ask.lookup.key, self.clock.now());
        let is_fresh = self.cache.find(&key).is_some_and(|entry| {
            self.ledger.review(&entry, now) == Standing::Good && entry.state(now) == State::Fresh
        });
        let seat = (!is_fresh).then(|| self.flights.board(key, self.ledger.stamp(), |_| false));
        let Some(Seat::Lead(lead)) = seat else { return Ok(()) };
        let fetch = Fetch {
            ask: ask.clone(),
            about: ask.describe(),
            key,
            old: None,
            as_it_is: false,
            takes_shared: ask.lookup.credential.is_none(),
            lead: Some(lead),
        };
        match self.fetch(fetch).await {
            Fetched::Failed(_) | Fetched::Passed { was_error: true, .. } => Err(ask),
            Fetched::Passed { response, reason, .. } => {
                tracing::warn!(
                    line = line_of(&ask.request),
                    status = response.status().as_u16(),
                    "a preload was not stored: {}",
                    reason.meaning()
                );
                Ok(())
            }
            Fetched::Whole { .. } | Fetched::Shared(_) => Ok(()),
        }
    }
}
