//! `rafaga replay`.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::json;

use super::logs::Logs;
use super::{Failure, print, warn};
use crate::config::Config;
use crate::domain::engine::Planner;
use crate::offline::replay::{
    self, Advice, Capacity, Changes, Conditions, Mode, ModeOutcome, Outcome, Policy, Rate,
    TimeOfDay, Trace, TraceWriter,
};
use crate::support::units::size;

const SMALLEST_DEFAULT: u64 = 256 << 10;
const LARGEST_DEFAULT: u64 = 4 << 30;
const CHANGING: &str = "Comparing invalidate, predict, ignore and watch while the index changes";

#[derive(clap::Args)]
pub struct Args {
    /// Cache sizes in entries
    #[arg(long, value_name = "N,N", value_delimiter = ',', conflicts_with = "memory", value_parser = clap::value_parser!(u64).range(1..1 << 40))]
    entries: Vec<u64>,
    /// Cache sizes in memory [default: from 256KiB up to what the log could fill]
    #[arg(long, value_name = "SIZE,SIZE", value_delimiter = ',', value_parser = super::logs::memory)]
    memory: Vec<u64>,
    /// rafaga, thesis-lru, thesis-lfu, lru, lfu, fifo, random, climb, meta-lru, ccp, tinylfu,
    /// s3-fifo, arc, belady or infinite. NAME@10s gives one its own dynamic.ttl
    #[arg(long, value_name = "NAME,NAME", value_delimiter = ',', default_value = "rafaga,lru", value_parser = Policy::parse)]
    policy: Vec<Policy>,
    /// Requests at the start that pass through the cache and are not counted
    #[arg(long, value_name = "N|P%", default_value = "0", value_parser = WarmUp::parse)]
    warmup: WarmUp,
    /// Answers never expire, so that only the choice of what to keep is compared
    #[arg(long)]
    no_expiry: bool,
    /// The static part of thesis-lru and thesis-lfu; the thesis has 30% and 50%
    #[arg(long, value_name = "P%", default_value = "50%", value_parser = percent)]
    static_share: f64,
    /// The size of an answer where the log gives none
    #[arg(long, value_name = "SIZE", default_value = "4KiB", value_parser = size::parse)]
    answer_size: usize,
    /// Also score the burst detector against an off-line reference
    #[arg(long)]
    score_bursts: bool,
    /// Also compare a fleet of N machines, each of the given size, with plain hashing over them
    #[arg(long, value_name = "N,N", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..=1000))]
    shards: Vec<u16>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    /// Also write a report with curves, a burst timeline and a recommended size
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Writes to the index, evenly spaced, as in 2/min, 50/s or 1/10m
    #[arg(long, value_name = "N/TIME", conflicts_with = "no_expiry", value_parser = Rate::parse, help_heading = CHANGING)]
    writes: Option<Rate>,
    /// The share of cached searches that one write is assumed to touch
    #[arg(long, value_name = "P%", default_value = "1%", requires = "writes", value_parser = percent, help_heading = CHANGING)]
    touched: f64,
    /// A rebuild of the whole index at this time of each day, in UTC, as in 03:00
    #[arg(long, value_name = "HH:MM", conflicts_with = "no_expiry", value_parser = TimeOfDay::parse, help_heading = CHANGING)]
    rebuild: Option<TimeOfDay>,
    #[command(flatten)]
    logs: Logs,
}

#[derive(Clone, Copy)]
enum WarmUp {
    Requests(u64),
    Part(f64),
}

impl WarmUp {
    fn parse(text: &str) -> Result<Self, String> {
        match text.ends_with('%') {
            true => percent(text).map(Self::Part),
            false => text
                .parse()
                .map(Self::Requests)
                .map_err(|_| "write a number of requests, or a part such as 30%".into()),
        }
    }

