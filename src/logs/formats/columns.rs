//! Which column of a table holds what: from the flags, the header, or the values.

use super::fields::{self, Field};
use crate::logs::options::{LogError, Options};
use crate::logs::record::{Role, looks_like_target, plain_name, role_of};
use crate::logs::values::{date, number, time_unit};

/// How far down a header is looked for.
const MOST_TITLES: usize = 30;
const TALLIES: [&str; 5] = ["count", "searches", "frequency", "totalsearches", "occurrences"];

/// A line's number and its cells.
pub type Row = (u64, Vec<String>);

#[derive(Default)]
pub struct Columns {
    pub roles: Vec<(Role, usize)>,
    pub header: Vec<String>,
    pub width: usize,
    /// The first line after the titles and the header.
    pub start: u64,
    pub notes: Vec<String>,
}

impl Columns {
    pub fn find(name: &str, rows: &[Row], options: &Options) -> Result<Self, LogError> {
        // A log that was just rotated has nothing for the flags to name.
        if rows.is_empty() {
            return Ok(Self::default());
        }
        let header = match options.header {
            Some(0) => None,
            Some(line) => {
                Some(rows.iter().position(|(number, _)| *number == line).ok_or_else(|| {
                    LogError::Usage(format!(
                        "{name}:{line}: --header: this line is blank, or not among the first 1000"
                    ))
                })?)
            }
            None => find_header(rows, options),
        };
        let titles = header.unwrap_or_else(|| count_titles(rows));
        let data = &rows[titles + usize::from(header.is_some())..];
        let mut widths: Vec<_> = data.iter().map(|(_, cells)| cells.len()).collect();
        widths.sort_unstable();
        // The few rows with a stray delimiter don't make a column.
        let widest = widths.get(widths.len().saturating_sub(1 + widths.len() / 10));
        let widest = widest.copied().unwrap_or(0);
        let mut columns = Self { width: widest, ..Self::default() };
        let line = rows.get(titles).map_or(1, |(number, _)| *number);
        columns.start = line + u64::from(header.is_some());
        if titles > 0 {
            columns.notes.push(format!("{name}: took the lines before line {line} for a title"));
        }
        let most = rows.iter().map(|(_, cells)| cells.len()).max().unwrap_or(0);
        for (role, field) in &options.fields {
            match field.parse::<usize>() {
                Ok(number) if (1..=most).contains(&number) => columns.give(*role, number - 1),
                Ok(_) => {
                    return Err(LogError::Usage(format!(
                        "{name}:{line}: --field {role}={field}: the columns are numbered 1 to {most}"
                    )));
                }
                Err(_) => {}
            }
        }
        if let Some(header) = header {
            columns.header.clone_from(&rows[header].1);
            let fitting = data.iter().filter(|(_, cells)| cells.len() <= columns.header.len());
            let has_unnamed = fitting.count() * 2 < data.len();
            columns.width = if has_unnamed { widest } else { columns.header.len() };
            columns.by_names(data, options);
        }
        if let Some((_, field)) = options.fields.iter().find(|(role, _)| !columns.has(*role)) {
            return Err(LogError::Usage(format!(
                "{name}:{line}: no column is named {field:?}; give --field its number, from 1"
            )));
        }
        columns.by_values(data, widest, options);
        // The simplest format may begin to give sizes at any line.
        if header.is_none() && widest == 2 && columns.roles.contains(&(Role::Time, 0)) {
            columns.give(Role::Bytes, 2);
        }
        let last = columns.roles.iter().map(|(_, column)| column.saturating_add(1)).max();
        columns.width = columns.width.max(last.unwrap_or(0));
        if !columns.has(Role::Query) && !columns.has(Role::Target) && !data.is_empty() {
            return Err(LogError::Input(format!(
                "{name}:{line}: cannot tell which column holds the query; name or number it, as \
                 in --field query=2, or read whole lines with --format list"
            )));
        }
        let has_tally = columns.header.iter().any(|name| TALLIES.contains(&&*plain_name(name)));
        if has_tally && !columns.has(Role::Time) {
            columns.notes.push(format!("{name}: a row is one request, whatever count it gives"));
        }
        Ok(columns)
    }

    pub fn of(&self, role: Role) -> Option<usize> {
        self.roles.iter().find(|(own, _)| *own == role).map(|(_, column)| *column)
    }

    pub fn has(&self, role: Role) -> bool {
        self.of(role).is_some()
    }

    /// A role and a column each keep what they were given first, so no guess undoes a flag.
    fn give(&mut self, role: Role, column: usize) {
        if !self.has(role) && self.is_free(column) {
            self.roles.push((role, column));
        }
    }

    fn is_free(&self, column: usize) -> bool {
        self.roles.iter().all(|(_, own)| *own != column)
    }

