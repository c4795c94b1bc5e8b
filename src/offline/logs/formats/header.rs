//! Finding a table and its header among titles, rules and other tables.

use crate::offline::logs::options::Options;
use crate::offline::logs::record::{Role, role_of};
use crate::offline::logs::values::{date, number};

/// How far down a header is looked for.
const MOST_TITLES: usize = 30;

/// A line's number and its cells.
pub type Row = (u64, Vec<String>);

/// Whether a line is one that reports and SQL clients put around their rows.
pub fn is_decoration(text: &str) -> bool {
    let text = text.trim_matches([' ', '"']);
    let is_footer = || {
        let (count, rest) = text.trim_start_matches('(').split_once(' ').unwrap_or_default();
        let rest = rest.strip_prefix("rows").or_else(|| rest.strip_prefix("row"));
        let is_ending =
            |rest: &str| [")", " in set", " affected"].iter().any(|e| rest.starts_with(e));
        number::are_digits(count) && rest.is_some_and(is_ending)
    };
    // A comment has a space, or it would be a hashtag.
    text == "#"
        || text.starts_with("# ")
        || (text.contains("--") && text.bytes().all(|byte| b"-+|:, \t".contains(&byte)))
        || is_footer()
}

/// Of several tables with a gap between them, the one that `--header` or its names show to have
/// the queries. Otherwise all of the rows.
pub fn own_table<'a>(rows: &'a [Row], options: &Options) -> &'a [Row] {
    let mut tables = rows.chunk_by(|(last, above), (next, cells)| {
        *next == last + 1 || cells.len() < 2 || is_wordy(above) || !is_wordy(cells)
    });
    let names_query = |(line, cells): &Row| match options.header {
        Some(header) => *line == header,
        None => {
            let mut roles = cells.iter().filter_map(|cell| role_of(cell, &options.fields));
            roles.any(|(role, _)| matches!(role, Role::Query | Role::Target)) && is_wordy(cells)
        }
    };
    tables.find(|table| table.iter().take(MOST_TITLES).any(names_query)).unwrap_or(rows)
}

pub fn is_wordy(cells: &[String]) -> bool {
    !cells.iter().any(|cell| is_value(cell))
}

pub fn is_value(cell: &str) -> bool {
    number::is_number(cell) || date::is_date(cell) || date::time_of_day(cell).is_some()
}

/// Of the rows above the first value, the one with most known names; or else the last of them,
/// if it is as wide as the values below it.
pub fn find(rows: &[Row], options: &Options) -> Option<usize> {
    let top = || rows.iter().take(MOST_TITLES).enumerate();
    let known = |cells: &[String]| {
        let roles = cells.iter().filter_map(|cell| role_of(cell, &options.fields));
        let roles: Vec<_> = roles.map(|(role, _)| role).collect();
        let has_search = roles.iter().any(|role| matches!(role, Role::Query | Role::Target));
        if is_wordy(cells) && (has_search || roles.len() > 1) { roles.len() } else { 0 }
    };
    let titles = count_titles(rows);
    let candidates = top().take(titles.max(1)).chain(top().filter(|(_, row)| known(&row.1) > 1));
    let best = candidates.min_by_key(|(_, (_, cells))| std::cmp::Reverse(known(cells)));
    best.filter(|(_, (_, cells))| known(cells) > 0).map(|(at, _)| at).or_else(|| {
        let above = titles.checked_sub(1)?;
        let cells = &rows[above].1;
        (is_wordy(cells) && cells.len() >= rows.get(titles)?.1.len()).then_some(above)
    })
}

/// The rows above the first that has a value in the column where most rows have one.
pub fn count_titles(rows: &[Row]) -> usize {
    let has_value = |(_, cells): &Row, column: usize| {
        cells.len() > 1 && cells.get(column).is_some_and(|cell| is_value(cell))
    };
    let lower = &rows[rows.len() / 2..];
    let widest = lower.iter().map(|(_, cells)| cells.len()).max().unwrap_or(0);
    let is_usual = |&column: &usize| {
        lower.iter().filter(|row| has_value(row, column)).count() * 2 > lower.len()
    };
    let first = |column| rows.iter().take(MOST_TITLES).position(|row| has_value(row, column));
    (0..widest).find(is_usual).and_then(first).unwrap_or(0)
}
