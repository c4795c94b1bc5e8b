//! `rafaga stats`.

use bytesize::ByteSize;
use serde_json::Value;

use super::Failure;
use super::client::{Client, plain};
use crate::cache::Tier;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    client: Client,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    args.client.call("/stats", None::<&()>, show)
}

fn show(stats: &Value) -> String {
    let count = |value: &Value| value.as_u64().unwrap_or(0);
    let size = |value: &Value| ByteSize(count(value)).to_string();
    let get = |name: &str| count(&stats[name]);
    let ratio = stats["hit_ratio"].as_f64().unwrap_or(0.0) * 100.0;
    let mut lines = vec![
        format!(
            "requests   {} ({} hits, {} misses, {} bypassed)",
            get("requests"),
            get("hits"),
            get("misses"),
            get("bypasses")
        ),
        format!("hit ratio  {ratio:.1}%"),
        format!(
            "backend    {} requests ({} refreshes, {} errors, {} shed)",
            get("backend_requests"),
            get("refreshes"),
            get("backend_errors"),
            get("shed")
        ),
        format!(
            "memory     {} of {}",
            size(&stats["memory"]["used"]),
            size(&stats["memory"]["budget"])
        ),
    ];
    lines.extend(health(stats));
    lines.push(format!("\n{:<8} {:>10} {:>11} {:>12}", "tier", "entries", "bytes", "hits"));
    lines.extend(Tier::ALL.map(Tier::label).map(|name| {
        let tier = &stats["tiers"][name];
        format!(
            "{name:<8} {:>10} {:>11} {:>12}",
            count(&tier["entries"]),
            size(&tier["bytes"]),
            count(&tier["hits"])
        )
    }));
    let reasons = stats["not_cached"].as_object().into_iter().flatten();
    let reasons: Vec<_> = reasons
        .map(|(reason, times)| format!("{} {times}", plain(&reason.as_str().into())))
        .collect();
    if !reasons.is_empty() {
        lines.push(format!("\nnot cached: {}", reasons.join(", ")));
    }
    if get("cookie_misses") > 0 {
        lines.push(format!("\n{} misses were on searches just asked for with other cookies; see normalize.ignore_cookies", get("cookie_misses")));
    }
    lines.join("\n") + "\n"
}

fn health(stats: &Value) -> impl Iterator<Item = String> {
    let upstreams = stats["upstreams"].as_array().into_iter().flatten().map(|upstream| {
        let state = if upstream["up"] == true { "up" } else { "down" };
        format!("upstream   {} is {state}", plain(&upstream["url"]))
    });
    let fleet = Some(&stats["fleet"]).filter(|fleet| fleet.is_object()).map(|fleet| {
        let state = if fleet["connected"] == true { "connected" } else { "cut off" };
        format!(
            "fleet      {state} ({} hits, {} errors, {} events undelivered)",
            fleet["hits"], fleet["errors"], fleet["undelivered"]
        )
    });
    upstreams.chain(fleet)
}
