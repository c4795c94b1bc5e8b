//! Whether a log's bare queries are percent-encoded or quoted, so that none is encoded twice.

use super::record::{Record, Role};
use super::values::escapes::{self, QueryForm};

pub struct Decoding {
    /// `None` until a query shows it.
    form: Option<QueryForm>,
    is_guess: bool,
    /// Some queries looked encoded, though more had spaces.
    is_mixed: bool,
    /// Every query is in quotes, as `jq` prints them, which no site's users would type.
    is_quoted: bool,
}

/// Our own log has the text, and beside a target a `query` may be its query string.
fn has_bare_query(record: &Record) -> bool {
    let query = &record[Role::Query];
    !query.is_empty()
        && record.key.is_none()
        && (record[Role::Target].is_empty() || !query.contains('='))
}

fn unquoted(query: &str) -> Option<String> {
    serde_json::from_str(query).ok()
}

impl Decoding {
    pub fn new(sample: &[Record], given: Option<QueryForm>) -> Self {
        let queries =
            || sample.iter().filter(|row| has_bare_query(row)).map(|row| &row[Role::Query]);
        let count =
            |form| queries().filter(|query| QueryForm::shown_by(query) == Some(form)).count();
        let (plain, encoded) = (count(QueryForm::Plain), count(QueryForm::Encoded));
        let shown = if encoded > plain { QueryForm::Encoded } else { QueryForm::Plain };
        let form = given.or((plain + encoded > 0).then_some(shown));
        let is_quoted = given.is_none()
            && queries().count() >= 3
            && queries().all(|query| unquoted(query).is_some());
        Self { form, is_guess: given.is_none(), is_mixed: encoded * 20 > plain, is_quoted }
    }

    #[inline]
    pub fn apply(&mut self, record: &mut Record) {
        if self.is_quoted
            && let Some(query) = unquoted(&record[Role::Query])
        {
            record[Role::Query] = query;
        }
        if self.form == Some(QueryForm::Plain) || !has_bare_query(record) {
            return;
        }
        self.form = self.form.or_else(|| QueryForm::shown_by(&record[Role::Query]));
        if self.form == Some(QueryForm::Encoded) {
            record[Role::Query] = escapes::decoded(escapes::value(&record[Role::Query]));
        }
    }

    pub fn note(&self) -> Option<&'static str> {
        if self.is_quoted {
            return Some(
                "took the quotes off the queries; if they were typed, give --queries plain",
            );
        }
        match self.form.filter(|_| self.is_guess)? {
            QueryForm::Encoded => Some(
                "took the queries for percent-encoded; if they are as typed, give --queries plain",
            ),
            QueryForm::Plain => self.is_mixed.then_some(
                "some queries look percent-encoded, and were left so; see --queries encoded",
            ),
        }
    }
}
