//! What one path's answers have shown of spelling. No I/O.

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use crate::domain::engine::Difference;
use crate::domain::query::Key;

/// Different queries that must have given equal answers. A backend that tells one pair in twenty
/// apart passes this once in twenty times, and is then found out by the samples.
pub const NEEDED: usize = 60;
const MOST_ANSWERS: usize = 4 * NEEDED;

/// For one kind of difference.
#[derive(Default)]
struct Proofs {
    /// Each answer with its query; `None` for one that several queries gave, such as "no results".
    answers: HashMap<Key, Option<u64>>,
    queries: usize,
}

impl Proofs {
    fn add(&mut self, query: u64, answer: Key) {
        let is_known = self.answers.contains_key(&answer);
        let has_query = self.answers.values().any(|answered| *answered == Some(query));
        if self.queries >= NEEDED
            || (!is_known && (has_query || self.answers.len() >= MOST_ANSWERS))
        {
            return;
        }
        self.answers.entry(answer).or_insert(Some(query)).take_if(|first| *first != query);
        self.queries = self.answers.values().flatten().collect::<HashSet<_>>().len();
        if self.queries >= NEEDED {
            self.answers = HashMap::default();
        }
    }
}

pub struct Evidence {
    path: String,
    case: Proofs,
    spacing: Proofs,
    has_differed: bool,
    /// Two answers differed, and the backend could not be asked why.
    pub is_in_doubt: bool,
}

#[derive(Serialize)]
pub struct PathReport {
    pub path: String,
    pub case: bool,
    pub spacing: bool,
    pub why: String,
}

impl std::fmt::Display for PathReport {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        let what = match (self.case, self.spacing) {
            (true, true) => "folds case and spacing",
            (true, false) => "folds case",
            (false, true) => "folds spacing",
            (false, false) => "keeps spellings apart",
        };
        write!(to, "this path {what}: {}", self.why)
    }
}

impl Evidence {
    pub fn new(path: String) -> Self {
        Self {
            path,
            case: Proofs::default(),
            spacing: Proofs::default(),
            has_differed: false,
            is_in_doubt: false,
        }
    }

    /// Case and spacing are earned apart: many backends ignore only the first.
    pub fn folds(&self, difference: Difference) -> bool {
        let is_earned = |differs: bool, proofs: &Proofs| !differs || proofs.queries >= NEEDED;
        !self.has_differed
            && is_earned(difference.case, &self.case)
            && is_earned(difference.spacing, &self.spacing)
    }

    pub fn has_differed(&self) -> bool {
        self.has_differed
    }

    /// Notes that two spellings, each with its difference from the folded text, gave one answer.
    pub fn note_equal(&mut self, [one, other]: [Difference; 2], query: u64, answer: Key) {
        if self.is_in_doubt {
            return;
        }
        // If both differ in both ways, we don't know in which they differ from each other.
        let is_case = one.case != other.case || (one.case && !one.spacing && !other.spacing);
        let is_spacing = one.spacing != other.spacing || (one.spacing && !one.case && !other.case);
        for (shows, proofs) in [(is_case, &mut self.case), (is_spacing, &mut self.spacing)] {
            if shows {
                proofs.add(query, answer);
            }
        }
    }

    pub fn note_unequal(&mut self) {
        *self = Self { has_differed: true, ..Self::new(std::mem::take(&mut self.path)) };
    }

    /// Nothing is earned while the doubt lasts, and all is earned anew after it.
    pub fn note_doubt(&mut self) {
        (self.case, self.spacing, self.is_in_doubt) = (Proofs::default(), Proofs::default(), true);
    }

    pub fn report(&self) -> PathReport {
        let why = match self.has_differed {
            true => "two spellings of one query gave different answers".to_owned(),
            false if self.is_in_doubt => {
                "two spellings gave different answers, and shadow mode can't ask why".to_owned()
            }
            false => format!(
                "of the {NEEDED} queries needed for each, {} gave equal answers in another case, and {} with other spaces",
                self.case.queries, self.spacing.queries
            ),
        };
        let case = self.folds(Difference { case: true, spacing: false });
        let spacing = self.folds(Difference { case: false, spacing: true });
        PathReport { path: self.path.clone(), case, spacing, why }
    }
}
