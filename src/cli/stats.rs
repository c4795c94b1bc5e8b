//! `rafaga stats`.

use bytesize::ByteSize;
use serde_json::Value;

use super::Failure;
use super::client::{Client, plain};
use crate::domain::cache::Tier;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    client: Client,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    args.client.call("/stats", None::<&()>, show)
}

fn show(stats: &Value) -> String {
    let size = |value: &Value| ByteSize(count(value)).to_string();
    let get = |name: &str| count(&stats[name]);
    let ratio = stats["hit_ratio"].as_f64().unwrap_or(0.0) * 100.0;
    let mut lines = searches(stats);
    lines.extend([
        format!(
            "requests   {} ({} hits, {} misses, {} bypassed)",
            get("requests"),
            get("hits"),
            get("misses"),
            get("bypasses")
        ),
        format!("hit ratio  {ratio:.1}% of all that were looked up"),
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
    ]);
    lines.extend(writes(stats));
    lines.extend(watch(&stats["watch"]));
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
        lines.push(format!("\n{} misses were on searches just asked for with other cookies; see `rafaga advise`, and normalize.ignore_cookies", get("cookie_misses")));
    }
    lines.join("\n") + "\n"
}

fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

/// Nothing for a proxy of a release that does not count them.
fn searches(stats: &Value) -> Vec<String> {
    let (searches, audit) = (&stats["searches"], &stats["audit"]);
    let Some(ratio) = searches["hit_ratio"].as_f64() else { return Vec::new() };
    let (hits, misses) = (count(&searches["hits"]), count(&searches["misses"]));
    let mut lines =
        vec![format!("searches   {:.1}% hits ({hits} of {})", ratio * 100.0, hits + misses)];
    if stats["shadow"] == true {
        let saved = stats["backend_seconds_saved"].as_f64().unwrap_or(0.0);
        lines.push(format!(
            "shadow     no hit was served; they would have saved the backend {saved:.1} s"
        ));
    }
    if count(&audit["compared"]) > 0 {
        let mut line = format!(
            "compared   {} hits with the backend: {} differed",
            audit["compared"], audit["differed"]
        );
        let culprits: Vec<_> =
            audit["differs_by"].as_array().into_iter().flatten().map(plain).collect();
        if !culprits.is_empty() {
            line += &format!(
                ", {} of them by the {}; see `rafaga advise`",
                audit["wrongly_shared"],
                culprits.join(" and the ")
            );
        }
        if count(&audit["only_counts"]) + count(&audit["only_scores"]) > 0 {
            line += &format!(
                "; {} only in counts, and {} more only in scores",
                audit["only_counts"], audit["only_scores"]
            );
        }
        lines.push(line);
    }
    for last in audit["last"].as_array().into_iter().flatten().take(3) {
        let at =
            last["at"].as_str().map(|_| format!(", at {}", plain(&last["at"]))).unwrap_or_default();
        lines.push(format!(
            "differed   {}: its {}{at}",
            plain(&last["query"]),
            plain(&last["part"])
        ));
    }
    lines
}

/// Nothing for a proxy of a release that does not count them.
fn writes(stats: &Value) -> Vec<String> {
    let writes = &stats["writes"];
    if !writes.is_object() {
        return Vec::new();
    }
    vec![
        format!(
            "writes     {} ({} predicted, {} settling); writes.action is {}",
            count(&writes["total"]),
            count(&writes["predicted"]),
            count(&stats["writes_settling"]),
            plain(&writes["action"])
        ),
        format!(
            "spared     {} hits on answers that outlived a write",
            count(&writes["spared_hits"])
        ),
    ]
}

fn watch(watch: &Value) -> Vec<String> {
    let meaning = match watch["state"].as_str() {
        None => return Vec::new(),
        Some("starting") => ": the tiers' lifetimes apply until it has seen the index",
        Some("quiet") => ": while the index stands still, answers outlive their tier's lifetime",
        Some("restless") => ": the index never rests, so the tiers' lifetimes apply",
        Some("failing") => ": it can't tell if the index changed, so the tiers' lifetimes apply",
        Some(_) => "",
    };
    let mut lines = vec![
        format!("watch      {}{meaning}", plain(&watch["state"])),
        format!(
            "           {} looks, {} outside changes, {} hits past their tier's lifetime",
            count(&watch["looks"]),
            count(&watch["changes"]),
            count(&watch["extended_hits"])
        ),
    ];
    for (name, field) in [("last change", "last_change"), ("error", "error")] {
        if watch[field].is_string() {
            lines.push(format!("           {name}: {}", plain(&watch[field])));
        }
    }
    lines
}

fn health(stats: &Value) -> impl Iterator<Item = String> {
    let upstreams = stats["upstreams"].as_array().into_iter().flatten().map(|upstream| {
        let state = if upstream["up"] == true { "up" } else { "down" };
        format!("upstream   {} is {state}", plain(&upstream["url"]))
    });
    let fleet = Some(&stats["fleet"]).filter(|fleet| fleet.is_object()).map(|fleet| {
        let state = if fleet["connected"] == true { "connected" } else { "cut off" };
        let silent = fleet["silent"].as_array().into_iter().flatten();
        let notes = silent.map(|node| format!("the node {} is silent", plain(node)));
        let notes =
            fleet["trouble"].is_string().then(|| plain(&fleet["trouble"])).into_iter().chain(notes);
        let notes: String = notes.map(|note| format!("; {note}")).collect();
        format!(
            "fleet      {state} ({} hits, {} errors, {} events undelivered){notes}",
            fleet["hits"], fleet["errors"], fleet["undelivered"]
        )
    });
    upstreams.chain(fleet)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn writes_are_shown_with_what_they_spared() {
        let writes = json!({ "action": "predict", "total": 9, "predicted": 7, "spared_hits": 40 });
        let shown = show(&json!({ "writes": writes, "writes_settling": 2 }));
        let lines = "writes     9 (7 predicted, 2 settling); writes.action is predict\n\
                     spared     40 hits on answers that outlived a write\n";
        assert!(shown.contains(lines), "{shown}");
    }

    #[test]
    fn what_the_proxy_does_not_report_gets_no_line() {
        for stats in [json!({}), json!({ "watch": null, "writes_settling": 0 })] {
            let shown = show(&stats);
            assert!(!shown.contains("writes") && !shown.contains("watch"), "{shown}");
        }
    }

    #[test]
    fn a_watch_says_when_the_tiers_lifetimes_apply() {
        for state in ["starting", "quiet", "restless", "failing"] {
            let shown = show(&json!({ "watch": {
                "state": state, "looks": 60, "changes": 3, "extended_hits": 12,
                "last_change": "2026-01-02T03:04:05Z", "error": null,
            } }));
            assert!(shown.contains(&format!("watch      {state}: ")), "{shown}");
            assert_eq!(shown.contains("the tiers' lifetimes apply"), state != "quiet", "{shown}");
            assert!(shown.contains("60 looks, 3 outside changes, 12 hits past"), "{shown}");
            assert!(
                shown.contains("last change: 2026-01-02T03:04:05Z") && !shown.contains("error:")
            );
        }
    }

    #[test]
    fn the_error_of_a_watch_cannot_steer_the_terminal() {
        let shown = show(&json!({ "watch": { "state": "failing", "error": "401 \u{1b}[2J" } }));
        assert!(shown.contains("error: 401") && !shown.contains('\u{1b}'), "{shown:?}");
    }
}
