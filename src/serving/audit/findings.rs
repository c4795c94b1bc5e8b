//! What the comparisons of hits with the backend's answers add up to. No I/O.

use std::collections::VecDeque;

use foldhash::HashMap;
use hashlink::LruCache;

use super::compare::{Answer, Noise, Place};
use super::suspects::{Culprit, Suspects};
use crate::adapters::telemetry::{AuditReport, Difference, Part};
use crate::domain::engine::Features;
use crate::domain::query::Key;
use crate::support::time::Time;

const MOST_KEYS: usize = 2048;
const SIGHTINGS_KEPT: usize = 4;
const MOST_DOUBTS: usize = 256;
const DIFFERENCES_KEPT: usize = 10;
/// Times that a value must change in two answers running before it is taken for noise.
const RUNS_NEEDED: u8 = 2;

/// How an answer of the backend's stands to the stored one.
pub struct Comparison {
    stored: Key,
    answer: Key,
    /// The values in which it differs, beyond known noise, if nothing else does.
    values: Option<Vec<(Place, u32)>>,
}

impl Comparison {
    pub fn of(stored: &Answer, answer: &Answer, noise: &Noise) -> Self {
        let digests = (stored.digest(noise), answer.digest(noise));
        let mut values =
            if digests.0 == digests.1 { Some(Vec::new()) } else { stored.differing_values(answer) };
        values.iter_mut().for_each(|values| values.retain(|(place, _)| !noise.has(*place)));
        Self { stored: digests.0, answer: digests.1, values }
    }

    pub fn is_equal(&self) -> bool {
        self.stored == self.answer
    }

    pub fn may_be_noise(&self) -> bool {
        !self.is_equal() && self.values.is_some()
    }
}

/// A request that was, or would have been, served an entry.
pub struct Hit {
    pub key: Key,
    pub path: Key,
    /// Tells the entry from others of its key.
    pub born: Time,
    pub noise_version: u64,
    /// Outside the key: of the request that fetched the entry, if that is known, and of this one.
    pub fetched_by: Option<Features>,
    pub features: Features,
    /// False for a request that the audit adds, to understand a difference.
    pub is_counted: bool,
    /// `None` if the two answers are the same to the byte, but for timings.
    pub difference: Option<Difference>,
}

#[derive(Clone)]
struct Sighting {
    features: Option<Features>,
    /// The entry as this request would be served it, with the echo of its own spelling.
    stored: Key,
    answer: Key,
    values: Option<Vec<(Place, u32)>>,
    /// Where it differed from the sighting before it.
    changed: Vec<Place>,
}

impl Sighting {
    /// `None` if both differ from the entry and echo other spellings, which hides any other change.
    fn has_answer_of(&self, other: &Self) -> Option<bool> {
        match [self, other].map(|sighting| sighting.answer == sighting.stored) {
            [false, false] => (self.stored == other.stored).then_some(self.answer == other.answer),
            [one, other] => Some(one == other),
        }
    }
}

struct History {
    of: (Time, u64),
    sightings: VecDeque<Sighting>,
}

/// A difference that was counted, and may yet prove to be noise.
struct Doubt {
    number: u64,
    path: Key,
    places: Vec<Place>,
    is_in_counts: bool,
}

pub struct Findings {
    compared: u64,
    differed: u64,
    only_counts: u64,
    only_scores: u64,
    /// Each with its number among the hits compared, and its key.
    last: VecDeque<(u64, Key, Difference)>,
    histories: LruCache<Key, History>,

    doubts: VecDeque<Doubt>,
    runs: HashMap<(Key, Place), u8>,
    suspects: Suspects,
    /// The keys whose entries have differed, and when each of those was born.
    differing: LruCache<Key, Time>,
}

impl Default for Findings {
    fn default() -> Self {
        let (compared, differed, only_counts, only_scores, last, doubts, runs, suspects) =
            Default::default();
        let (histories, differing) = (LruCache::new(MOST_KEYS), LruCache::new(8 * MOST_KEYS));
        Self {
            compared,
            differed,
            only_counts,
            only_scores,
            last,
            histories,
            doubts,
            runs,
            suspects,
            differing,
        }
    }
}

