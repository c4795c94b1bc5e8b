//! The `rafaga` process under test, and its counters.

use serde::Deserialize;

use crate::Result;
use crate::args::{Args, Mode, label};
use crate::link::Link;
use crate::support::Rafaga;

/// The unit of the times in `/proc`.
const TICKS_PER_SECOND: f64 = 100.0;

/// Killed on drop.
pub struct Proxy {
    pub link: Link,
    process: Rafaga,
}

#[derive(Deserialize)]
pub struct Stats {
    pub hits: u64,
    pub misses: u64,
    pub backend_requests: u64,
}

impl Proxy {
    pub fn start(backend: &Link, mode: Mode, args: &Args) -> Result<Self> {
        let mut flags = vec![
            format!("--engine={}", label(backend.name)),
            format!("--set=writes.action={}", label(mode)),
        ];
        if args.watch {
            let (name, value) = &backend.credential;
            flags.extend(["--watch".to_owned(), format!("--set=watch.headers={name}: {value}")]);
        }
        flags.extend(args.set.iter().map(|setting| format!("--set={setting}")));
        let flags: Vec<_> = flags.iter().map(String::as_str).collect();

        let check = Rafaga::run(&[&["check", "--upstream", &backend.url], &flags[..]].concat());
        if check.code != 0 {
            return Err(format!("the proxy refuses its settings: {}", check.stderr.trim()).into());
        }
        let process = Rafaga::serve(&backend.url, &flags);
        Ok(Self { link: backend.through(process.url()), process })
    }

    pub async fn stats(&self) -> Result<Stats> {
        let answer = self.process.admin("GET", "/stats").try_send().await?;
        Ok(serde_json::from_slice(&answer.body).map_err(|error| format!("/stats: {error}"))?)
    }

    /// User and system time.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let path = format!("/proc/{}/stat", self.process.pid());
        let stat = std::fs::read_to_string(&path).map_err(|error| format!("{path}: {error}"))?;
        let (_, fields) = stat.rsplit_once(") ").ok_or(format!("{path} names no process"))?;
        let ticks = fields.split(' ').skip(11).take(2).map(str::parse::<f64>);
        Ok(ticks.sum::<std::result::Result<f64, _>>()? / TICKS_PER_SECOND)
    }
}
