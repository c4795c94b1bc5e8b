//! The figures that describe queries and terms alike.

use std::cmp::Reverse;

use serde::Serialize;

use super::pattern::Pattern;
use super::ratio;

/// A distinct query or term.
pub struct Item<'a> {
    pub text: &'a str,
    pub requests: u64,
    pub pattern: Option<Pattern>,
}

#[derive(Serialize)]
pub struct Figures {
    pub volume: u64,
    #[serde(flatten)]
    pub in_force: Level,
    pub one_offs: u64,
    pub zipf_slope: Option<f64>,
    /// With no normalization.
    pub as_sent: Option<Level>,
    /// With Unicode case, accents and the order of words all folded.
    pub loosest: Level,
    pub top: Vec<Listed>,
    /// `None` if the log is too short, or has no times.
    pub permanent: Option<Group>,
    pub periodic: Option<Group>,
    pub bursting: Option<Group>,
}

/// What one way to make keys gives.
#[derive(Clone, Copy, Serialize)]
pub struct Level {
    pub distinct: u64,
    /// The hit ratio of a cache that never evicts: all but the first request for each key.
    pub ceiling: f64,
}

#[derive(Serialize)]
pub struct Group {
    pub distinct: u64,
    pub requests: u64,
    pub top: Vec<Listed>,
}

#[derive(Serialize)]
pub struct Listed {
    pub text: String,
    pub requests: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peak: Option<String>,
}

impl Level {
    pub fn of(distinct: usize, volume: u64) -> Self {
        let distinct = distinct as u64;
        Self { distinct, ceiling: ratio(volume - distinct, volume) }
    }
}

impl Figures {
    pub fn of(mut items: Vec<Item>, top: usize, has_patterns: bool) -> Self {
        items.sort_by_key(|item| Reverse(item.requests));
        let volume = items.iter().map(|item| item.requests).fold(0, u64::saturating_add);
        let group = |is_in: fn(Pattern) -> bool| {
            let members = || items.iter().filter(|item| item.pattern.is_some_and(is_in));
            has_patterns.then(|| Group {
                distinct: members().count() as u64,
                requests: members().map(|item| item.requests).fold(0, u64::saturating_add),
                top: members().take(top).map(Listed::of).collect(),
            })
        };
        let in_force = Level::of(items.len(), volume);
        Self {
            volume,
            in_force,
            one_offs: items.iter().filter(|item| item.requests == 1).count() as u64,
            zipf_slope: zipf_slope(&items.iter().map(|item| item.requests).collect::<Vec<_>>()),
            as_sent: None,
            loosest: in_force,
            top: items.iter().take(top).map(Listed::of).collect(),
            permanent: group(|pattern| pattern == Pattern::Permanent),
            periodic: group(|pattern| matches!(pattern, Pattern::Periodic(_))),
            bursting: group(|pattern| matches!(pattern, Pattern::Bursting(_))),
        }
    }
}

impl Listed {
    fn of(item: &Item) -> Self {
        let (period, peak) = match item.pattern {
            Some(Pattern::Periodic(period)) => (Some(period), None),
            Some(Pattern::Bursting(peak)) => (None, Some(peak.rfc3339())),
            _ => (None, None),
        };
        Self { text: item.text.to_owned(), requests: item.requests, period, peak }
    }
}

/// Least squares of log count on log rank, without the one-offs. A rank weighs 1/rank, or else the
/// tail, which has nearly all of the ranks, would decide alone. `counts` must be falling.
fn zipf_slope(counts: &[u64]) -> Option<f64> {
    let repeated = &counts[..counts.partition_point(|count| *count > 1)];
    let sum = |term: &dyn Fn(f64, f64) -> f64| -> f64 {
        let points = repeated.iter().zip(1u32..).map(|(n, rank)| (f64::from(rank), *n as f64));
        points.map(|(rank, count)| term(rank.ln(), count.ln()) / rank).sum()
    };
    let weight = sum(&|_, _| 1.0);
    let (mean_x, mean_y) = (sum(&|x, _| x) / weight, sum(&|_, y| y) / weight);
    let slope = sum(&|x, y| (x - mean_x) * (y - mean_y)) / sum(&|x, _| (x - mean_x).powi(2));
    (repeated.len() >= 3).then(|| (slope.abs() * 1000.0).round() / 1000.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slope_is_the_exponent_however_many_one_offs_follow() {
        let head = (1..=500).map(|rank| (1e6 / f64::from(rank).powf(0.8)) as u64);
        let counts: Vec<_> = head.chain([1; 10_000]).collect();
        assert_eq!(zipf_slope(&counts), Some(0.8));
        assert_eq!(zipf_slope(&[9, 3, 1, 1]), None);
    }
}
