//! Draws the traffic's queries from the words of the documents.
//!
//! Every query finds a document, and no two are the same once case and spaces are folded.

use std::collections::HashSet;

use fastrand::Rng;

use super::catalogue::Document;

const FAVOURITES: usize = 40;
const TAIL: usize = 20_000;
/// A day's worth at the scheduled pace.
const BURSTS: usize = 1_000;
/// The index leaves out longer words.
const MAX_WORD_BYTES: usize = 39;
const WORDS_READ: usize = 12;
const ATTEMPTS: usize = 8;

/// Queries for a person to try.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SampleQueries {
    /// The one that the traffic sends most often.
    pub favourite: String,
    /// One that has results, and that the traffic never sends.
    pub unsent: String,
    /// The first to burst.
    pub bursting: String,
}

/// None of the lists is empty.
pub struct Queries {
    pub samples: SampleQueries,
    /// The most popular first.
    pub favourites: Vec<String>,
    pub bursts: Vec<String>,
    pub tail: Vec<String>,
}

impl Queries {
    /// `None` if no document has a word.
    pub fn draw(documents: &[Document], seed: u64) -> Option<Self> {
        let sources: Vec<_> = documents.iter().map(words).filter(|list| !list.is_empty()).collect();
        if sources.is_empty() {
            return None;
        }
        let mut drawer = Drawer { sources, rng: Rng::with_seed(seed), taken: HashSet::new() };
        // The samples go first, as a small corpus soon runs out of natural queries.
        let (favourite, unsent) = (drawer.fresh(2), drawer.fresh(2));
        let mut favourites = vec![favourite.clone()];
        favourites.extend((1..FAVOURITES).map(|_| drawer.fresh(2)));
        let bursts: Vec<_> = (0..BURSTS).map(|_| drawer.fresh(2)).collect();
        let tail = (0..TAIL).map(|place| drawer.fresh(2 + place % 2)).collect();
        let samples = SampleQueries { favourite, unsent, bursting: bursts[0].clone() };
        Some(Self { samples, favourites, bursts, tail })
    }
}

struct Drawer<'a> {
    /// The words of each document that has any.
    sources: Vec<Vec<&'a str>>,
    rng: Rng,
    taken: HashSet<String>,
}

impl Drawer<'_> {
    /// A query not drawn before, of `length` words if one comes up soon.
    fn fresh(&mut self, length: usize) -> String {
        for attempt in 0..ATTEMPTS {
            let query = self.phrase(length + 2 * attempt / ATTEMPTS);
            if self.taken.insert(query.clone()) {
                return query;
            }
        }
        // An alternative makes a new key, and takes no result away.
        let query = format!("{} OR {}", self.phrase(1), self.taken.len());
        self.taken.insert(query.clone());
        query
    }

    /// Words of one document, in order. The last is always kept: in a title it names the thing.
    fn phrase(&mut self, length: usize) -> String {
        let mut words = self.sources[self.rng.usize(..self.sources.len())].clone();
        while words.len() > length {
            words.remove(self.rng.usize(..words.len() - 1));
        }
        words.join(" ").to_ascii_lowercase()
    }
}

/// Splits where the index's tokenizer does.
fn words(document: &Document) -> Vec<&str> {
    let mut lists = [&document.title, &document.description].into_iter().map(|text| {
        text.split(|character: char| !character.is_alphanumeric())
            .filter(|word| (1..=MAX_WORD_BYTES).contains(&word.len()))
            .take(WORDS_READ)
            .collect::<Vec<_>>()
    });
    lists.find(|list| !list.is_empty()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::demo::catalogue;
    use crate::demo::index::SearchIndex;

    #[test]
    fn queries_are_distinct_and_have_results_however_small_the_corpus() {
        let one = |title: &str| vec![Document { title: title.into(), ..Document::default() }];
        for documents in [catalogue::generate(1, 500), one("Tea"), one("NOT İzmir, OR 東京-2")] {
            let Queries { samples, favourites, bursts, tail } =
                Queries::draw(&documents, 1).unwrap();
            let all = [vec![samples.unsent], favourites, bursts, tail].concat();
            assert_eq!(all.iter().collect::<HashSet<_>>().len(), all.len());

            let index = SearchIndex::build(documents).unwrap();
            for query in all.iter().take(50).chain(all.iter().step_by(200)) {
                assert!(index.search(query, 1, 1).unwrap().total > 0, "{query}");
            }
        }
    }
}
