//! Three real proxies before one backend.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::{Answer, Backend, PATIENCE, Rafaga};

pub struct Nodes {
    pub backend: Backend,
    pub proxies: Vec<Rafaga>,
    args: Vec<String>,
}

/// How long it took until `holds`. These tests are of real processes, so their time is real.
pub async fn eventually(mut holds: impl AsyncFnMut() -> bool) -> Duration {
    let began = Instant::now();
    while !holds().await {
        assert!(began.elapsed() < PATIENCE, "the awaited state never came");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    began.elapsed()
}

pub async fn stats(proxy: &Rafaga) -> Value {
    proxy.admin("GET", "/stats").await.json()
}

pub async fn purge(proxy: &Rafaga, what: &str) -> Answer {
    proxy.admin("POST", "/purge").json(what).await
}

pub async fn await_connected(proxy: &Rafaga, connected: bool) {
    eventually(async || {
        let fleet = &stats(proxy).await["fleet"];
        fleet["connected"] == connected && (!connected || fleet["breaker_open"] == false)
    })
    .await;
}

impl Nodes {
    pub async fn start(url: &str, args: &[&str]) -> Self {
        // A busy test machine must not look like a slow Redis.
        let args =
            ["--fleet", url, "--set", "fleet.timeout=1s"].into_iter().chain(args.iter().copied());
        let mut nodes = Self {
            backend: Backend::start().await,
            proxies: Vec::new(),
            args: args.map(str::to_owned).collect(),
        };
        for _ in 0..3 {
            nodes.proxies.push(nodes.another(&[]).await);
        }
        nodes
    }

    pub async fn another(&self, args: &[&str]) -> Rafaga {
        let args: Vec<_> =
            self.args.iter().map(String::as_str).chain(args.iter().copied()).collect();
        let proxy = Rafaga::serve(&self.backend.url(), &args);
        eventually(async || proxy.admin("GET", "/readyz").await.status == 200).await;
        await_connected(&proxy, true).await;
        proxy
    }

    /// Has every node hold the answer.
    pub async fn warm(&self, target: &str) {
        for proxy in &self.proxies {
            proxy.get(target).await;
            proxy.get(target).await.assert_hit();
        }
    }

    /// Whether any of the backend's answers up to this number is still served.
    pub async fn serves_up_to(&self, target: &str, number: usize) -> bool {
        let mut numbers = Vec::new();
        for proxy in &self.proxies {
            numbers.push(proxy.get(target).await.assert_status(200).number());
        }
        numbers.iter().any(|&served| served <= number as u64)
    }
}