    fn of(self, requests: u64) -> Result<u64, Failure> {
        let warm_up = match self {
            Self::Requests(count) => count,
            // 29% of 100 is a hair under 29 in binary.
            Self::Part(part) => (requests as f64 * part + 1e-6) as u64,
        };
        let too_long = || {
            Failure::Usage(format!(
                "--warmup leaves none of the log's {requests} requests to count"
            ))
        };
        (warm_up < requests).then_some(warm_up).ok_or_else(too_long)
    }
}

fn percent(text: &str) -> Result<f64, String> {
    let number = text
        .trim_end_matches('%')
        .parse::<f64>()
        .ok()
        .filter(|number| (0.0..=100.0).contains(number));
    number.map(|number| number / 100.0).ok_or_else(|| "write a percentage from 0% to 100%".into())
}

fn scratch_failure(error: std::io::Error) -> Failure {
    let folder = std::env::temp_dir();
    Failure::Other(format!(
        "cannot use a temporary file in {}: {error}; set TMPDIR",
        folder.display()
    ))
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let config = args.logs.config()?;
    args.logs.spare("--html", args.html.as_deref())?;
    let (planner, list) =
        (Planner::new(config.engine()), config.preload_list().map_err(Failure::Usage)?);
    let preloaded =
        list.iter().filter_map(|request| Some(planner.search(request)?.folded_key())).collect();
    let (trace, skipped) = read(args, &config)?;
    let conditions = Conditions {
        cache: config.cache(),
        stale: config.stale.clone(),
        refresh: config.refresh,
        preloaded,
        warm_up: args.warmup.of(trace.requests)?,
        expiry: !args.no_expiry,
        static_share: args.static_share,
        within: config.writes.within,
        longest: config.watch.longest,
        interval: config.watch.interval,
    };
    if conditions.warm_up == 0 && args.policy.iter().any(Policy::needs_warm_up) {
        warn(
            &"the thesis policies choose their static set from the warm-up; without --warmup they have none",
        );
    }
    let sizes = sizes(args, &trace);
    let outcomes = simulate(args, &conditions, &trace, &sizes)?;
    let fleets =
        args.shards.iter().flat_map(|&shards| sizes.iter().map(move |&size| (shards.into(), size)));
    let balances = fleets.map(|(shards, size)| conditions.balance(&trace, shards, size));
    let balances: Vec<_> = balances
        .collect::<Result<Vec<_>, _>>()
        .map_err(scratch_failure)?
        .into_iter()
        .flatten()
        .collect();
    let scoring = args
        .score_bursts
        .then(|| replay::score(&trace, &config.burst))
        .transpose()
        .map_err(scratch_failure)?;
    let changes = changes(args, &trace);
    // One row a mode is easiest to read, so without a size it is the proxy's own.
    let is_sized = !args.entries.is_empty() || !args.memory.is_empty();
    let mode_sizes = if is_sized { sizes } else { vec![Capacity::Memory(config.memory as u64)] };
    let modes = match &changes {
        Some(changes) => compare_modes(&conditions, &trace, changes, &mode_sizes)?,
        None => Vec::new(),
    };

    let summary = format!(
        "{} requests over {}, of which {} warm up; answers {}.",
        trace.requests,
        crate::support::units::span::show(Duration::from_secs(
            trace.last.since(trace.first).as_secs()
        )),
        conditions.warm_up,
        if conditions.expiry { "expire as the settings say" } else { "never expire" },
    );
    if let Some(path) = &args.html {
        let page = replay::html(&summary, &outcomes, &trace, conditions.expiry);
        std::fs::write(path, page)
            .map_err(|error| Failure::Other(format!("cannot write {}: {error}", path.display())))?;
    }
    let advice = Advice::of(&outcomes);
    if args.json {
        let report = json!({
            "results": outcomes,
            "log": { "requests": trace.requests, "skipped": skipped, "warmup": conditions.warm_up },
            "recommended": advice.map(|advice| json!({ "entries": advice.outcome.entries, "memory": advice.outcome.memory })),
            "changes": changes.map(|changes| json!({
                "touched": changes.writes.is_some().then_some(changes.touched),
                "writes": changes.writes.map(|rate| rate.text),
                "rebuild": changes.rebuild.map(|time| time.to_string()),
            })),
            "modes": modes,
            "fleet": balances,
            "burst_scores": scoring,
        });
        return print(&format!("{report:#}\n"));
    }
    let mut parts = vec![format!("{summary}\n"), replay::table(&outcomes, conditions.expiry)];
    parts.extend(conditions.expiry.then(|| format!("{}\n", replay::LEGEND)));
    parts.extend(advice.map(|advice| format!("{advice}\n")));
    parts.extend((!balances.is_empty()).then(|| replay::balance_table(&balances)));
    parts.extend(scoring.map(|scoring| scoring.to_string()));
    parts.extend(changes.map(|changes| replay::mode_table(&modes, &changes, &conditions)));
    print(&parts.join("\n"))
}

