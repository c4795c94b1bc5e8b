//! Logs as people have them, read as one stream of searches in order of time.
//!
//! Memory grows with the number of logs, but not with their length. No message quotes a line or a
//! value from one, since either may hold a credential.

mod counts;
mod decoding;
mod engines;
mod flags;
mod formats;
mod input;
mod keying;
mod lines;
mod options;
mod order;
mod preload;
mod queue;
mod record;
mod search;
mod shards;
mod skip;
mod source;
mod spill;
mod template;
mod term_sizes;
mod timing;
mod values;
mod wrapper;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use indicatif::ProgressBar;
use serde::Serialize;

pub use formats::Format;
pub use input::Input;
pub use options::{LogError, Options};
pub use preload::Unfit;
pub use record::Role;
pub use search::Request;
pub use term_sizes::read as read_term_sizes;
pub use values::date::{DateOrder, TimeUnit};
pub use values::escapes::QueryForm;

use crate::domain::engine;
use crate::support::time::Time;
use keying::Keying;
use search::Entry;
use shards::Shards;
use skip::{Skip, Skips};
use source::Source;
use timing::Times;

/// Sizes that never pass this are more likely page sizes or counts of results.
const FEW_BYTES: u32 = 200;
/// What JSON's numbers hold exactly. It also keeps sums of counts far from overflow.
const MOST_SEARCHES: u64 = 1 << 53;

/// A log, and the entry that is next in it.
type Head<'a> = (Option<(Time, Entry)>, Source<'a>);

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    /// A row of a report counts as its number of searches.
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
    inputs: &[Input],
    options: &Options,
    settings: engine::Settings,
    progress: &ProgressBar,
    mut each: impl FnMut(&Request),
) -> Result<Summary, LogError> {
    if inputs.iter().filter(|input| matches!(input, Input::Standard)).count() > 1 {
        return Err(LogError::Usage("standard input (-) can be read only once".into()));
    }
    let mut keying = Keying::new(settings, options)?;
    let (mut sources, mut spent) = (Vec::new(), Vec::new());
    for input in inputs {
        let mut source = Source::open(input, inputs, options, keying.planner.settings(), progress)?;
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

    let (mut largest, mut shards, mut rows) = (None, Shards::new(), 0);
    let places = sources.iter().enumerate();
    let mut due: BinaryHeap<_> =
        places.map(|(place, (first, _))| Reverse((time_of(first), place))).collect();
    while let Some(Reverse((_, place))) = due.pop() {
        let (head, source) = &mut sources[place];
        while let Some((time, entry)) = head.take() {
            if due.peek().is_some_and(|Reverse(other)| *other < (time, place)) {
                due.push(Reverse((time, place)));
                *head = Some((time, entry));
                break;
            }
            *head = source.next(&mut keying)?;
            let Entry { mut search, bytes, count, part } = entry;
            if let Some(part) = part {
                let Some(whole) = shards.begins(time, &part, search) else {
                    source.skips.add(Skip::Shard, part.line);
                    continue;
                };
                search = whole;
            }
            summary.requests = summary.requests.saturating_add(count);
            if summary.requests > MOST_SEARCHES {
                let cause =
                    "the counts add up to more than any site has had; see --field count=NAME";
                return Err(LogError::Input(format!("{}: {cause}", source.name())));
            }
            let time = if summary.has_times { time } else { Time::from_secs(rows) };
            (largest, rows) = (largest.max(bytes), rows + 1);
            each(&Request { time, key: search.key, bytes, count, search });
        }
    }

    summary.guessed_target = keying.guessed_target();
    spent.extend(sources.into_iter().map(|(_, source)| source));
    let mut summary = conclude(summary, &spent)?;
    summary.notes.extend(largest.filter(|bytes| *bytes <= FEW_BYTES).map(|bytes| {
        format!("no answer has over {bytes} bytes; if those are counts of results, add --field bytes=none")
    }));
    summary.notes.extend(keying.dropped_context.then(|| {
        "left out Solr's context path, under which these settings know no search; put it in the \
         URL of --upstream, or name the handler in a route with search = true"
            .into()
    }));
    summary.notes.extend(idle_flags(options, &spent, &keying));
    Ok(summary)
}

fn idle_flags(options: &Options, spent: &[Source], keying: &Keying) -> Vec<String> {
    let no_log = |used: fn(&Source) -> bool| !spent.iter().any(used);
    let idle = [
        (
            options.time_unit.is_some() && no_log(|log| log.timing.used_unit),
            "--time-unit",
            "no time is a number",
        ),
        (
            options.date_order.is_some() && no_log(|log| log.timing.used_order),
            "--date-order",
            "no date is like 01/02/2024",
        ),
        (
            options.target_template.is_some() && !keying.used_template,
            "--target-template",
            "no line has a bare query",
        ),
        (
            options.queries.is_some() && !keying.used_template,
            "--queries",
            "no line has a bare query",
        ),
    ];
    let idle = idle.iter().filter(|(is_idle, ..)| *is_idle);
    idle.map(|(_, flag, why)| format!("{flag} had no effect: {why}")).collect()
}

fn time_of(entry: &Option<(Time, Entry)>) -> Time {
    entry.as_ref().map_or(Time(0), |(time, _)| *time)
}

fn have_times(sources: &[Head]) -> Result<bool, LogError> {
    let Some(((_, first), rest)) = sources.split_first() else { return Ok(false) };
    let has = |source: &Source| match source.timing.times {
        Times::None => format!("{} has no times", source.name()),
        Times::OfDay => format!("{} has times of day alone", source.name()),
        Times::Dated => format!("{} has dates", source.name()),
    };
    match rest.iter().find(|(_, other)| other.timing.times != first.timing.times) {
        Some((_, other)) => Err(LogError::Input(format!(
            "{} and {}, so they can't be merged; read them separately",
            has(first),
            has(other)
        ))),
        None => Ok(first.timing.times != Times::None),
    }
}

fn conclude(mut summary: Summary, sources: &[Source]) -> Result<Summary, LogError> {
    summary.notes = readings(sources);
    let mut said = foldhash::HashSet::default();
    let notes = sources.iter().flat_map(Source::notes);
    summary.notes.extend(notes.filter(|note| said.insert(note.clone())));
    let skips: Vec<(&str, &Skips)> = sources.iter().map(|s| (s.name(), &s.skips)).collect();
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
