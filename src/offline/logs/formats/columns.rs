//! Which column of a table holds what: from the flags, the header, or the values.

use foldhash::HashSet;

use super::fields::{self, Field};
use super::header::{self, Row};
use crate::offline::logs::options::{LogError, Options};
use crate::offline::logs::record::{Role, looks_like_target, role_of};
use crate::offline::logs::values::{date, number, time_unit};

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
        let (top, rows) = (rows[0].0, header::own_table(rows, options));
        let header = match options.header {
            Some(0) => None,
            Some(line) => {
                Some(rows.iter().position(|(number, _)| *number == line).ok_or_else(|| {
                    LogError::Usage(format!(
                        "{name}:{line}: --header: this line is blank, or not among the first 1000"
                    ))
                })?)
            }
            None => header::find(rows, options),
        };
        let titles = header.unwrap_or_else(|| header::count_titles(rows));
        let data = &rows[titles + usize::from(header.is_some())..];
        let mut widths: Vec<_> = data.iter().map(|(_, cells)| cells.len()).collect();
        widths.sort_unstable();
        // The few rows with a stray delimiter don't make a column.
        let widest = widths.get(widths.len().saturating_sub(1 + widths.len() / 10));
        let widest = widest.copied().unwrap_or(0);
        let mut columns = Self { width: widest, ..Self::default() };
        let line = rows.get(titles).map_or(1, |(number, _)| *number);
        columns.start = line + u64::from(header.is_some());
        if line > top {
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
                 in --field query=2, or give the --format of a log that is no table"
            )));
        }
        Ok(columns)
    }

    pub fn of(&self, role: Role) -> Option<usize> {
        self.roles.iter().find(|(assigned, _)| *assigned == role).map(|(_, column)| *column)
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
        self.roles.iter().all(|(_, assigned)| *assigned != column)
    }

    fn by_names(&mut self, data: &[Row], options: &Options) {
        let field = |(at, name): (usize, &String)| {
            let numbered =
                self.roles.iter().find(|(_, assigned)| *assigned == at).map(|(role, _)| (*role, 0));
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

    /// The columns that have values and no role.
    fn free(&self, data: &[Row], widest: usize) -> Vec<usize> {
        (0..widest).filter(|&at| self.is_free(at) && filled(data, at).next().is_some()).collect()
    }

    fn find_time(&mut self, data: &[Row], widest: usize, options: &Options) {
        let free = self.free(data, widest);
        let find = |test| free.iter().copied().find(|&at| mostly(data, at, test));
        let clock = find(|cell| date::time_of_day(cell).is_some());
        match (find(date::is_date).filter(|_| !self.has(Role::Date)), clock) {
            (Some(day), Some(at)) => self.roles.extend([(Role::Date, day), (Role::Time, at)]),
            (None, Some(at)) if self.has(Role::Date) => self.give(Role::Time, at),
            _ if options.chooses(Role::Date) => {}
            (dated, _) if let Some(at) = dated.or_else(|| find(is_numbered_time)) => {
                self.give(Role::Time, at);
            }
            // In a report, such a column is a mean duration or a rank.
            _ if self.has(Role::Count) => {}
            (_, Some(at)) if at == 0 || self.header.is_empty() => self.give(Role::Time, at),
            _ if let Some(&at) = free.first().filter(|_| self.header.is_empty() && widest > 1)
                && mostly(data, at, number::is_number) =>
            {
                let are_counts = free.len() == 2 && are_counts(data, at, free[1]);
                self.give(if are_counts { Role::Count } else { Role::Time }, at);
            }
            _ => {}
        }
    }

    fn by_values(&mut self, data: &[Row], widest: usize, options: &Options) {
        let filled = |column| filled(data, column);
        let mostly = |column, test| mostly(data, column, test);
        let free = |columns: &Self| columns.free(data, widest);
        let is_bare = self.header.is_empty();
        if !self.has(Role::Time) {
            self.find_time(data, widest, options);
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
                rest.iter().partition(|&&at| mostly(at, is_figure));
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
                (&[query], _) if is_timed || self.has(Role::Count) => self.give(Role::Query, query),
                // A report has a row for each value of its first column.
                (&[0, ..], _) if self.has(Role::Count) && is_distinct(data, 0) => {
                    self.give(Role::Query, 0);
                    let note = "took column 1 for the query; if it isn't, give --field query=NAME";
                    self.notes.push(note.into());
                }
                (&[query], &[count]) => {
                    self.roles.extend([(Role::Query, query), (Role::Count, count)]);
                }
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

fn mostly(data: &[Row], column: usize, test: fn(&str) -> bool) -> bool {
    filled(data, column).filter(|cell| test(cell)).count() * 2 > filled(data, column).count()
}

/// A number, a percentage or a duration.
fn is_figure(cell: &str) -> bool {
    number::is_number(cell.trim_end_matches(['%', ' '])) || date::time_of_day(cell).is_some()
}

fn is_distinct(data: &[Row], column: usize) -> bool {
    let mut seen = HashSet::default();
    filled(data, column).all(|cell| seen.insert(cell))
}

/// Seconds go up and their queries repeat; counts do neither.
fn are_counts(data: &[Row], column: usize, queries: usize) -> bool {
    let numbers: Option<Vec<_>> = filled(data, column).map(|cell| number::count(cell)).collect();
    let falls = |numbers: Vec<u64>| {
        let falls = numbers.windows(2).filter(|pair| pair[0] > pair[1]).count();
        let rises = numbers.windows(2).filter(|pair| pair[0] < pair[1]).count();
        falls * 2 > rises && !numbers.contains(&0)
    };
    is_distinct(data, queries)
        && !mostly(data, column, time_unit::is_large)
        && numbers.is_some_and(falls)
}

fn is_numbered_time(cell: &str) -> bool {
    let is_long = cell.len() >= 12 && time_unit::has_long_year(cell);
    number::is_epoch(cell) || is_long || time_unit::has_short_year(cell)
}

fn is_usual_status(cell: &str) -> bool {
    matches!(cell.parse(), Ok(101u16 | 200..=207 | 301..=308 | 400..=431 | 444 | 499..=504))
}
