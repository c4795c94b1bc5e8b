//! The counters in Prometheus's text format. They are read when scraped, so a hit looks up no label.
//! Every label's values come from a fixed list or from the settings.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::counters::{BOUNDS, Counters, Timed};
use super::report::{StatsReport, WatchState};
use crate::support::reason::Reason;

pub const METRICS_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

struct Scrape {
    stats: StatsReport,
    counters: Arc<Counters>,
}

impl fmt::Debug for Scrape {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        to.write_str("Scrape")
    }
}

/// A value for each label, or one with no label.
fn family<'a, T>(
    to: &mut DescriptorEncoder,
    (name, help, kind): (&str, &str, MetricType),
    label: &str,
    values: impl IntoIterator<Item = (&'a str, T)>,
    write: impl Fn(&mut MetricEncoder, T) -> fmt::Result,
) -> fmt::Result {
    let name = format!("rafaga_{name}");
    let mut family = to.encode_descriptor(&name, help, None, kind)?;
    values.into_iter().try_for_each(|(labelled, value)| match label {
        "" => write(&mut family, value),
        _ => write(&mut family.encode_family(&[(label, labelled)])?, value),
    })
}

fn counters<'a>(
    to: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    label: &str,
    values: impl IntoIterator<Item = (&'a str, f64)>,
) -> fmt::Result {
    family(to, (name, help, MetricType::Counter), label, values, |to, value| {
        to.encode_counter::<NoLabelSet, _, f64>(&value, None)
    })
}

fn gauges<'a>(
    to: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    label: &str,
    values: impl IntoIterator<Item = (&'a str, u64)>,
) -> fmt::Result {
    family(to, (name, help, MetricType::Gauge), label, values, |to, value| {
        to.encode_gauge(&(value as i64))
    })
}

