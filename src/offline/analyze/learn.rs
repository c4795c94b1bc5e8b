//! Choosing the queries of a preload list.

use bytesize::ByteSize;

use super::census::Census;
use super::pattern::Patterns;
use crate::domain::preload_list::{PRELOAD_FORMAT, PRELOAD_HEADING};
use crate::offline::logs::{Summary, Unfit};

/// About what an entry takes beyond its answer's body: bookkeeping, headers and its request.
const ENTRY_BYTES: u64 = 1024;
/// An answer's size, if the log has none.
const USUAL_BYTES: u64 = 16 << 10;

pub struct Limits {
    pub entries: usize,
    pub bytes: u64,
    pub keeps_bursts: bool,
}

pub struct List {
    pub text: String,
    pub is_empty: bool,
    /// What is in it, and what is not.
    pub notes: Vec<String>,
}

#[derive(Default)]
struct Tally {
    entries: usize,
    bytes: u64,
    requests: u64,
    one_offs: usize,
    bursts: usize,
    no_room: usize,
    with_credentials: usize,
    unknown: usize,
    other_keys: usize,
}

/// The greedy answer to the knapsack: lasting requests per byte, best first.
pub fn list(census: &Census, summary: &Summary, limits: &Limits) -> List {
    let patterns =
        Patterns::new(&census.timeline).filter(|_| summary.has_times && !limits.keeps_bursts);
    let usual = census.mean_bytes().unwrap_or(USUAL_BYTES);
    let (mut tally, mut ranked) = (Tally::default(), Vec::new());
    for query in &census.queries {
        let lasting = patterns.as_ref().map_or(query.requests, |p| p.lasting(&query.history));
        let bytes = query.mean_bytes().unwrap_or(usual) + ENTRY_BYTES;
        match (query.requests, lasting) {
            _ if query.example.has_credentials() => tally.with_credentials += 1,
            (..2, _) => tally.one_offs += 1,
            (_, ..2) => tally.bursts += 1,
            _ => ranked.push((lasting as f64 / bytes as f64, bytes, query)),
        }
    }
    ranked.sort_by(|left, right| right.0.total_cmp(&left.0));

    let mut text = format!("{PRELOAD_HEADING}{PRELOAD_FORMAT}\n");
    for (_, bytes, query) in ranked {
        if tally.entries == limits.entries || tally.bytes + bytes > limits.bytes {
            tally.no_room += 1;
            continue;
        }
        match query.example.preload_line() {
            Err(Unfit::Credentials) => tally.with_credentials += 1,
            Err(Unfit::Unknown) => tally.unknown += 1,
            Ok(line) => {
                text.extend([&line.text, "\n"]);
                tally.entries += 1;
                tally.bytes += bytes;
                tally.requests += query.requests;
                tally.other_keys += usize::from(!line.has_same_key);
            }
        }
    }
    let mut notes = tally.notes(summary, census);
    if patterns.is_none() && !limits.keeps_bursts {
        notes.push("the log is too short, or has no times, so bursts could not be told".into());
    }
    List { text, is_empty: tally.entries == 0, notes }
}

impl Tally {
    fn notes(&self, summary: &Summary, census: &Census) -> Vec<String> {
        let queries = |count| format!("{count} {}", if count == 1 { "query" } else { "queries" });
        let share = 100.0 * self.requests as f64 / summary.requests as f64;
        let guess = census.mean_bytes().map_or(" at a guess of 16 KiB an answer", |_| "");
        let mut notes = vec![format!(
            "listed {}: {share:.1}% of the log's {} searches, in about {}{guess}",
            queries(self.entries),
            summary.requests,
            ByteSize(self.bytes)
        )];
        let left_out = [
            (self.one_offs, "asked only once"),
            (self.bursts, "asked only in a burst (see --keep-bursts)"),
            (self.no_room, "over the limit (see --entries and --memory)"),
            (self.with_credentials, "with credentials"),
            (self.unknown, "that the log hides, or these settings can't read (see --engine)"),
        ];
        let left_out = left_out.into_iter().filter(|(count, _)| *count > 0);
        notes.extend(left_out.map(|(count, why)| format!("left out {} {why}", queries(count))));
        notes.extend((self.other_keys > 0).then(|| {
            let count = queries(self.other_keys);
            format!("{count} had other keys in the log; give the proxy's --config or --engine")
        }));
        notes.extend(summary.guessed_target.then(|| {
            "the log has bare queries, so the targets are a guess; they hit only if clients send \
             the same path and parameters (see --target-template)"
                .into()
        }));
        notes
    }
}
