//! Splitting a row of a table into its cells.

use std::ops::Range;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};

use crate::offline::logs::values::number;

/// No line holds it, so it can end a row whose cells hold line breaks, or stand for no delimiter.
const NUL: u8 = 0;
/// Nor does any text.
pub const NO_DELIMITER: u8 = 0xff;

pub struct Cells {
    pub delimiter: u8,
    /// `None` where a quote is a character like any other.
    quoted: Option<Box<Reader>>,
    text: String,
    ranges: Vec<Range<usize>>,
    field: Vec<u8>,
}

impl Cells {
    pub fn new(delimiter: u8, quoted: bool) -> Self {
        let mut builder = ReaderBuilder::new();
        builder.delimiter(delimiter).terminator(Terminator::Any(NUL));
        let (text, ranges, field) = Default::default();
        Self { delimiter, quoted: quoted.then(|| Box::new(builder.build())), text, ranges, field }
    }

    /// False if the row ends inside quotes.
    pub fn split(&mut self, row: &str) -> bool {
        self.text.clear();
        self.ranges.clear();
        let Some(reader) = self.quoted.as_mut().filter(|_| row.contains('"')) else {
            self.text.push_str(row);
            let mut start = 0;
            for end in memchr::memchr_iter(self.delimiter, row.as_bytes()).chain([row.len()]) {
                self.ranges.push(start..end);
                start = end + 1;
            }
            return true;
        };
        reader.reset();
        self.field.resize(row.len() + 1, 0);
        let row = [row.as_bytes(), &[NUL]].concat();
        let mut rest = &row[..];
        loop {
            // A quote after a space would not open a cell.
            rest = &rest[rest.iter().take_while(|&&byte| byte == b' ').count()..];
            let (result, read, written) = reader.read_field(rest, &mut self.field);
            let ReadFieldResult::Field { record_end } = result else { return false };
            let start = self.text.len();
            self.text.push_str(&String::from_utf8_lossy(&self.field[..written]));
            self.ranges.push(start..self.text.len());
            if record_end {
                return true;
            }
            rest = &rest[read..];
        }
    }

    /// Trimmed, and empty past the end of the row.
    pub fn get(&self, column: usize) -> &str {
        let cell = self.ranges.get(column).and_then(|range| self.text.get(range.clone()));
        let cell = cell.unwrap_or_default();
        let is_bare = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
        let bytes = cell.as_bytes();
        if is_bare(bytes.first()) && is_bare(bytes.last()) { cell } else { cell.trim() }
    }

    /// The number of cells, without the empty ones at the end.
    pub fn width(&self) -> usize {
        (0..self.ranges.len()).rfind(|&column| !self.get(column).is_empty()).map_or(0, |at| at + 1)
    }

    pub fn of(&mut self, row: &str) -> Vec<String> {
        self.split(row);
        (0..self.width()).map(|column| self.get(column).to_owned()).collect()
    }

    /// Between tabs a quote is usually the user's own, as in a phrase search. It is the file's
    /// if some row has every cell quoted, or a quoted cell with a doubled quote in it, or if many
    /// have a quoted number with a comma, as spreadsheets write them.
    pub fn for_rows(delimiter: u8, rows: &[&str]) -> Self {
        let is_quoted = |cell: &str| cell.len() > 1 && cell.starts_with('"') && cell.ends_with('"');
        let has_doubled = |cell: &str| {
            let inside = || &cell[1..cell.len() - 1];
            is_quoted(cell) && inside().contains('"') && !inside().replace("\"\"", "").contains('"')
        };
        let shows_quoting = |row: &&str| {
            (row.contains('\t') && row.split('\t').all(is_quoted))
                || row.split('\t').any(has_doubled)
        };
        let is_number = |cell: &str| {
            is_quoted(cell) && cell.contains(',') && number::is_number(cell.trim_matches('"'))
        };
        let numbers = rows.iter().filter(|row| row.split('\t').any(is_number)).count();
        let is_quoting = numbers * 4 > rows.len() || rows.iter().any(shows_quoting);
        Self::new(delimiter, delimiter != b'\t' || is_quoting)
    }

    /// The delimiter that most rows have. Of equals, the one least likely to be part of a cell.
    pub fn delimiter_of(rows: &[&str]) -> Option<u8> {
        let splits = |delimiter| {
            let mut cells = Self::new(delimiter, delimiter != b'\t');
            rows.iter().filter(|row| cells.split(row) && cells.ranges.len() > 1).count()
        };
        let counts = [b'\t', b';', b',', b'|'].map(|delimiter| (delimiter, splits(delimiter)));
        let most = counts.iter().map(|(_, count)| *count).max()?;
        // A title may have a comma where the table has none.
        let is_near = |count| count > 0 && count * 4 >= most * 3;
        let (delimiter, count) = counts.into_iter().find(|(_, count)| is_near(*count))?;
        (count * 2 >= rows.len()).then_some(delimiter)
    }
}
