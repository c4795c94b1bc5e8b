//! Describing a log: its queries, their terms, and what a cache could make of each.

mod census;
mod figures;
pub mod learn;
mod pattern;
mod show;
mod term_cache;
mod terms;

use std::path::Path;

use foldhash::HashSet;
use serde::Serialize;

pub use census::Census;
pub use term_cache::Costs;

use crate::domain::engine::{self, Planner};
use crate::domain::query::{Folding, TextMode};
use crate::offline::logs::{LogError, Request, Summary};
use figures::{Figures, Item, Level};
use pattern::Patterns;
use term_cache::TermCache;
use terms::Terms;

const LOOSEST: Folding = Folding { mode: TextMode::Unicode, strip_accents: true, sort_terms: true };

pub struct Options<'a> {
    /// The length of each list.
    pub top: usize,
    pub term_sizes: Option<&'a Path>,
    /// What answers and terms share.
    pub memory: Option<u64>,
    pub costs: Costs,
}

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    summary: Summary,
    span: Option<Span>,
    /// The sum of every distinct answer's size.
    answer_bytes: Option<u64>,
    queries: Figures,
    terms: Figures,
    #[serde(skip_serializing_if = "Option::is_none")]
    term_cache: Option<TermCache>,
    #[serde(skip)]
    pub notes: Vec<String>,
}

#[derive(Serialize)]
struct Span {
    first: String,
    last: String,
    seconds: u64,
}

pub struct Analysis<'a> {
    options: Options<'a>,
    census: Census,
    spellings: HashSet<u64>,
    /// Each request's query. Only the comparison of term caches needs it.
    sequence: Vec<u32>,
}

impl<'a> Analysis<'a> {
    pub fn new(options: Options<'a>) -> Self {
        let (census, spellings, sequence) = Default::default();
        Self { options, census, spellings, sequence }
    }

    pub fn add(&mut self, request: &Request) {
        let query = self.census.add(request);
        self.spellings.insert(request.spelling());
        self.sequence.extend(self.options.term_sizes.map(|_| query));
    }

    pub fn report(mut self, summary: Summary, keys: engine::Settings) -> Result<Report, LogError> {
        self.census.finish();
        let Self { census, options, .. } = &self;
        let patterns = Patterns::new(&census.timeline).filter(|_| summary.has_times);

        let items = census.queries.iter().map(|query| Item {
            text: query.example.text(),
            requests: query.requests,
            pattern: patterns.as_ref().and_then(|patterns| patterns.of(&query.history)),
        });
        let mut queries = Figures::of(items.collect(), options.top, patterns.is_some());
        queries.as_sent = Some(Level::of(self.spellings.len(), queries.volume));
        queries.loosest = Level::of(self.loosest_keys(keys), queries.volume);

        let vocabulary = Terms::of(census);
        let items = vocabulary.items(census, patterns.as_ref());
        let mut terms = Figures::of(items, options.top, patterns.is_some());
        let folded: HashSet<_> = vocabulary.names.iter().map(|name| LOOSEST.fold(name)).collect();
        terms.loosest = Level::of(folded.len(), terms.volume);

        let (mut term_cache, mut notes) = (None, Vec::new());
        if let Some(path) = options.term_sizes {
            let sizes = vocabulary.sizes(path, &mut notes)?;
            term_cache = Some(TermCache::of(census, &self.sequence, &vocabulary, &sizes, options));
        }
        let first = census.queries.first().filter(|_| summary.has_times).map(|q| q.example.time);
        let span = first.map(|first| Span {
            first: first.rfc3339(),
            last: census.last.rfc3339(),
            seconds: census.last.since(first).as_secs(),
        });
        let answer_bytes = census.mean_bytes().map(|usual| {
            census.queries.iter().map(|query| query.mean_bytes().unwrap_or(usual)).sum()
        });
        Ok(Report { summary, span, answer_bytes, queries, terms, term_cache, notes })
    }

    /// The number of keys with every option of normalization on.
    fn loosest_keys(&self, mut settings: engine::Settings) -> usize {
        settings.normalize.text = Some(LOOSEST.mode);
        settings.normalize.strip_accents = LOOSEST.strip_accents;
        settings.normalize.sort_terms = LOOSEST.sort_terms;
        let planner = Planner::new(settings);
        let examples = self.census.queries.iter().map(|query| &query.example);
        let keys = examples.map(|example| example.key_under(&planner).unwrap_or(example.key));
        keys.collect::<HashSet<_>>().len()
    }
}

/// Zero for a share of nothing.
fn ratio(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}
