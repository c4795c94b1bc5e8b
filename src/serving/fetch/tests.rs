//! Fetching by itself: a backend on a socket, and no listener.

use std::sync::Arc;

use bytes::Bytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::*;
use crate::config::Sources;
use crate::domain::validity::{AffectedScopes, Event};
use crate::serving::writes::{Invalidator, Probe};

async fn fetcher() -> (Arc<Fetcher>, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let flags = vec![("--upstream".into(), "upstream".into(), url)];
    let loaded = Sources { flags, ..Sources::default() }.load().unwrap();
    let (clock, memory) = (Clock::manual(Time::from_secs(1000)), Buffers::new(1 << 20));
    let telemetry = Arc::new(Telemetry::new(clock.clone()));
    let invalidator = Arc::new(Invalidator::new(None, None, clock.clone()));
    let backend = loaded.prepare().unwrap().backend;
    let forwarder = Arc::new(Forwarder::new(backend, memory.clone(), telemetry.clone()));
    let probe = Arc::new(Probe::new(http::HeaderMap::new(), forwarder.clone()));
    let uses = Uses {
        inquiry: Arc::new(Inquiry::new(probe, invalidator.ledger.clone(), clock.clone())),
        cache: Arc::new(Cache::new(&loaded.config.cache(), clock.now())),
        forwarder,
        credentials: Arc::new(Credentials::new(invalidator.clone(), clock.clone())),
        ledger: invalidator.ledger.clone(),
        shared_tier: None,
        telemetry,
        resident: memory,
        background: TaskTracker::new(),
        clock,
    };
    (Arc::new(Fetcher::new(loaded.config.fetch(), uses)), listener)
}

/// Runs `meanwhile` while the backend has the request. Gives what the fetch's waiter was told.
async fn fetch_with_waiter(meanwhile: impl FnOnce(&Fetcher)) -> (Outcome, bool) {
    let (fetcher, listener) = fetcher().await;
    let http = http::Request::get("/search?q=tea").body(Bytes::new()).unwrap();
    let request = CacheRequest::background(http, &fetcher.uses.forwarder.backend()).unwrap();
    let (key, about) = (request.lookup.key, request.describe());
    let roles = [(); 2].map(|()| fetcher.lock(&request, key, &about.subject, true));
    let [Role::Leader(leader), Role::Waiter(waiter)] = roles else { panic!("not one leader") };
    let request = Arc::new(request);
    let fetch = Fetch {
        request,
        about,
        key,
        old: None,
        keeps_conditions: false,
        may_use_fleet: false,
        asks_once: false,
    };
    drop(fetcher.spawn(fetch, Some(leader)));

    let (mut socket, _) = listener.accept().await.unwrap();
    assert!(socket.read(&mut [0; 4096]).await.unwrap() > 0);
    meanwhile(&fetcher);
    socket.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\n{}").await.unwrap();
    (waiter.outcome().await, fetcher.uses.cache.find(&key).is_some())
}

#[tokio::test]
async fn a_leader_s_answer_is_stored_and_given_to_its_waiter() {
    let told = fetch_with_waiter(|_| ()).await;
    assert!(matches!(told, (Outcome::Shared(_, Ok(())), true)));
}

#[tokio::test]
async fn an_answer_that_a_write_has_overtaken_is_not_stored() {
    let write = |fetcher: &Fetcher| {
        fetcher
            .uses
            .ledger
            .record(&Event::Change(AffectedScopes::Everything), fetcher.uses.clock.now());
    };
    let told = fetch_with_waiter(write).await;
    assert!(matches!(told, (Outcome::Shared(_, Err(Reason::Purged)), false)));
}
