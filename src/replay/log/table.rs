//! The rows of CSV and TSV.

use super::cells::Cells;
use super::columns::Columns;
use super::record::Record;
use super::skip::Skip;

pub struct Table {
    pub cells: Cells,
    pub columns: Columns,
}

impl Table {
    /// False for a row that holds nothing, or repeats the header.
    pub fn parse(&mut self, row: &str, record: &mut Record) -> Result<bool, Skip> {
        let Self { cells, columns } = self;
        if !cells.split(row) {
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
