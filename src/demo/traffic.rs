//! Sends the planned searches and writes to the proxy as their time comes.

use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use reqwest::{Client, RequestBuilder};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior};
use tokio_util::sync::CancellationToken;

use super::backend::WRITE_PATH;
use super::news::News;
use super::plan::{Plan, TICK};

const MAX_IN_FLIGHT: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(10);

/// Adds bursts to the traffic on demand.
#[derive(Clone)]
pub struct BurstTrigger(Weak<Mutex<Plan>>);

impl BurstTrigger {
    /// Starts a burst on a new query, and gives that query.
    ///
    /// `None` if too many bursts are under way, or if the traffic has stopped.
    pub fn start(&self) -> Option<String> {
        self.0.upgrade()?.lock().start_burst()
    }
}

pub fn client() -> reqwest::Result<Client> {
    Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .timeout(TIMEOUT)
        .pool_max_idle_per_host(MAX_IN_FLIGHT)
        .user_agent("rafaga-demo")
        .build()
}

pub fn prepare(
    client: Client,
    proxy: SocketAddr,
    plan: Plan,
    stop: CancellationToken,
) -> (impl Future<Output = ()> + Send + 'static, BurstTrigger) {
    let plan = Arc::new(Mutex::new(plan));
    let trigger = BurstTrigger(Arc::downgrade(&plan));
    let traffic = async move {
        stop.run_until_cancelled(follow(&plan, &client, reachable(proxy))).await;
    };
    (traffic, trigger)
}

/// A listener on every interface has an address that not every system can connect to.
fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => std::net::Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => std::net::Ipv6Addr::LOCALHOST.into(),
        });
    }
    address
}

/// What can't be sent on time is dropped, since catching up later would look like a burst.
async fn follow(plan: &Mutex<Plan>, client: &Client, proxy: SocketAddr) {
    let start = Instant::now();
    let mut ticks = tokio::time::interval_at(start, TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let mut in_flight = JoinSet::new();
    let mut news = News::default();
    loop {
        let now = (ticks.tick().await - start).as_millis() / TICK.as_millis();
        while in_flight.try_join_next().is_some() {}
        let url = |target: &str| format!("http://{proxy}{target}");
        let mut plan = plan.lock();
        let searches = plan.advance(now as u64).into_iter().map(|target| client.get(url(&target)));
        let story = news.advance(now as u64, &plan);
        let write = story.map(|story| client.post(url(WRITE_PATH)).json(&story));
        for request in write.into_iter().chain(searches).take(MAX_IN_FLIGHT - in_flight.len()) {
            in_flight.spawn(send(request));
        }
    }
}

async fn send(request: RequestBuilder) {
    // Reading the body frees the connection for the next request.
    let exchange = async { request.send().await?.error_for_status()?.bytes().await };
    if let Err(error) = exchange.await {
        tracing::debug!(%error, "a demo request failed");
    }
}
