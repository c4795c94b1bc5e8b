//! What the user says of a log, and the errors of reading one.

use encoding_rs::Encoding;

use super::formats::Format;
use super::record::Role;
use super::values::date::{DateOrder, TimeUnit};
use super::values::escapes::QueryForm;

/// What overrides detection.
#[derive(Clone, Default)]
pub struct Options {
    pub format: Option<Format>,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    /// The header's line, or 0 for none.
    pub header: Option<u64>,
    /// For a role, a column's name or number, or a JSON field's path.
    pub fields: Vec<(Role, String)>,
    /// The roles that no column or field is to have.
    pub ignored: Vec<Role>,
    pub queries: Option<QueryForm>,
    pub date_order: Option<DateOrder>,
    pub time_unit: Option<TimeUnit>,
    pub target_template: Option<String>,
    pub body_template: Option<String>,
    /// What needs each search in its turn, and so can't use a report of counts.
    pub needs_order: Option<&'static str>,
}

impl Options {
    pub(super) fn ignores(&self, role: Role) -> bool {
        self.ignored.contains(&role)
    }

    pub(super) fn chooses(&self, role: Role) -> bool {
        self.fields.iter().any(|(assigned, _)| *assigned == role)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum LogError {
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Input(String),
}