impl Findings {
    /// Adds to `noise` what this comparison shows to be such.
    pub fn note(&mut self, hit: Hit, comparison: &Comparison, noise: &mut Noise) {
        if hit.is_counted {
            self.count(&hit, comparison);
        }
        let of = (hit.born, hit.noise_version);
        let history = self.histories.remove(&hit.key).filter(|history| history.of == of);
        let stored = || Sighting {
            features: hit.fetched_by.clone(),
            stored: comparison.stored,
            answer: comparison.stored,
            values: Some(Vec::new()),
            changed: Vec::new(),
        };
        let mut sightings = history.map_or_else(|| [stored()].into(), |history| history.sightings);
        let mut now = Sighting {
            features: Some(hit.features.clone()),
            stored: comparison.stored,
            answer: comparison.answer,
            values: comparison.values.clone(),
            changed: Vec::new(),
        };
        if let Some(last) = sightings.back() {
            now.changed = changed_places(last, &now).unwrap_or_default();
            self.learn_noise(
                hit.path,
                now.changed.iter().filter(|place| last.changed.contains(place)),
                noise,
            );
            self.weigh(&hit, &sightings, last, &now);
        }
        if sightings.len() == SIGHTINGS_KEPT {
            // The first is the entry's own.
            sightings.remove(1);
        }
        sightings.push_back(now);
        self.histories.insert(hit.key, History { of, sightings });
    }

    fn count(&mut self, hit: &Hit, comparison: &Comparison) {
        self.compared += 1;
        let part = hit.difference.as_ref().map(|difference| difference.part);
        self.only_scores += u64::from(part == Some(Part::Scores));
        if comparison.is_equal() {
            return;
        }
        let (number, is_in_counts) = (self.compared, part == Some(Part::Counts));
        self.differed += 1;
        self.only_counts += u64::from(is_in_counts);
        hit.difference
            .iter()
            .for_each(|difference| self.last.push_front((number, hit.key, difference.clone())));
        self.last.truncate(DIFFERENCES_KEPT);
        self.differing.insert(hit.key, hit.born);
        hit.fetched_by
            .iter()
            .for_each(|fetched_by| self.suspects.note_difference(fetched_by, &hit.features));
        if let Some(values) = &comparison.values {
            if self.doubts.len() == MOST_DOUBTS {
                self.doubts.pop_front();
            }
            let places = values.iter().map(|value| value.0).collect();
            self.doubts.push_back(Doubt { number, path: hit.path, places, is_in_counts });
        }
    }

    fn learn_noise<'a>(
        &mut self,
        path: Key,
        again: impl Iterator<Item = &'a Place>,
        noise: &mut Noise,
    ) {
        let known = noise.places().len();
        if self.runs.len() >= MOST_KEYS {
            self.runs.clear();
        }
        for &place in again {
            let runs = self.runs.entry((path, place)).or_default();
            *runs = runs.saturating_add(1);
            (*runs >= RUNS_NEEDED).then(|| noise.add(place));
        }
        if noise.places().len() > known {
            self.doubts.retain(|doubt| {
                let is_noise =
                    doubt.path == path && doubt.places.iter().all(|place| noise.has(*place));
                if is_noise {
                    self.differed -= 1;
                    self.only_counts -= u64::from(doubt.is_in_counts);
                    self.last.retain(|(number, ..)| *number != doubt.number);
                }
                !is_noise
            });
        }
    }

    fn weigh(
        &mut self,
        hit: &Hit,
        sightings: &VecDeque<Sighting>,
        last: &Sighting,
        now: &Sighting,
    ) {
        let (Some(between), Some(is_same)) = (&last.features, now.has_answer_of(last)) else {
            return;
        };
        self.suspects.note_pair(hit.key, [between, &hit.features], !is_same);
        let earlier = sightings
            .iter()
            .rev()
            .find(|sighting| !is_same && now.has_answer_of(sighting) == Some(true));
        if let Some(first) = earlier.and_then(|sighting| sighting.features.as_ref()) {
            self.suspects.note_return([first, between, &hit.features]);
        }
    }

    pub fn culprits(&self) -> Vec<Culprit> {
        self.suspects.culprits()
    }

    pub fn take_differing(&mut self) -> Vec<(Key, Time)> {
        self.differing.drain().collect()
    }

    pub fn report(&self, shown: impl Fn(&Key, Difference) -> Difference) -> AuditReport {
        let culprits = self.culprits();
        let wrongly_shared =
            culprits.iter().map(|culprit| culprit.1).max().unwrap_or(0).min(self.differed);
        AuditReport {
            compared: self.compared,
            differed: self.differed,
            data_changed: self.differed - wrongly_shared,
            wrongly_shared,
            only_counts: self.only_counts,
            only_scores: self.only_scores,
            last: self
                .last
                .iter()
                .map(|(_, key, difference)| shown(key, difference.clone()))
                .collect(),
            differs_by: culprits.iter().map(|culprit| culprit.0.to_string()).collect(),
        }
    }
}

/// `None` unless the two may differ by noise alone: a value that goes with an unusual header may
/// be a visitor's own.
fn changed_places(last: &Sighting, now: &Sighting) -> Option<Vec<Place>> {
    let (before, after) = (last.values.as_ref()?, now.values.as_ref()?);
    if let (Some(one), Some(other)) = (&last.features, &now.features)
        && !one.differences(other).all(|feature| feature.is_ordinary())
    {
        return None;
    }
    Some(after.iter().filter(|value| !before.contains(value)).map(|value| value.0).collect())
}
