//! Fetching the preload list into the static tier.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use tokio::task::JoinSet;

use crate::adapters::fleet::Fleet;
use crate::adapters::forward::Backend;
use crate::domain::cache::Cache;
use crate::domain::preload_list;
use crate::domain::validity::Ledger;
use crate::serving::fetch::{CacheRequest, Fetch, Fetched, Fetcher, Role};
use crate::support::time::Clock;

/// Seconds before trying again the requests that found the backend down.
const RETRIES: [u64; 6] = [1, 2, 5, 10, 30, 60];

type Requests = Vec<Arc<CacheRequest>>;

pub struct Preloader {
    cache: Arc<Cache>,
    fetcher: Arc<Fetcher>,
    ledger: Arc<Ledger>,
    fleet: Option<Arc<Fleet>>,
    clock: Clock,
    /// How many lists it has been given. Only the last goes on.
    lists: AtomicU64,
    /// The first list has been tried once.
    is_ready: AtomicBool,
}

impl Preloader {
    pub fn new(
        cache: Arc<Cache>,
        fetcher: Arc<Fetcher>,
        ledger: Arc<Ledger>,
        fleet: Option<Arc<Fleet>>,
        clock: Clock,
    ) -> Self {
        Self { cache, fetcher, ledger, fleet, clock, lists: 0.into(), is_ready: false.into() }
    }

    pub fn is_ready(&self) -> bool {
        self.is_ready.load(Relaxed)
    }

    /// Makes the list's keys static at once. The future fetches them.
    pub fn preload(
        self: &Arc<Self>,
        list: Vec<Request<Bytes>>,
        backend: &Arc<Backend>,
        concurrency: usize,
    ) -> impl Future<Output = ()> + use<> {
        if let Some(warning) = preload_list::warning(&list, backend.planner()) {
            tracing::warn!("{warning}");
        }
        self.is_ready.fetch_or(list.is_empty(), Relaxed);
        let searches = list.into_iter().filter_map(|http| CacheRequest::background(http, backend));
        let requests: Requests = searches.map(Arc::new).collect();
        self.cache
            .set_preloaded(requests.iter().map(|request| request.lookup.key), self.clock.now());
        let number = self.lists.fetch_add(1, Relaxed) + 1;
        self.clone().fetch_with_retries(requests, concurrency, number)
    }

    async fn fetch_with_retries(
        self: Arc<Self>,
        mut left: Requests,
        concurrency: usize,
        list: u64,
    ) {
        if let Some(fleet) = &self.fleet {
            // Reading the fleet's log for the first time invalidates whatever was fetched before.
            fleet.catch_up().await;
        }
        let requests = left.len();
        let mut pauses = RETRIES.map(Duration::from_secs).into_iter();
        loop {
            left = self.fetch_all(left, concurrency, list).await;
            if !self.is_last(list) {
                return;
            }
            self.is_ready.store(true, Relaxed);
            if left.is_empty() {
                break;
            }
            tracing::warn!(
                failed = left.len(),
                requests,
                "the backend did not answer all preloads"
            );
            let Some(pause) = pauses.next() else { return };
            tokio::time::sleep(pause).await;
        }
        if requests > 0 {
            tracing::info!(requests, "preloaded");
        }
    }

    fn is_last(&self, list: u64) -> bool {
        self.lists.load(Relaxed) == list
    }

    /// Returns those that were not answered. A run of failures, or a new list, ends the round early.
    async fn fetch_all(
        self: &Arc<Self>,
        requests: Requests,
        concurrency: usize,
        list: u64,
    ) -> Requests {
        let mut waiting = requests.into_iter();
        let mut running = JoinSet::new();
        let (mut failed, mut failures_in_a_row) = (Vec::new(), 0);
        loop {
            while running.len() < concurrency
                && failures_in_a_row < concurrency
                && self.is_last(list)
            {
                let Some(request) = waiting.next() else { break };
                running.spawn(self.clone().fetch_one(request));
            }
            match running.join_next().await {
                Some(Ok(Err(request))) => {
                    failed.push(request);
                    failures_in_a_row += 1;
                }
                Some(_) => failures_in_a_row = 0,
                None => return waiting.chain(failed).collect(),
            }
        }
    }

    async fn fetch_one(
        self: Arc<Self>,
        request: Arc<CacheRequest>,
    ) -> Result<(), Arc<CacheRequest>> {
        let (key, now) = (request.lookup.key, self.clock.now());
        let is_fresh =
            self.cache.find(&key).is_some_and(|entry| self.ledger.validity(&entry, now).is_fresh());
        if is_fresh {
            return Ok(());
        }
        let about = request.describe();
        let Role::Leader(leader) = self.fetcher.lock(&request, key, &about.subject, true) else {
            return Ok(());
        };
        let fetch = Fetch {
            request: request.clone(),
            about,
            key,
            old: None,
            keeps_conditions: false,
            may_use_fleet: request.lookup.credential.is_none(),
            asks_once: false,
        };
        match self.fetcher.fetch(fetch, Some(leader)).await {
            Fetched::Failed(_) | Fetched::Uncacheable { was_error: true, .. } => Err(request),
            Fetched::Uncacheable { response, reason, .. } => {
                tracing::warn!(
                    line = preload_list::line_of(&request.http),
                    status = response.status().as_u16(),
                    "a preload was not stored: {}",
                    reason.meaning()
                );
                Ok(())
            }
            Fetched::Cacheable { .. } | Fetched::FromFleet(_) => Ok(()),
        }
    }
}
