//! The terms of a log's queries.

use std::path::Path;

use foldhash::HashMap;
use smallvec::SmallVec;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::census::Census;
use super::census::{History, note};
use super::figures::Item;
use super::pattern::Patterns;
use crate::offline::logs::{LogError, read_term_sizes};

const OPERATORS: [&str; 4] = ["AND", "OR", "NOT", "TO"];

#[derive(Default)]
pub struct Terms {
    pub names: Vec<String>,
    /// For each query, the places in `names` of its terms, once each.
    pub of_query: Vec<SmallVec<[u32; 4]>>,
    places: HashMap<String, u32>,
}

impl Terms {
    pub fn of(census: &Census) -> Self {
        let mut terms = Self::default();
        for query in &census.queries {
            let words = query.example.text().split(|c: char| !is_letter(c));
            let words = words.filter(|word| !word.is_empty() && !OPERATORS.contains(word));
            let mut own: SmallVec<_> = words.map(|word| terms.place(word)).collect();
            own.sort_unstable();
            own.dedup();
            terms.of_query.push(own);
        }
        terms
    }

    fn place(&mut self, word: &str) -> u32 {
        *self.places.entry(fold(word)).or_insert_with_key(|name| {
            self.names.push(name.clone());
            self.names.len() as u32 - 1
        })
    }

    pub fn items(&self, census: &Census, patterns: Option<&Patterns>) -> Vec<Item<'_>> {
        let mut users = vec![SmallVec::<[u32; 4]>::new(); self.names.len()];
        for (query, terms) in (0..).zip(&self.of_query) {
            terms.iter().for_each(|&term| users[term as usize].push(query));
        }
        let items = self.names.iter().zip(users).map(|(text, users)| {
            let queries = || users.iter().map(|&query| &census.queries[query as usize]);
            let pattern = patterns.and_then(|patterns| {
                let mut all: Vec<_> = queries().flat_map(|query| &query.history).collect();
                all.sort_unstable();
                let mut history = History::new();
                all.into_iter().for_each(|&(slot, requests)| note(&mut history, slot, requests));
                patterns.of(&history)
            });
            Item { text, requests: queries().map(|query| query.requests).sum(), pattern }
        });
        items.collect()
    }

    /// The size of each term, or 0 if the file has none. A term listed twice has the sum.
    pub fn sizes(&self, path: &Path, notes: &mut Vec<String>) -> Result<Vec<u64>, LogError> {
        /// Keeps every sum of sizes far from overflow.
        const LARGEST: u64 = 1 << 36;
        let mut sizes = vec![0; self.names.len()];
        notes.extend(read_term_sizes(path, |term, bytes| {
            if let Some(&place) = self.places.get(&fold(term)) {
                let size = &mut sizes[place as usize];
                *size = bytes.saturating_add(*size).min(LARGEST);
            }
        })?);
        if sizes.iter().all(|size| *size == 0) {
            let path = path.display();
            return Err(LogError::Input(format!("{path}: it has none of the log's terms")));
        }
        Ok(sizes)
    }
}

fn is_letter(c: char) -> bool {
    c.is_alphanumeric() || is_combining_mark(c)
}

fn fold(word: &str) -> String {
    word.to_lowercase().nfc().collect()
}
