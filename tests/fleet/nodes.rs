//! Three real proxies before one backend.

use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::{Answer, Backend, PATIENCE, Rafaga};

pub const TEA: &str = "/s?q=tea";
pub const STRICT: &[&str] = &["--set", "fleet.serve_when_cut_off=false"];

pub struct Nodes {
    pub backend: Backend,
    pub proxies: Vec<Rafaga>,
    url: String,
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

pub async fn trouble(proxy: &Rafaga) -> String {
    stats(proxy).await["fleet"]["trouble"].as_str().unwrap_or_default().to_owned()
}

pub async fn silent(proxy: &Rafaga) -> usize {
    stats(proxy).await["fleet"]["silent"].as_array().unwrap().len()
}

impl Nodes {
    pub async fn start(url: &str, args: &[&str]) -> Self {
        // A busy test machine must not look like a slow Redis.
        let args = ["--set", "fleet.timeout=1s"].into_iter().chain(args.iter().copied());
        let mut nodes = Self {
            backend: Backend::start().await,
            proxies: Vec::new(),
            url: url.to_owned(),
            args: args.map(str::to_owned).collect(),
        };
        for _ in 0..3 {
            nodes.proxies.push(nodes.another(&[]).await);
        }
        nodes
    }

    pub async fn another(&self, args: &[&str]) -> Rafaga {
        self.another_by(&self.url, args).await
    }

    /// One that may not be able to join.
    pub fn launch(&self, url: &str, args: &[&str]) -> Rafaga {
        let shared: Vec<_> = self.args.iter().map(String::as_str).collect();
        Rafaga::serve(&self.backend.url(), &[&["--fleet", url], &shared[..], args].concat())
    }

    /// One with its own way to Redis.
    pub async fn another_by(&self, url: &str, args: &[&str]) -> Rafaga {
        let proxy = self.launch(url, args);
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

    /// Waits until a purge is delivered, and has it and a new answer reach every node.
    pub async fn assert_sharing(&self) {
        let target = format!("/s?q={}", fastrand::u64(..));
        for proxy in &self.proxies {
            await_connected(proxy, true).await;
            eventually(async || proxy.get(&target).await.header("x-cache") == "HIT").await;
        }
        for teller in &self.proxies {
            let before = self.backend.count();
            let purged = purge(teller, &format!(r#"{{"target":"{target}"}}"#)).await;
            assert_eq!(purged.json()["fleet"], "delivered");
            eventually(async || !self.serves_up_to(&target, before).await).await;
        }
        eventually(async || {
            let target = format!("/s?q={}", fastrand::u64(..));
            self.proxies[0].get(&target).await;
            self.proxies[1].get(&target).await.header("cache-status").ends_with("detail=fleet")
        })
        .await;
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
