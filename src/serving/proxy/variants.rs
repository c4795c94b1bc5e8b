//! Entries for one search that differ by something else. Only names are shown, never values.

use std::sync::Arc;

use serde::Serialize;

use super::lookup::Finder;
use crate::adapters::forward::Backend;
use crate::domain::cache::{Entry, Tier};
use crate::domain::engine::{Feature, Features, Keying, Source};
use crate::domain::query::Key;
use crate::serving::fetch::CacheRequest;
use crate::support::time::Time;

const MOST_SHOWN: usize = 10;
const MOST_READ: usize = 1000;

#[derive(Serialize)]
pub struct Variant {
    differs_by: Vec<String>,
    tier: Tier,
    pub age: u64,
    fresh: bool,
}

/// What chooses an entry beside its target and its text.
struct Choice {
    body: Key,
    features: Features,
}

impl Choice {
    fn of(request: &CacheRequest) -> Self {
        let body = request
            .describe()
            .body
            .map_or_else(|| request.http.body().to_vec(), String::into_bytes);
        Self {
            body: Key::of(&[request.http.method().as_str().as_bytes(), &body]),
            features: request.features(),
        }
    }

    fn of_entry(entry: &Entry, backend: &Arc<Backend>) -> Option<Self> {
        Some(Self::of(&CacheRequest::background(entry.value.request.as_ref()?.unpack()?, backend)?))
    }

    /// `entry` is the other's.
    fn differences<'a>(
        &'a self,
        other: &'a Self,
        entry: &'a Entry,
    ) -> impl Iterator<Item = &'a Feature> {
        self.features.differences(&other.features).filter(move |feature| {
            let is_keyed = |choice: &Self| {
                choice
                    .features
                    .iter()
                    .any(|(f, _, keying)| f == *feature && keying != Keying::Outside)
            };
            let varies = entry
                .value
                .variant
                .as_ref()
                .is_some_and(|variant| variant.names().contains(&feature.name));
            is_keyed(self) || is_keyed(other) || varies || feature.source == Source::Spelling
        })
    }
}

/// The newest answers to the same search that the request would not be served.
pub fn beside(request: &CacheRequest, finder: &Finder, now: Time) -> Vec<Variant> {
    let (subject, own) = (request.describe().subject, Choice::of(request));
    let is_other = |entry: &Arc<Entry>| {
        let (record, is_own) = (&entry.value, entry.key == request.lookup.key);
        (record.subject.target == subject.target && record.subject.text == subject.text)
            && !(is_own && record.suits(request.http.headers()))
            && !finder.ledger.validity(entry, now).is_gone()
    };
    let variants = finder.cache.entries().filter(is_other).take(MOST_READ).filter_map(|entry| {
        let differs_by = match Choice::of_entry(&entry, &request.backend) {
            Some(other) if other.body != own.body => return None,
            Some(other) => own.differences(&other, &entry).map(ToString::to_string).collect(),
            // Its request was not kept.
            None => vec!["something unknown".to_owned()],
        };
        let (age, fresh) =
            (now.since(entry.life.born).as_secs(), finder.ledger.validity(&entry, now).is_fresh());
        Some(Variant { differs_by, tier: entry.tier(), age, fresh })
            .filter(|variant| !variant.differs_by.is_empty())
    });
    let mut variants: Vec<_> = variants.collect();
    variants.sort_by_key(|variant| variant.age);
    // The newest stands for all that differ in the same way.
    let mut ways = foldhash::HashSet::default();
    variants.retain(|variant| ways.insert(variant.differs_by.clone()));
    variants.truncate(MOST_SHOWN);
    variants
}

/// For entries of one query, a label each that tells it from the others, such as "cookie cart #2".
/// Equal values have equal numbers.
pub fn tell_apart(entries: &[Option<Arc<Entry>>], backend: &Arc<Backend>) -> Vec<String> {
    let choices: Vec<_> = entries
        .iter()
        .map(|slot| {
            slot.as_deref().and_then(|entry| Some((entry, Choice::of_entry(entry, backend)?)))
        })
        .collect();
    let known = || choices.iter().flatten();
    let mut parts = vec![Vec::new(); entries.len()];
    let mut number = |name: String, value: &dyn Fn(&Choice) -> Option<u64>| {
        let mut values = Vec::new();
        for (choice, parts) in choices.iter().zip(&mut parts) {
            let Some(value) = choice.as_ref().and_then(|pair| value(&pair.1)) else { continue };
            values.extend((!values.contains(&value)).then_some(value));
            parts.extend(
                values
                    .iter()
                    .position(|seen| *seen == value)
                    .map(|place| format!("{name} #{}", place + 1)),
            );
        }
    };
    if let Some((_, first)) = known().next() {
        if known().any(|(_, choice)| choice.body != first.body) {
            number("body".into(), &|choice| Some(choice.body.short()));
        }
        let mut features: Vec<_> =
            known().flat_map(|(entry, choice)| first.differences(choice, entry)).collect();
        features.sort();
        features.dedup();
        // The target shows its own parameters.
        for feature in features
            .into_iter()
            .filter(|feature| feature.source != Source::Param || feature.name == "(other)")
        {
            number(feature.to_string(), &|choice| choice.features.value(feature));
        }
    }
    parts.into_iter().map(|parts| parts.join(", ")).collect()
}
