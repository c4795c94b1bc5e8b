//! The rows of CSV and TSV.

use super::cells::Cells;
use super::columns::Columns;
use crate::logs::record::Record;
use crate::logs::skip::Skip;

pub const W3C_FIELDS: &str = "#Fields:";

pub struct Table {
    pub cells: Cells,
    pub columns: Columns,
    /// Lines that start with `#` are directives.
    pub is_w3c: bool,
    /// The last such directive named other columns than the first.
    pub has_other_fields: bool,
}

impl Table {
    /// False for a row that holds nothing, or repeats the header.
    pub fn parse(&mut self, row: &str, record: &mut Record) -> Result<bool, Skip> {
        let Self { cells, columns, .. } = self;
        if self.is_w3c && row.starts_with('#') {
            if let Some(names) = row.strip_prefix(W3C_FIELDS) {
                self.has_other_fields = !names.split_whitespace().eq(&columns.header);
            }
            return Ok(false);
        }
        if self.has_other_fields || !cells.split(row) {
            return Err(Skip::Malformed);
        }
        let width = cells.width();
        let is_header = width == columns.header.len()
            && width > 1
            && columns.header.iter().enumerate().all(|(at, name)| name == cells.get(at));
        if width == 0 || is_header {
            return Ok(false);
        }
        // A delimiter inside a cell that is not quoted has shifted the cells after it.
        if width > columns.width {
            return Err(Skip::Malformed);
        }
        for &(role, column) in &columns.roles {
            record.set(role, cells.get(column));
        }
        Ok(true)
    }

    /// Whether a quoted cell goes on in the next line.
    pub fn is_open(&mut self, row: &str) -> bool {
        !self.cells.split(row)
    }
}
