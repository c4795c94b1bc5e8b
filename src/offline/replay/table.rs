//! The outcomes of a replay as rows of text, for a terminal and for the page.

use super::outcome::Outcome;
use crate::domain::cache::Tier;

pub const HEADINGS: [&str; 13] = [
    "size",
    "policy",
    "hit %",
    "byte hit %",
    "backend",
    "static",
    "burst",
    "dynamic",
    "static age",
    "burst age",
    "dynamic age",
    "mean age",
    "bursting age",
];

pub const LEGEND: &str = "backend counts misses, refreshes and preloads. static, burst and dynamic are hits. \
    Ages are means in seconds.\nThe last two count a miss as 0: over all answers, and over those to bursting queries.";

pub fn row(outcome: &Outcome) -> Vec<String> {
    let percent = |ratio: f64| format!("{:.2}", 100.0 * ratio);
    let age = |seconds: Option<f64>| seconds.map_or("-".into(), |seconds| format!("{seconds:.1}"));
    let tiers = Tier::ALL.map(|tier| &outcome.tiers[tier.label()]);
    let mut row = vec![
        outcome.capacity.to_string(),
        outcome.policy.clone(),
        percent(outcome.hit_ratio),
        percent(outcome.byte_hit_ratio),
        outcome.backend_requests.to_string(),
    ];
    row.extend(tiers.map(|tier| tier.hits.to_string()));
    row.extend(tiers.map(|tier| age(tier.mean_age_seconds)));
    row.extend([outcome.mean_age_seconds, outcome.bursting_mean_age_seconds].map(age));
    row
}

/// Without lifetimes the ages mean nothing, and are left out.
pub fn columns(expiry: bool) -> usize {
    if expiry { HEADINGS.len() } else { HEADINGS.len() - 5 }
}

pub fn text(outcomes: &[Outcome], expiry: bool) -> String {
    aligned(&HEADINGS[..columns(expiry)], outcomes.iter().map(row))
}

/// The second column is a name, and the others are numbers.
pub fn aligned(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let first = headings.iter().map(|heading| (*heading).to_owned()).collect();
    let rows: Vec<Vec<_>> = [first].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths: Vec<_> = (0..headings.len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| match column {
                1 => format!("{cell:<width$}"),
                _ => format!("{cell:>width$}"),
            });
        cells.collect::<Vec<_>>().join("  ") + "\n"
    };
    rows.iter().map(line).collect()
}
