//! A fleet in a replay: how evenly its shards are loaded, with and without the proxies' own tiers.
//!
//! Both designs have N machines with the same room. Plain hashing gives all of it to a shard. Ours
//! gives half to a shard and half to a proxy, and a balancer sends each request to any proxy.

use std::io;
use std::time::Duration;

use serde::Serialize;

use super::baselines::{self, Kind};
use super::conditions::{Capacity, Conditions};
use super::outcome::Score;
use super::outcome::Simulated;
use super::serving::Serving;
use super::trace::Trace;

/// Nothing expires: this compares placement alone.
const FOREVER: [Duration; 3] = [Duration::MAX; 3];

#[derive(Serialize)]
pub struct Balance {
    pub design: &'static str,
    pub shards: usize,
    #[serde(skip)]
    capacity: Capacity,
    pub entries: Option<u64>,
    pub memory: Option<u64>,
    /// The mean load of a shard over the highest.
    pub load_efficiency: f64,
    pub hit_ratio: f64,
    pub shard_requests: u64,
}

impl Conditions {
    pub fn balance(
        &self,
        trace: &Trace,
        machines: usize,
        capacity: Capacity,
    ) -> io::Result<[Balance; 2]> {
        let half = capacity.halved();
        let settings = self.cache_settings(half, trace);
        let proxy =
            |_| Serving::new(self, &settings, FOREVER, None, half, trace, &mut Score::default());
        let run = |design, room, mut proxies: Vec<Serving>| {
            let shards =
                (0..machines).map(|_| baselines::build(Kind::Lru, self, FOREVER, room, trace));
            let mut shards = shards.collect::<io::Result<Vec<_>>>()?;
            let (mut balancer, mut unused) = (fastrand::Rng::with_seed(0), Score::default());
            let (mut loads, mut hits, mut seen) = (vec![0_u64; machines], 0_u64, 0);
            trace.each(u64::MAX, |visit| {
                let counts = u64::from(seen >= self.warm_up);
                seen += 1;
                let proxy = proxies.get_mut(balancer.usize(..machines));
                let served =
                    proxy.and_then(|proxy| proxy.request(&visit, &mut unused)).or_else(|| {
                        let shard = visit.key.short() as usize % machines;
                        loads[shard] += counts;
                        shards[shard].request(&visit, &mut unused)
                    });
                hits += counts * u64::from(served.is_some());
            })?;
            let (shard_requests, highest) =
                (loads.iter().sum(), loads.iter().copied().max().unwrap_or(0));
            Ok::<_, io::Error>(Balance {
                design,
                shards: machines,
                capacity,
                entries: capacity.entries(),
                memory: capacity.memory(),
                load_efficiency: if highest == 0 {
                    1.0
                } else {
                    shard_requests as f64 / (highest * machines as u64) as f64
                },
                hit_ratio: hits as f64 / (seen - self.warm_up) as f64,
                shard_requests,
            })
        };
        Ok([
            run("plain hashing", capacity, Vec::new())?,
            run("rafaga", half, (0..machines).map(proxy).collect())?,
        ])
    }
}

pub fn table(balances: &[Balance]) -> String {
    let headings =
        ["shards", "design", "size of each", "load efficiency %", "hit %", "shard requests"];
    let row = |balance: &Balance| {
        let percent = |ratio: f64| format!("{:.1}", 100.0 * ratio);
        vec![
            balance.shards.to_string(),
            balance.design.to_owned(),
            balance.capacity.to_string(),
            percent(balance.load_efficiency),
            percent(balance.hit_ratio),
            balance.shard_requests.to_string(),
        ]
    };
    super::table::aligned(&headings, balances.iter().map(row))
}