    fn by_names(&mut self, data: &[Row], options: &Options) {
        let field = |(at, name): (usize, &String)| {
            let numbered =
                self.roles.iter().find(|(_, own)| *own == at).map(|(role, _)| (*role, 0));
            let role = numbered.or_else(|| role_of(name, &options.fields));
            Field { role, values: filled(data, at).cloned().collect() }
        };
        let mut fields: Vec<_> = self.header.iter().enumerate().map(field).collect();
        fields::drop_durations(&mut fields);
        let named = fields.iter().enumerate();
        let mut named: Vec<_> = named.filter_map(|(at, field)| Some((field.role?, at))).collect();
        named.sort_by_key(|((_, rank), _)| *rank);
        for ((role, _), column) in named {
            self.give(role, column);
        }
    }

    fn by_values(&mut self, data: &[Row], widest: usize, options: &Options) {
        let filled = |column| filled(data, column);
        let mostly = |column, test: fn(&str) -> bool| {
            filled(column).filter(|cell| test(cell)).count() * 2 > filled(column).count()
        };
        let free = |own: &Self| -> Vec<usize> {
            (0..widest).filter(|&at| own.is_free(at) && filled(at).next().is_some()).collect()
        };
        let is_bare = self.header.is_empty();
        if !self.has(Role::Time) {
            let find = |own: &Self, test| free(own).into_iter().find(|&at| mostly(at, test));
            let (dated, clock) = (find(self, date::is_date), find(self, date::is_time_of_day));
            let first = free(self).first().copied().filter(|_| is_bare && widest > 1);
            let first = first.filter(|&at| mostly(at, number::is_number));
            match (dated.filter(|_| !self.has(Role::Date)), clock) {
                (Some(day), Some(at)) => self.roles.extend([(Role::Date, day), (Role::Time, at)]),
                (None, Some(at)) if self.has(Role::Date) => self.roles.push((Role::Time, at)),
                _ if options.chooses(Role::Date) => {}
                (dated, _) => {
                    let column = dated.or_else(|| find(self, is_numbered_time)).or(first);
                    self.roles.extend(column.map(|column| (Role::Time, column)));
                }
            }
        }
        let has_targets = (0..widest).any(|at| mostly(at, looks_like_target));
        let is_status = |&at: &usize| {
            // Beside bare queries, a column of nothing but 200 is the simplest format's size.
            mostly(at, |cell| cell == "200")
                && filled(at).all(|cell| is_usual_status(cell))
                && (has_targets || filled(at).any(|cell| cell != "200"))
        };
        if let Some(column) = free(self).into_iter().find(is_status) {
            self.give(Role::Status, column);
        }
        let rest = free(self);
        if !self.has(Role::Query) && !self.has(Role::Target) {
            let is_timed = self.has(Role::Time) || self.has(Role::Date);
            let (numbers, words): (Vec<_>, Vec<_>) =
                rest.iter().partition(|&&at| mostly(at, number::is_number));
            match (&words[..], &numbers[..]) {
                // Numbers after an empty column are the sizes of queries that are missing.
                ([], &[at]) if at > 0 && filled(at - 1).next().is_none() => {}
                (&[query], []) | ([], &[query]) => self.roles.push((Role::Query, query)),
                (&[query], &[bytes]) | ([], &[query, bytes]) if is_timed && query < bytes => {
                    self.roles.push((Role::Query, query));
                    if is_bare {
                        self.give(Role::Bytes, bytes);
                    }
                }
                (&[query], _) if is_timed => self.roles.push((Role::Query, query)),
                _ => {}
            }
        }
        // Judged by the column, since some users search for a URL.
        if !options.chooses(Role::Query) && !self.has(Role::Target) {
            let query = self.roles.iter_mut().find(|(role, _)| *role == Role::Query);
            if let Some((role, _)) = query.filter(|(_, at)| mostly(*at, looks_like_target)) {
                *role = Role::Target;
            }
        }
    }
}

fn filled(data: &[Row], column: usize) -> impl Iterator<Item = &String> {
    let cells = data.iter().filter_map(move |(_, cells)| cells.get(column));
    cells.filter(|cell| !matches!(cell.as_str(), "" | "-"))
}

fn is_numbered_time(cell: &str) -> bool {
    let is_long = cell.len() >= 12 && time_unit::has_long_year(cell);
    number::is_epoch(cell) || is_long || time_unit::has_short_year(cell)
}

fn is_usual_status(cell: &str) -> bool {
    matches!(cell.parse(), Ok(101u16 | 200..=207 | 301..=308 | 400..=431 | 444 | 499..=504))
}

pub fn is_value(cell: &str) -> bool {
    number::is_number(cell) || date::is_date(cell)
}

/// Of the rows above the first value, the one with most known names; or else the last of them,
/// if it is as wide as the values below it.
fn find_header(rows: &[Row], options: &Options) -> Option<usize> {
    let top = || rows.iter().take(MOST_TITLES).enumerate();
    let is_wordy = |cells: &[String]| !cells.iter().any(|cell| is_value(cell));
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
fn count_titles(rows: &[Row]) -> usize {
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
