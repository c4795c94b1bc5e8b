//! A proxy in this process, before a scripted backend, on a clock that the test moves.

#![allow(dead_code, reason = "each test binary uses its own part of this")]

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use rafaga::unstable::parsers::Event;
use rafaga::unstable::{Clock, Node, Sources};
use serde_json::Value;
use tempfile::TempDir;

use super::backend::Backend;
use super::client::{Answer, Call};
use super::until;

pub struct Site {
    pub backend: Arc<Backend>,
    pub server: Node,
    pub clock: Clock,
    pub folder: Arc<TempDir>,
}

impl Site {
    pub async fn start() -> Self {
        Self::with("").await
    }

    pub async fn with(settings: &str) -> Self {
        Self::with_files(settings, &[]).await
    }

    /// The files are written beside the settings file, so relative paths name them.
    pub async fn with_files(settings: &str, files: &[(&str, &str)]) -> Self {
        let folder = Arc::new(TempDir::new().unwrap());
        files
            .iter()
            .for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        let clock = Clock::manual(SystemTime::now().into());
        Self::assemble(settings, Arc::new(Backend::start().await), clock, folder).await
    }

    /// Another proxy with the same backend, clock and folder.
    pub async fn beside(&self, settings: &str) -> Self {
        Self::assemble(settings, self.backend.clone(), self.clock.clone(), self.folder.clone())
            .await
    }

    /// The backend is the upstream, unless the settings have `urls`.
    pub async fn assemble(
        settings: &str,
        backend: Arc<Backend>,
        clock: Clock,
        folder: Arc<TempDir>,
    ) -> Self {
        let file = folder.path().join("rafaga.toml");
        std::fs::write(&file, settings).unwrap();
        let mut flags = vec![("listen", "0".to_owned()), ("admin", "0".to_owned())];
        flags.extend((!settings.contains("urls")).then(|| ("upstream", backend.url())));
        let flags = flags.into_iter().map(|(key, value)| (key.to_owned(), key.to_owned(), value));
        let sources = Sources { file: Some(file), variables: Vec::new(), flags: flags.collect() };
        let server =
            Node::start(sources.clone(), &sources.load().unwrap(), clock.clone()).await.unwrap();
        until(|| server.services.unready().is_none()).await;
        Self { backend, server, clock, folder }
    }

    /// Shuts down in good order, stays down for some seconds, and starts with these settings.
    pub async fn restart(self, down: u64, settings: &str) -> Self {
        let Self { backend, server, clock, folder } = self;
        let gone = Arc::downgrade(&server.services.invalidator);
        server.shut_down().await;
        until(|| gone.strong_count() == 0).await;
        clock.advance(Duration::from_secs(down));
        Self::assemble(settings, backend, clock, folder).await
    }

    /// As [`Self::restart`], but with writes under way, and with a copy of the folder `state`. After
    /// a crash, that is as it was before the shutdown.
    pub async fn interrupt(self, is_crash: bool, meanwhile: impl FnOnce(), settings: &str) -> Self {
        let (next, state) = (TempDir::new().unwrap(), self.path("state"));
        let copy = || {
            std::fs::create_dir(next.path().join("state")).unwrap();
            for file in std::fs::read_dir(&state).unwrap().map(Result::unwrap) {
                std::fs::copy(file.path(), next.path().join("state").join(file.file_name()))
                    .unwrap();
            }
        };
        is_crash.then(copy);
        self.server.shut_down().await;
        (!is_crash).then(copy);
        meanwhile();
        Self::assemble(settings, self.backend, self.clock, Arc::new(next)).await
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn address(&self) -> SocketAddr {
        self.server.address
    }

    pub fn call(&self, method: &str, target: &str) -> Call {
        Call::new(self.address(), method, target)
    }

    pub fn get(&self, target: &str) -> Call {
        self.call("GET", target)
    }

    pub fn post(&self, target: &str, json: &str) -> Call {
        self.call("POST", target).json(json)
    }

    pub fn admin(&self, method: &str, target: &str) -> Call {
        Call::new(self.server.admin_address, method, target)
    }

    pub async fn stats(&self) -> Value {
        self.admin("GET", "/stats").await.json()
    }

    /// The number of entries that went.
    pub async fn purge(&self, what: &str) -> u64 {
        self.admin("POST", "/purge").json(what).await.assert_status(200).json()["purged"]
            .as_u64()
            .unwrap()
    }

    pub async fn reload(&self, settings: &str) -> Answer {
        std::fs::write(self.path("rafaga.toml"), settings).unwrap();
        self.admin("POST", "/reload").await
    }

    /// Moves the clock a second at a time, letting each refresh that falls due finish.
    pub async fn pass(&self, seconds: u64) {
        for _ in 0..seconds {
            self.leap(1).await;
        }
    }

    /// Moves the clock in one step, and ticks once.
    pub async fn leap(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
        self.server.services.watch.poll().await;
        self.server.services.sweeper.review_all();
        self.server.services.refresher.tick();
        self.server.services.cooler.turn().await;
        self.settled().await;
    }

    /// The events that would put the writes that are settling in force again.
    pub fn holds(&self) -> Vec<Event> {
        let now = self.clock.now();
        self.server.services.invalidator.ledger.state(now).holds(now)
    }

    /// Waits until no fetch or write is under way.
    pub async fn settled(&self) {
        until(|| self.server.services.background.is_empty()).await;
    }

    /// Waits until this many requests are waiting for another's fetch.
    pub async fn waiting(&self, requests: usize) {
        until(|| self.server.services.reporter.stats().waiting == requests).await;
    }

    /// Puts a target in the burst tier.
    pub async fn make_burst(&self, call: impl Fn() -> Call) {
        self.pass(11).await;
        for _ in 0..25 {
            call().await;
        }
        self.pass(1).await;
        call().await.assert_hit().assert_detail("burst");
    }
}
