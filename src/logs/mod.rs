//! Logs as people have them, read as one stream of searches in order of time.
//!
//! Memory is bounded whatever the length of a log. No message quotes a line or a value from it,
//! since either may hold a credential.

mod flags;
mod formats;
mod input;
mod keying;
mod lines;
mod options;
mod order;
mod preload;
mod record;
mod search;
mod skip;
mod source;
mod template;
mod term_sizes;
mod values;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::path::PathBuf;

use indicatif::ProgressBar;
use serde::Serialize;

pub use formats::format::Format;
pub use options::{LogError, Options};
pub use preload::Unfit;
pub use record::Role;
pub use search::Request;
pub use term_sizes::read as read_term_sizes;
pub use values::date::{DateOrder, TimeUnit};

use crate::engine;
use crate::time::Time;
use keying::Keying;
use skip::Skips;
use source::Source;

/// Sizes that never pass this are more likely page sizes or counts of results.
const FEW_BYTES: u32 = 200;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub requests: u64,
    /// Blank lines, headers and titles are not counted.
    pub skipped: u64,
    pub skipped_by_cause: BTreeMap<&'static str, u64>,
    /// Otherwise the times are made up, a second apart.
    pub has_times: bool,
    /// Some lines had a bare query, and no template said what request it stands for.
    #[serde(skip)]
    pub guessed_target: bool,
    /// What was skipped or assumed, for the user to see.
    #[serde(skip)]
    pub notes: Vec<String>,
}

/// Merges the logs by time. Logs without times follow each other in the order given.
pub fn read(
    paths: &[PathBuf],
    options: &Options,
    settings: engine::Settings,
    progress: &ProgressBar,
    mut each: impl FnMut(&Request),
) -> Result<Summary, LogError> {
    if paths.iter().filter(|path| input::is_standard(path)).count() > 1 {
        return Err(LogError::Usage("standard input (-) can be read only once".into()));
    }
    let mut keying = Keying::new(settings, options)?;
    let (mut sources, mut spent) = (Vec::new(), Vec::new());
    for path in paths {
        let mut source = Source::open(path, paths, options, progress)?;
        match source.next(&mut keying)? {
            Some(first) => sources.push((Some(first), source)),
            None => spent.push(source),
        }
    }
    let mut summary = Summary { has_times: have_times(&sources)?, ..Summary::default() };
    if summary.has_times {
        // Rotation can split a second between two files, and the older must then go first.
        sources.sort_by_key(|(first, source)| (time_of(first), source.name().to_owned()));
    }

    let mut largest = None;
    let places = sources.iter().enumerate();
    let mut due: BinaryHeap<_> =
        places.map(|(place, (first, _))| Reverse((time_of(first), place))).collect();
    while let Some(Reverse((_, place))) = due.pop() {
        let (head, source) = &mut sources[place];
        while let Some(mut request) = head.take() {
            if due.peek().is_some_and(|Reverse(other)| *other < (request.time, place)) {
                due.push(Reverse((request.time, place)));
                *head = Some(request);
                break;
            }
            if !summary.has_times {
                request.time = Time::from_secs(summary.requests);
            }
            largest = largest.max(request.bytes);
            summary.requests += 1;
            each(&request);
            *head = source.next(&mut keying)?;
        }
    }

    summary.guessed_target = keying.guessed_target();
    spent.extend(sources.into_iter().map(|(_, source)| source));
    let mut summary = conclude(summary, &spent)?;
    summary.notes.extend(largest.filter(|bytes| *bytes <= FEW_BYTES).map(|bytes| {
        format!("no answer has over {bytes} bytes; if those are counts of results, add --field bytes=none")
    }));
    let no_log = |used: fn(&Source) -> bool| !spent.iter().any(used);
    let idle = [
        (
            options.time_unit.is_some() && no_log(|log| log.used_unit),
            "--time-unit",
            "no time is a number",
        ),
        (
            options.date_order.is_some() && no_log(|log| log.used_order),
            "--date-order",
            "no date is like 01/02/2024",
        ),
        (
            options.target_template.is_some() && !keying.used_template,
            "--target-template",
            "no line has a bare query",
        ),
    ];
    let idle = idle.iter().filter(|(is_idle, ..)| *is_idle);
    summary.notes.extend(idle.map(|(_, flag, why)| format!("{flag} had no effect: {why}")));
    Ok(summary)
}

fn time_of(request: &Option<Request>) -> Time {
    request.as_ref().map_or(Time(0), |request| request.time)
}

fn have_times(sources: &[(Option<Request>, Source)]) -> Result<bool, LogError> {
    let find = |timed| sources.iter().find(|(_, source)| source.has_times() == timed);
    match (find(true), find(false)) {
        (Some((_, timed)), Some((_, untimed))) => Err(LogError::Input(format!(
            "{} has times and {} has none, so they can't be merged; read them separately",
            timed.name(),
            untimed.name()
        ))),
        (timed, _) => Ok(timed.is_some()),
    }
}

fn conclude(mut summary: Summary, sources: &[Source]) -> Result<Summary, LogError> {
    summary.notes = readings(sources);
    summary.notes.extend(sources.iter().flat_map(Source::notes));
    let skips: Vec<(&str, &Skips)> = sources.iter().map(|s| (s.name(), s.skips())).collect();
    for total in skip::totals(&skips) {
        summary.skipped += total.lines;
        *summary.skipped_by_cause.entry(total.cause.label()).or_default() += total.lines;
        summary.notes.push(total.to_string());
    }
    if summary.requests > 0 {
        return Ok(summary);
    }
    let what = match sources {
        [only] => only.name().to_owned(),
        _ => format!("the {} logs", sources.len()),
    };
    let why = if summary.skipped == 0 { ": there are no entries" } else { "" };
    let notes: String = summary.notes.iter().map(|note| format!("\n  {note}")).collect();
    Err(LogError::Input(format!("found no search in {what}{why}{notes}")))
}

/// How each log was read, or all of them if they agree.
fn readings(sources: &[Source]) -> Vec<String> {
    let each: Vec<_> = sources.iter().filter_map(|s| Some((s.name(), s.read_as()?))).collect();
    match &each[..] {
        [(_, first), _, ..] if each.iter().all(|(_, how)| how == first) => {
            vec![format!("read {} logs as {first}", each.len())]
        }
        _ => each.iter().map(|(name, how)| format!("read {name} as {how}")).collect(),
    }
}
