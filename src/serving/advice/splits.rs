//! Cookies, parameters and headers that split entries whose answers are equal.
//!
//! To ignore one wrongly gives visitors each other's answers. So one unequal pair that nothing else
//! explains rules a name out, and a name that may be a credential is never weighed.

use std::time::Duration;

use foldhash::{HashMap, HashSet};
use hashlink::LruCache;

use super::item::{Item, Situation, extended, listed};
use crate::domain::engine::{Feature, Features, Keying, Source};
use crate::domain::query::{Key, KeyBuilder};
use crate::serving::fetch::CacheRequest;

/// Answers that are further apart may differ by a change of data.
pub const CLOSE_IN_TIME: Duration = Duration::from_secs(60);
const MOST_SEARCHES: usize = 2048;
const MOST_FEATURES: usize = 128;
/// Equal pairs, different answers among them, and different values. Either will do.
const NEEDED: [(u64, usize, usize); 2] = [(20, 10, 5), (30, 3, 20)];
const REMEMBERED: usize = 20;
/// Names with these in them choose results, though on a small index they may seem not to.
const CHOOSING: [&str; 19] = [
    "page", "size", "limit", "rows", "start", "from", "offset", "count", "max", "min", "sort",
    "order", "filter", "facet", "lang", "locale", "currency", "country", "region",
];

#[derive(Clone)]
pub struct Search {
    pub key: Key,
    /// Stands for all of it but the features that might be ignored.
    rest: Key,
    features: Features,
}

impl Search {
    /// `None` if it has nothing that might be ignored.
    pub fn of(request: &CacheRequest, key: Key) -> Option<Self> {
        let all = request.features();
        if !all.iter().any(|(.., keying)| keying == Keying::Inside) {
            return None;
        }
        let (about, mut rest) = (request.describe(), KeyBuilder::default());
        let body = about.body.as_ref().map_or(&request.http.body()[..], String::as_bytes);
        for part in [request.http.uri().path().as_bytes(), about.subject.text.as_bytes(), body] {
            rest.part(b'p', part);
        }
        // Two spellings may have their own pages.
        let is_fixed = |(feature, _, keying): &(&Feature, u64, Keying)| {
            *keying == Keying::Required || feature.source == Source::Spelling
        };
        for (_, value, _) in all.iter().filter(is_fixed) {
            rest.part(b'f', &value.to_le_bytes());
        }
        Some(Self {
            key,
            rest: rest.finish(),
            features: all.only(|keying| keying == Keying::Inside),
        })
    }
}

#[derive(Default)]
struct Record {
    equal: u64,
    is_ruled_out: bool,
    answers: HashSet<Key>,
    values: HashSet<Option<u64>>,
}

pub struct Splits {
    /// The last search that was fetched, of all that are alike in the rest.
    last: LruCache<Key, Search>,
    records: HashMap<Feature, Record>,
    noise_version: u64,
}

impl Default for Splits {
    fn default() -> Self {
        Self { last: LruCache::new(MOST_SEARCHES), records: HashMap::default(), noise_version: 0 }
    }
}

impl Splits {
    /// The last search like it, with another key.
    pub fn swap(&mut self, search: &Search) -> Option<Search> {
        self.last.insert(search.rest, search.clone()).filter(|last| last.key != search.key)
    }

    pub fn note(&mut self, [last, now]: [&Search; 2], answers: [Key; 2], noise_version: u64) {
        if std::mem::replace(&mut self.noise_version, noise_version) != noise_version {
            self.records.clear();
        }
        let differing: Vec<_> = last.features.differences(&now.features).collect();
        let equal =
            |feature: &&Feature| self.records.get(*feature).map_or(0, |record| record.equal);
        // Of several, the one that has least often been harmless is the cause.
        let fewest = differing.iter().map(equal).min().unwrap_or(0);
        // Among several of which nothing is known yet, none can be blamed.
        let is_telling =
            fewest > 0 || differing.iter().filter(|feature| equal(feature) == 0).count() == 1;
        for feature in differing {
            if self.records.len() >= MOST_FEATURES && !self.records.contains_key(feature) {
                continue;
            }
            let record = self.records.entry(feature.clone()).or_default();
            if answers[0] != answers[1] {
                record.is_ruled_out |= record.equal == fewest && is_telling;
                continue;
            }
            record.equal += 1;
            if record.answers.len() < REMEMBERED {
                record.answers.insert(answers[0]);
            }
            if record.values.len() < REMEMBERED {
                record.values.insert(now.features.value(feature));
            }
        }
    }

    pub fn advise(&self, situation: &Situation) -> Vec<Item> {
        let normalize = &situation.engine().normalize;
        let is_proven = |(feature, record): &(&Feature, &Record)| {
            let name = feature.name.to_ascii_lowercase();
            let is_enough = |&(equal, answers, values): &(u64, usize, usize)| {
                record.equal >= equal
                    && record.answers.len() >= answers
                    && record.values.len() >= values
            };
            // A header that the operator has named stays in the key whatever is ignored.
            let is_named =
                normalize.key_headers.iter().any(|header| header.eq_ignore_ascii_case(&name));
            !record.is_ruled_out
                && !is_named
                && NEEDED.iter().any(is_enough)
                && !CHOOSING.iter().any(|word| name.contains(word))
        };
        let kinds = [
            (
                Source::Cookie,
                "ignore-cookies",
                "normalize.ignore_cookies",
                &normalize.ignore_cookies,
            ),
            (Source::Param, "ignore-params", "normalize.ignore_params", &normalize.ignore_params),
            (
                Source::Header,
                "ignore-headers",
                "normalize.ignore_headers",
                &normalize.ignore_headers,
            ),
        ];
        let items = kinds.into_iter().filter_map(|(source, id, key, list)| {
            let mut proven: Vec<_> = self.records.iter().filter(|pair| pair.0.source == source).filter(is_proven).collect();
            proven.sort_by_key(|pair| pair.0);
            let equal = proven.iter().map(|pair| pair.1.equal).max()?;
            let message = format!(
                "At least {} missed only for another value of the {}, and got the same answer. Ignoring it makes them hits; \
                 if it ever does change an answer, visitors will get each other's.",
                situation.of_searches(equal),
                listed(proven.iter().map(|pair| pair.0))
            );
            Some(Item::new(id, situation.share(equal), message).set(key, extended(list, proven.iter().map(|pair| &pair.0.name))))
        });
        items.collect()
    }
}
