//! The rows of CSV and TSV, and of the `#Fields:` logs of IIS and CloudFront.

use super::cells::{Cells, NO_DELIMITER};
use super::columns::Columns;
use super::header::{Row, is_decoration, is_wordy};
use super::{Parser, Place};
use crate::offline::logs::lines::Line;
use crate::offline::logs::options::{LogError, Options};
use crate::offline::logs::record::{Record, Role, role_of};
use crate::offline::logs::skip::Skip;

pub const W3C_FIELDS: &str = "#Fields:";

pub struct Table {
    cells: Cells,
    columns: Columns,
    /// Lines that start with `#` are directives.
    is_w3c: bool,
    /// The last header named other columns than the first.
    is_other_table: bool,
    /// The line of the last row.
    last: Option<u64>,
    /// The most cells that a row has had.
    widest: usize,
}

impl Table {
    pub fn new(
        name: &str,
        sample: &[&Line],
        mut cells: Cells,
        options: &Options,
    ) -> Result<Self, LogError> {
        let is_split = cells.delimiter != NO_DELIMITER;
        let row = |line: &&Line| {
            let cells = cells.of(&line.text);
            let is_rule =
                is_split && options.header != Some(line.number) && is_rule(line, cells.len());
            (!cells.is_empty() && !is_rule).then_some((line.number, cells))
        };
        let rows: Vec<_> = sample.iter().filter_map(row).collect();
        Self::of(name, &rows, cells, options)
    }

    /// The header has spaces whatever the rows have.
    pub fn w3c(
        name: &str,
        header: &Line,
        sample: &[&Line],
        options: &Options,
    ) -> Result<Self, LogError> {
        let data = || sample.iter().filter(|line| !line.text.starts_with('#'));
        let usual = if data().any(|line| line.text.contains('\t')) { b'\t' } else { b' ' };
        let mut cells = Cells::new(options.delimiter.unwrap_or(usual), false);
        let names = header.text.trim_start_matches(W3C_FIELDS).split_whitespace().map(Into::into);
        let mut rows = vec![(header.number, names.collect())];
        rows.extend(data().map(|line| (line.number, cells.of(&line.text))));
        Ok(Self { is_w3c: true, ..Self::of(name, &rows, cells, options)? })
    }

    fn of(name: &str, rows: &[Row], cells: Cells, options: &Options) -> Result<Self, LogError> {
        let columns = Columns::find(name, rows, options)?;
        let widest = columns.header.len();
        Ok(Self { cells, columns, is_w3c: false, is_other_table: false, last: None, widest })
    }

    /// Whether a row is the header of another table: it has words where this one has values.
    fn begins_another(&mut self, line: &Line) -> bool {
        let Some(last) = self.last else { return false };
        let mut valued = self.columns.roles.iter();
        let valued = valued.find(|(role, _)| matches!(role, Role::Time | Role::Date | Role::Count));
        if valued
            .is_none_or(|(_, at)| self.cells.get(*at).starts_with(|c: char| c.is_ascii_digit()))
        {
            return false;
        }
        let cells = self.cells.of(&line.text);
        let known = cells.iter().filter(|cell| role_of(cell, &[]).is_some()).count();
        let follows_gap = line.number > last + 1 && (known > 0 || self.columns.has(Role::Count));
        cells.len() > 1 && (follows_gap || known == cells.len()) && is_wordy(&cells)
    }
}

/// A comment with several cells may be a header or a row.
fn is_rule(line: &Line, width: usize) -> bool {
    (width == 1 || line.text.starts_with(['|', '-'])) && is_decoration(&line.text)
}

impl Parser for Table {
    fn name(&self) -> String {
        match self.cells.delimiter {
            NO_DELIMITER => "a table".into(),
            b'\t' => "a table split by tabs".into(),
            other => format!("a table split by {:?}", char::from(other)),
        }
    }

    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        let Self { cells, columns, .. } = self;
        if line.number < columns.start {
            return Ok(false);
        }
        if self.is_w3c && line.text.starts_with('#') {
            if let Some(names) = line.text.strip_prefix(W3C_FIELDS) {
                self.is_other_table = !names.split_whitespace().eq(&columns.header);
            }
            return Ok(false);
        }
        if !cells.split(&line.text) {
            return Err(Skip::Malformed);
        }
        let width = cells.width();
        let is_header = width == columns.header.len()
            && width > 1
            && columns.header.iter().enumerate().all(|(at, name)| name == cells.get(at));
        if width == 0 || is_header || (columns.width > 1 && is_rule(line, width)) {
            self.is_other_table &= !is_header;
            return Ok(false);
        }
        self.is_other_table = self.is_other_table || (!self.is_w3c && self.begins_another(line));
        self.last = Some(line.number);
        if self.is_other_table {
            return Err(Skip::OtherTable);
        }
        // A delimiter inside a cell that is not quoted has shifted the cells after it.
        if width > self.columns.width {
            return Err(Skip::Malformed);
        }
        self.widest = self.widest.max(width);
        for &(role, column) in &self.columns.roles {
            record.set(role, self.cells.get(column));
        }
        Ok(true)
    }

    fn is_open(&mut self, text: &str) -> bool {
        !self.cells.split(text)
    }

    fn rewind(&mut self) {
        (self.is_other_table, self.last) = (false, None);
    }

    fn has_times(&self) -> Option<bool> {
        Some(self.columns.has(Role::Time) || self.columns.has(Role::Date))
    }

    fn field(&self, role: Role) -> Option<Place<'_>> {
        let column = self.columns.of(role).filter(|column| *column < self.widest)?;
        let name = self.columns.header.get(column).map_or("", String::as_str);
        let shown = role_of(name, &[]).map_or_else(|| (column + 1).to_string(), |_| name.into());
        Some(Place { name, shown })
    }

    fn notes(&self) -> Vec<String> {
        self.columns.notes.clone()
    }
}
