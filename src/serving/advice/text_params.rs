//! Parameters that look like query text, on requests that are not taken for searches.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::item::{Item, Situation, extended, listed};
use crate::domain::engine::{Keying, Source};
use crate::domain::query::{Key, Params};
use crate::serving::fetch::CacheRequest;

const MOST_PARAMS: usize = 64;
const REQUESTS_NEEDED: u64 = 20;
/// Different texts that make a search box: a few if some have several words, or else many.
const PHRASES_NEEDED: usize = 2;
const TEXTS_NEEDED: [usize; 2] = [5, 15];
/// These name a page or a choice, often in words.
const NOT_TEXT: [&str; 20] = [
    "action", "author", "brand", "cat", "category", "color", "file", "format", "id", "lang",
    "name", "page", "redirect", "returnto", "slug", "sort", "tag", "title", "type", "view",
];

#[derive(Default)]
struct Record {
    requests: u64,
    in_words: u64,
    /// Hashes of the first few, and how many of those have several words.
    texts: HashSet<Key>,
    phrases: usize,
}

#[derive(Default)]
pub struct TextParams(BTreeMap<String, Record>);

fn is_in_words(text: &str) -> bool {
    let letters = text.chars().filter(|letter| letter.is_alphabetic()).count();
    let is_typed = |letter: char| letter.is_alphanumeric() || " '\"-*?+".contains(letter);
    letters >= 2 && letters * 10 >= text.chars().count() * 7 && text.chars().all(is_typed)
}

impl TextParams {
    pub fn note(&mut self, request: &CacheRequest) {
        let Some(query) =
            request.http.uri().query().filter(|_| request.planner().settings().is_site())
        else {
            return;
        };
        let (params, features) = (Params::parse(query), request.features());
        let named = features.iter().filter(|(feature, _, keying)| {
            feature.source == Source::Param && *keying == Keying::Inside
        });
        for name in named.map(|(own, ..)| &own.name).filter(|name| !name.starts_with("utm_")) {
            let has_room = self.0.len() < MOST_PARAMS || self.0.contains_key(name);
            let Some(text) = params.values(name).next().filter(|_| has_room) else { continue };
            let (record, text) = (self.0.entry(name.clone()).or_default(), text.trim());
            record.requests += 1;
            if is_in_words(text) {
                record.in_words += 1;
                let is_new = record.texts.len() < TEXTS_NEEDED[1]
                    && record.texts.insert(Key::of(&[text.as_bytes()]));
                record.phrases += usize::from(is_new && text.contains(' '));
            }
        }
    }

    pub fn advise(&self, situation: &Situation) -> Option<Item> {
        let is_text = |(name, record): &(&String, &Record)| {
            let needed = TEXTS_NEEDED[usize::from(record.phrases < PHRASES_NEEDED)];
            record.requests >= REQUESTS_NEEDED
                && record.in_words * 5 >= record.requests * 4
                && record.texts.len() >= needed
                && !NOT_TEXT.contains(&&*name.to_ascii_lowercase())
        };
        let found: Vec<_> = self.0.iter().filter(is_text).collect();
        let requests = found.iter().map(|pair| pair.1.requests).max()?;
        let names = || found.iter().map(|pair| pair.0);
        let message = format!(
            "{requests} requests had what looks like query text in the parameter {}, but were not taken for searches. \
             As searches they are cached for dynamic.ttl, so name it only if those pages are the same for all visitors.",
            listed(names())
        );
        let share = requests as f64 / (requests + situation.searches) as f64;
        let all = extended(situation.planner.text_params(), names());
        Some(Item::new("text-params", share, message).set("normalize.text_params", all))
    }
}
