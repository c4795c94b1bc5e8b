//! The searches that the shop's visitors make, and how often they make each.

use std::collections::HashSet;

use fastrand::Rng;

use crate::Result;
use crate::stock::{Document, TOP_PRICE};

pub const PER_PAGE: u32 = 10;
const DISTINCT: usize = 5000;
const ZIPF_EXPONENT: f64 = 0.9;
/// Draws of the words for one form of search. Some forms run out, as there are few sections.
const ATTEMPTS: usize = 20;
/// A shorter word is left whole, or little of it would remain.
const SHORTEST_MISTYPED: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Search {
    pub subject: Subject,
    pub by_price: bool,
    pub top_price: Option<u32>,
    pub page: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    Words(String),
    Section(String),
}

pub struct Searches {
    /// The most popular first.
    all: Vec<Search>,
    /// Running totals of their weights.
    popularity: Vec<f64>,
    rng: Rng,
}

impl Searches {
    pub fn new(documents: &[Document], mut rng: Rng) -> Result<Self> {
        let mut taken = HashSet::new();
        let drawn = (0..2 * DISTINCT).filter_map(|_| draw_new(documents, &mut taken, &mut rng));
        let mut all: Vec<_> = drawn.take(DISTINCT).collect();
        if all.len() < DISTINCT {
            return Err(format!("the titles have too few words for {DISTINCT} searches").into());
        }
        // Common words are drawn early, and would otherwise be the most popular too.
        rng.shuffle(&mut all);
        let totals = (1..=DISTINCT).scan(0.0, |total, rank| {
            *total += (rank as f64).powf(-ZIPF_EXPONENT);
            Some(*total)
        });
        Ok(Self { all, popularity: totals.collect(), rng })
    }

    pub fn all(&self) -> &[Search] {
        &self.all
    }

    pub fn draw(&mut self) -> &Search {
        let point = self.rng.f64() * self.popularity[DISTINCT - 1];
        &self.all[self.popularity.partition_point(|&total| total < point)]
    }
}

/// The form is drawn once, so that skipping repeats does not shift the shares of the forms.
fn draw_new(documents: &[Document], taken: &mut HashSet<Search>, rng: &mut Rng) -> Option<Search> {
    let (form, length) = (rng.u8(..100), rng.usize(1..=3));
    let by_price = rng.u8(..100) < 8;
    let top_price = (rng.u8(..100) < 8).then(|| rng.u32(1..5) * TOP_PRICE / 5);
    let page = if rng.u8(..100) < 5 { 2 } else { 1 };
    (0..ATTEMPTS).find_map(|_| {
        let document = &documents[rng.usize(..documents.len())];
        let words = neighbours(&document.title, length, rng)?;
        let subject = match form {
            0..2 => Subject::Section(document.section.clone()),
            2..12 => Subject::Words(cut_short(words, rng)?.join(" ")),
            12..17 => Subject::Words(drop_letter(words, rng)?.join(" ")),
            _ => Subject::Words(words.join(" ")),
        };
        let search = Search { subject, by_price, top_price, page };
        taken.insert(search.clone()).then_some(search)
    })
}

/// Punctuation inside a word stays, so that an engine splits the query as it split the title.
fn neighbours(title: &str, length: usize, rng: &mut Rng) -> Option<Vec<String>> {
    let words =
        title.split_whitespace().map(|word| word.trim_matches(|c: char| !c.is_alphanumeric()));
    let words: Vec<_> = words.filter(|word| !word.is_empty()).map(str::to_lowercase).collect();
    rng.choice(words.windows(length)).map(<[_]>::to_vec)
}

fn cut_short(mut words: Vec<String>, rng: &mut Rng) -> Option<Vec<String>> {
    let last = words.last_mut().filter(|word| can_be_mistyped(word))?;
    let kept = rng.usize(SHORTEST_MISTYPED - 1..last.chars().count());
    *last = last.chars().take(kept).collect();
    Some(words)
}

fn drop_letter(mut words: Vec<String>, rng: &mut Rng) -> Option<Vec<String>> {
    let long: Vec<_> = words.iter_mut().filter(|word| can_be_mistyped(word)).collect();
    let word = rng.choice(long)?;
    let letters: Vec<_> = word.match_indices(char::is_alphanumeric).map(|(at, _)| at).collect();
    word.remove(rng.choice(letters)?);
    // A leading minus would exclude the word.
    (!word.starts_with('-')).then_some(words)
}

fn can_be_mistyped(word: &str) -> bool {
    word.chars().count() >= SHORTEST_MISTYPED
}