impl Collector for Scrape {
    fn encode(&self, mut to: DescriptorEncoder) -> fmt::Result {
        let (to, stats) = (&mut to, &self.stats);
        let outcomes = [("hit", stats.hits), ("miss", stats.misses), ("bypass", stats.bypasses)];
        counters(
            to,
            "requests",
            "Requests answered.",
            "outcome",
            outcomes.map(|(name, count)| (name, count as f64)),
        )?;
        let searches =
            [("hit", stats.searches.hits as f64), ("miss", stats.searches.misses as f64)];
        counters(to, "searches", "Searches answered.", "outcome", searches)?;
        gauges(
            to,
            "shadow",
            "Whether hits are only counted, and not served.",
            "",
            [("", stats.shadow.into())],
        )?;
        let compared = [("", stats.audit.compared as f64)];
        counters(to, "audit_compared", "Hits compared with the backend's answer.", "", compared)?;
        let causes = [
            ("data_changed", stats.audit.data_changed),
            ("wrongly_shared", stats.audit.wrongly_shared),
        ];
        gauges(
            to,
            "audit_differed",
            "Compared hits that differed, as far as is known.",
            "cause",
            causes,
        )?;
        let tiers = || stats.tiers.iter().map(|(name, tier)| (*name, tier));
        let hits = tiers()
            .map(|(name, tier)| (name, tier.hits))
            .chain(stats.fleet.as_ref().map(|fleet| ("fleet", fleet.hits)));
        counters(
            to,
            "hits",
            "Requests answered from the cache.",
            "tier",
            hits.map(|(name, hits)| (name, hits as f64)),
        )?;
        let reasons =
            Reason::ALL.iter().map(|&reason| (reason.label(), self.counters.reason(reason) as f64));
        counters(
            to,
            "not_cached",
            "Requests not looked up, or whose answer was not stored.",
            "reason",
            reasons,
        )?;
        for (name, help, count) in [
            ("stale_hits", "Hits served past their lifetime.", stats.stale_hits as f64),
            ("collapsed", "Misses that shared another's fetch.", stats.collapsed as f64),
            ("backend_requests", "Requests sent to the backend.", stats.backend_requests as f64),
            (
                "backend_errors",
                "Requests to the backend that got no answer.",
                stats.backend_errors as f64,
            ),
            (
                "backend_saved_seconds",
                "Time that the backend would have spent on the hits.",
                stats.backend_seconds_saved,
            ),
            ("refreshes", "Fetches begun in the background.", stats.refreshes as f64),
            ("shed", "Requests turned away from a full queue.", stats.shed as f64),
            ("connections_shed", "Connections closed for memory.", stats.buffers.shed as f64),
            ("writes", "Writes through this node.", stats.writes.total as f64),
            (
                "writes_predicted",
                "Writes whose documents were read.",
                stats.writes.predicted as f64,
            ),
            (
                "spared_hits",
                "Hits on answers that have outlived a write.",
                stats.writes.spared_hits as f64,
            ),
            ("bursts", "Bursts detected.", stats.bursts as f64),
            (
                "access_log_dropped",
                "Lines lost because the access log was too slow.",
                stats.access_log_dropped as f64,
            ),
        ] {
            counters(to, name, help, "", [("", count)])?;
        }

        gauges(
            to,
            "entries",
            "Entries held.",
            "tier",
            tiers().map(|(name, tier)| (name, tier.entries)),
        )?;
        gauges(
            to,
            "memory_bytes",
            "Memory that entries take.",
            "tier",
            tiers().map(|(name, tier)| (name, tier.bytes)),
        )?;
        gauges(
            to,
            "memory_budget_bytes",
            "Memory that entries may take.",
            "",
            [("", stats.memory.budget)],
        )?;
        gauges(
            to,
            "buffer_bytes",
            "Memory that connections hold.",
            "",
            [("", stats.buffers.used)],
        )?;
        let upstreams = || stats.upstreams.iter();
        gauges(
            to,
            "upstream_up",
            "Whether the server is taken to be up.",
            "upstream",
            upstreams().map(|server| (&*server.url, server.up.into())),
        )?;
        gauges(
            to,
            "upstream_in_flight",
            "Requests that it has yet to answer.",
            "upstream",
            upstreams().map(|server| (&*server.url, server.in_flight as u64)),
        )?;
        if let Some(watch) = &stats.watch {
            for (name, help, count) in [
                ("watch_changes", "Changes that the watch has seen.", watch.changes),
                ("watch_extended_hits", "Hits past the tier's lifetime.", watch.extended_hits),
            ] {
                counters(to, name, help, "", [("", count as f64)])?;
            }
            let states = [
                ("quiet", WatchState::Quiet),
                ("restless", WatchState::Restless),
                ("failing", WatchState::Failing),
            ];
            let states = states.map(|(name, state)| (name, (watch.state == state).into()));
            gauges(to, "watch_state", "Whether the watch is in this state.", "state", states)?;
        }
        if let Some(fleet) = stats.fleet.as_ref().map(|fleet| &fleet.health) {
            counters(
                to,
                "fleet_errors",
                "Calls to Redis that failed.",
                "",
                [("", fleet.errors as f64)],
            )?;
            gauges(
                to,
                "fleet_connected",
                "Whether the fleet's log can be read and written.",
                "",
                [("", fleet.connected.into())],
            )?;
            gauges(
                to,
                "fleet_undelivered",
                "Purges and writes that have yet to reach Redis.",
                "",
                [("", fleet.undelivered as u64)],
            )?;
            gauges(
                to,
                "fleet_silent_nodes",
                "Other nodes whose purges and writes may be missing.",
                "",
                [("", fleet.silent.len() as u64)],
            )?;
        }

        let histogram = |to: &mut MetricEncoder, timed| {
            let (counts, sum) = self.counters.times(timed);
            let bounds = BOUNDS.iter().map(|&micros| micros as f64 / 1e6).chain([f64::INFINITY]);
            let buckets: Vec<_> = bounds.zip(counts).collect();
            to.encode_histogram::<NoLabelSet>(
                sum.as_secs_f64(),
                counts.iter().sum(),
                &buckets,
                None,
            )
        };
        let requests = (
            "request_duration_seconds",
            "Time from a request's head to its answer's.",
            MetricType::Histogram,
        );
        family(
            to,
            requests,
            "outcome",
            [("hit", Timed::Hit), ("miss", Timed::Miss), ("bypass", Timed::Bypass)],
            histogram,
        )?;
        let backend = (
            "backend_duration_seconds",
            "Time that the backend took to begin an answer.",
            MetricType::Histogram,
        );
        family(to, backend, "", [("", Timed::Backend)], histogram)
    }
}

pub fn render(stats: StatsReport, counters: Arc<Counters>) -> String {
    let (mut registry, mut open_metrics) = (Registry::default(), String::new());
    registry.register_collector(Box::new(Scrape { stats, counters }));
    // Writing to a string can't fail.
    let _ = text::encode_registry(&mut open_metrics, &registry);
    // The library writes OpenMetrics, which describes a counter without its `_total`. The
    // format that every scraper and promtool read needs it there too.
    let counters: Vec<_> = open_metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"))
        .collect();
    let mend = |line: &str| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
        ["#", kind, name, rest] if counters.contains(&name) => {
            format!("# {kind} {name}_total {rest}\n")
        }
        _ => format!("{line}\n"),
    };
    open_metrics.lines().map(mend).collect()
}