/// Also gives the number of lines that were skipped.
fn read(args: &Args, config: &Config) -> Result<(Trace, u64), Failure> {
    let watching = (!args.no_expiry || args.html.is_some()).then(|| config.burst.clone());
    let mut writer = TraceWriter::new(watching).map_err(scratch_failure)?;
    let usual = u32::try_from(args.answer_size).unwrap_or(u32::MAX);
    let summary = args.logs.read(config, Some("replay"), |request| {
        writer.add(request.time, request.key, request.bytes.unwrap_or(usual), || {
            request.text().to_string()
        });
    })?;
    if !summary.has_times && !args.no_expiry {
        warn(
            &"the log has no times, so requests are taken to be a second apart; consider --no-expiry",
        );
    }
    Ok((writer.finish().map_err(scratch_failure)?, summary.skipped))
}

fn sizes(args: &Args, trace: &Trace) -> Vec<Capacity> {
    let given = args.entries.iter().map(|&entries| Capacity::Entries(entries));
    let mut sizes: Vec<_> =
        given.chain(args.memory.iter().map(|&bytes| Capacity::Memory(bytes))).collect();
    if sizes.is_empty() {
        let fillable = trace.bytes + trace.requests * Capacity::Memory(0).weigh(0);
        let larger = |&size: &u64| (size < fillable.min(LARGEST_DEFAULT)).then_some(size * 4);
        sizes.extend(std::iter::successors(Some(SMALLEST_DEFAULT), larger).map(Capacity::Memory));
    }
    sizes.sort_unstable();
    sizes.dedup();
    sizes
}

fn simulate(
    args: &Args,
    conditions: &Conditions,
    trace: &Trace,
    sizes: &[Capacity],
) -> Result<Vec<Outcome>, Failure> {
    let runs: Vec<_> = sizes
        .iter()
        .flat_map(|&size| args.policy.iter().map(move |policy| (size, policy)))
        .collect();
    // It draws only on a terminal.
    let bar = indicatif::ProgressBar::new(runs.len() as u64)
        .with_finish(indicatif::ProgressFinish::AndClear);
    let outcomes =
        bar.wrap_iter(runs.into_iter()).map(|(size, policy)| conditions.run(trace, policy, size));
    outcomes.collect::<Result<_, _>>().map_err(scratch_failure)
}

/// `None` if the index stands still.
fn changes(args: &Args, trace: &Trace) -> Option<Changes> {
    (args.writes.is_some() || args.rebuild.is_some()).then(|| Changes {
        start: trace.first,
        writes: args.writes.clone(),
        touched: args.touched,
        rebuild: args.rebuild,
    })
}

fn compare_modes(
    conditions: &Conditions,
    trace: &Trace,
    changes: &Changes,
    sizes: &[Capacity],
) -> Result<Vec<ModeOutcome>, Failure> {
    let runs = sizes.iter().flat_map(|&size| Mode::ALL.map(|mode| (size, mode)));
    let outcomes = runs.map(|(size, mode)| conditions.run_mode(trace, changes, mode, size));
    outcomes.collect::<Result<_, _>>().map_err(scratch_failure)
}
