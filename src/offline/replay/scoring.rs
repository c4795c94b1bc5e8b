//! The detector against an off-line reference (Vlachos et al.) that sees the whole log.
//!
//! The reference takes each key's requests a minute, and their moving average over five minutes.
//! Among the keys that pass 100 a minute, those burst whose average ever exceeds its own mean by
//! two deviations. Precision and recall are counted over the keys that pass 100 a minute.

use std::collections::BTreeMap;
use std::io;

use foldhash::{HashMap, HashSet};
use serde::Serialize;

use super::trace::Trace;
use crate::domain::detector::{self, Change, Detector};
use crate::domain::query::Key;
use crate::support::time::{Time, millis};

const BUSY: u32 = 100;
const AVERAGED: u64 = 5;

#[derive(Serialize)]
pub struct Scoring {
    pub busy_queries: usize,
    pub reference_bursts: usize,
    pub detector: Marks,
    pub published_rule: Marks,
    /// Over the queries that both find.
    pub median_lead_seconds: Option<f64>,
}

#[derive(Serialize)]
pub struct Marks {
    pub found: usize,
    /// Bursts found in queries that never pass 100 a minute, which the reference does not judge.
    pub unjudged: usize,
    pub precision: Option<f64>,
    pub recall: Option<f64>,
}

pub fn score(trace: &Trace, settings: &detector::Settings) -> io::Result<Scoring> {
    let busy = busy_keys(trace)?;
    let minutes = minute(trace, trace.last) + 1;
    let reference: HashSet<_> =
        busy.iter().filter(|(_, counts)| bursts(counts, minutes)).map(|(key, _)| *key).collect();
    let ours = first_firings(trace, settings)?;
    let published = first_firings(trace, &detector::Settings { early: false, ..settings.clone() })?;

    let marks = |fired: &HashMap<Key, Time>| {
        let found = fired.keys().filter(|key| busy.contains_key(key)).count();
        let right = fired.keys().filter(|key| reference.contains(key)).count();
        let part_of = |whole: usize| (whole > 0).then(|| right as f64 / whole as f64);
        Marks {
            found,
            unjudged: fired.len() - found,
            precision: part_of(found),
            recall: part_of(reference.len()),
        }
    };
    let mut leads: Vec<_> =
        published.iter().filter_map(|(key, late)| Some(late.since(*ours.get(key)?))).collect();
    leads.sort_unstable();
    let middle =
        leads.get(leads.len() / 2).map(|upper| (*upper + leads[(leads.len() - 1) / 2]) / 2);
    Ok(Scoring {
        busy_queries: busy.len(),
        reference_bursts: reference.len(),
        detector: marks(&ours),
        published_rule: marks(&published),
        median_lead_seconds: middle.map(|lead| lead.as_secs_f64()),
    })
}

fn minute(trace: &Trace, time: Time) -> u64 {
    millis(time.since(trace.first)) / 60_000
}

/// The counts by minute of each key that passes [`BUSY`] in some minute.
fn busy_keys(trace: &Trace) -> io::Result<HashMap<Key, BTreeMap<u64, u32>>> {
    let mut busy = HashMap::<Key, BTreeMap<u64, u32>>::default();
    let (mut current, mut counts) = (0, HashMap::<Key, u32>::default());
    trace.each(u64::MAX, |visit| {
        if std::mem::replace(&mut current, minute(trace, visit.time)) != current {
            counts = HashMap::default();
        }
        if *counts.entry(visit.key).and_modify(|count| *count += 1).or_insert(1) == BUSY + 1 {
            busy.entry(visit.key).or_default();
        }
    })?;
    trace.each(u64::MAX, |visit| {
        if let Some(counts) = busy.get_mut(&visit.key) {
            *counts.entry(minute(trace, visit.time)).or_default() += 1;
        }
    })?;
    Ok(busy)
}

/// Minutes with no requests are left out of the map, and have an average of zero.
fn bursts(counts: &BTreeMap<u64, u32>, minutes: u64) -> bool {
    let mut averages = BTreeMap::<u64, f64>::new();
    for (&minute, &count) in counts {
        for last in minute.max(AVERAGED - 1)..minutes.min(minute + AVERAGED) {
            *averages.entry(last).or_default() += f64::from(count) / AVERAGED as f64;
        }
    }
    let length = minutes.saturating_sub(AVERAGED - 1) as f64;
    let mean = averages.values().sum::<f64>() / length;
    let variance =
        averages.values().map(|average| average * average).sum::<f64>() / length - mean * mean;
    averages.values().any(|&average| average > mean + 2.0 * variance.max(1e-9).sqrt())
}

fn first_firings(trace: &Trace, settings: &detector::Settings) -> io::Result<HashMap<Key, Time>> {
    let mut detector = Detector::new(settings, trace.first);
    let mut firings = HashMap::default();
    trace.each(u64::MAX, |visit| {
        for change in detector.advance(visit.time) {
            if let Change::Started(key, _, at) = change {
                firings.entry(key).or_insert(at);
            }
        }
        detector.record(visit.key, 1);
    })?;
    Ok(firings)
}

impl std::fmt::Display for Scoring {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        let figure =
            |figure: Option<f64>| figure.map_or("-".into(), |figure| format!("{figure:.2}"));
        writeln!(
            to,
            "{} queries pass {BUSY} requests a minute; the reference finds a burst in {}.",
            self.busy_queries, self.reference_bursts
        )?;
        for (name, marks) in
            [("detector", &self.detector), ("published rule alone", &self.published_rule)]
        {
            let (precision, recall) = (figure(marks.precision), figure(marks.recall));
            writeln!(
                to,
                "{name}: finds {}, precision {precision}, recall {recall}; and {} in quieter queries",
                marks.found, marks.unjudged
            )?;
        }
        let lead = self.median_lead_seconds.map_or("-".into(), |lead| format!("{lead:.0} s"));
        writeln!(to, "median lead over the published rule: {lead}")
    }
}
