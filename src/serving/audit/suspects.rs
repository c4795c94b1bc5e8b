//! Which part of a request, outside the key, makes answers differ. No I/O.
//!
//! A change of data comes whoever asks, and does not go back. So a feature is to blame if answers
//! change far more often when it does than when it does not, and either an old answer has come back
//! with its old value, or that has been so on many keys.

use foldhash::{HashMap, HashSet};

use crate::domain::engine::{Feature, Features};
use crate::domain::query::Key;

const MOST_FEATURES: usize = 256;
/// Of keys and of values, for each feature.
const REMEMBERED: usize = 16;
const RETURNS_NEEDED: u64 = 2;
const KEYS_NEEDED: usize = 5;

/// Pairs of successive answers for one key.
#[derive(Clone, Copy, Default)]
struct Pairs {
    all: u64,
    changed: u64,
}

impl Pairs {
    fn rate(self) -> f64 {
        self.changed as f64 / self.all.max(1) as f64
    }
}

#[derive(Default)]
struct Record {
    when_different: Pairs,
    when_same: Pairs,
    /// Times that an earlier answer came back with the feature's earlier value.
    returns: u64,
    /// Those on which the answer changed with it.
    keys: HashSet<Key>,
    values: HashSet<Option<u64>>,
    repeats: u64,
    /// Hits that differed, and whose request differed in it from the one that fetched the entry.
    differed: u64,
}

impl Record {
    fn is_suspect(&self, feature: &Feature) -> bool {
        let rate = self.when_different.rate();
        // With nothing to compare, a value that is new each time would go with any change.
        let has_control = self.when_same.all > 0 || self.repeats >= KEYS_NEEDED as u64;
        let is_widespread = self.keys.len() >= KEYS_NEEDED
            && rate >= 0.4
            && has_control
            && (!feature.is_ordinary() || self.when_same.all > 0);
        (self.returns >= RETURNS_NEEDED || is_widespread) && rate >= 2.0 * self.when_same.rate()
    }
}

/// A feature that is to blame, and the number of hits that it made wrong.
pub type Culprit = (Feature, u64);

#[derive(Default)]
pub struct Suspects(HashMap<Feature, Record>);

impl Suspects {
    /// A new name takes the place of one that has never gone with a change.
    fn record(&mut self, feature: &Feature) -> Option<&mut Record> {
        if self.0.len() >= MOST_FEATURES && !self.0.contains_key(feature) {
            let idle =
                self.0.iter().find(|(_, record)| record.when_different.changed == 0)?.0.clone();
            self.0.remove(&idle);
        }
        Some(self.0.entry(feature.clone()).or_default())
    }

    pub fn note_pair(&mut self, key: Key, [before, now]: [&Features; 2], has_changed: bool) {
        for feature in before.with(now) {
            let is_different = before.value(feature) != now.value(feature);
            let Some(record) = self.record(feature) else { continue };
            let pairs =
                if is_different { &mut record.when_different } else { &mut record.when_same };
            pairs.all += 1;
            pairs.changed += u64::from(has_changed);
            if is_different && has_changed && record.keys.len() < REMEMBERED {
                record.keys.insert(key);
            }
            record.repeats += u64::from(record.values.contains(&now.value(feature)));
            if record.values.len() < REMEMBERED {
                record.values.insert(now.value(feature));
            }
        }
    }

    /// `first` and `now` got one answer, and `between` another.
    pub fn note_return(&mut self, [first, between, now]: [&Features; 3]) {
        for feature in
            between.differences(now).filter(|feature| first.value(feature) == now.value(feature))
        {
            self.record(feature).into_iter().for_each(|record| record.returns += 1);
        }
    }

    pub fn note_difference(&mut self, stored: &Features, now: &Features) {
        for feature in stored.differences(now) {
            self.record(feature).into_iter().for_each(|record| record.differed += 1);
        }
    }

    /// Two visitors differ in many ways at once, so only the best explanations are named.
    pub fn culprits(&self) -> Vec<Culprit> {
        let mut all: Vec<_> =
            self.0.iter().filter(|(feature, record)| record.is_suspect(feature)).collect();
        if all.iter().any(|(feature, _)| !feature.is_ordinary()) {
            all.retain(|(feature, _)| !feature.is_ordinary());
        }
        let best = all.iter().map(|(_, record)| record.when_different.rate()).fold(0.0, f64::max);
        all.retain(|(_, record)| record.when_different.rate() >= 0.8 * best);
        let mut culprits: Vec<_> =
            all.into_iter().map(|(feature, record)| (feature.clone(), record.differed)).collect();
        culprits.sort();
        culprits
    }
}
