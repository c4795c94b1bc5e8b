//! The formats of logs, and reading a line in each.

use clap::ValueEnum;

use super::cells::NO_DELIMITER;
use super::json::Json;
use super::table::Table;
use super::{access, solr};
use crate::logs::lines::Line;
use crate::logs::record::{Record, Role, role_of};
use crate::logs::skip::Skip;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// nginx or Apache, common or combined
    #[value(aliases = ["nginx", "apache", "common", "combined"])]
    Access,
    /// Solr's own log
    Solr,
    /// One JSON object a line
    #[value(alias = "jsonl")]
    Json,
    /// A table whose cells may be quoted
    Csv,
    /// A table in which a quote is an ordinary character
    Tsv,
    /// One query or target a line
    List,
}

pub enum Parser {
    Access,
    Solr,
    Json(Box<Json>),
    Table(Box<Table>),
    /// Every line has this role.
    List(Role),
}

impl Parser {
    /// False for a line that is no entry, such as a header.
    pub fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        line.fault.map_or(Ok(()), Err)?;
        let text = line.text.as_str();
        record.clear();
        match self {
            Self::Access => access::parse(text, record)?,
            Self::Solr => solr::parse(text, record)?,
            Self::Json(json) => json.parse(text, record)?,
            Self::Table(table) => {
                if line.number < table.columns.start || !table.parse(text, record)? {
                    return Ok(false);
                }
            }
            // Without the space it would be a hashtag.
            Self::List(_) if text.starts_with("# ") => return Ok(false),
            Self::List(role) => record.set(*role, text.trim()),
        }
        record.assemble();
        Ok(true)
    }

    /// Forgets the directives that a look ahead met.
    pub fn rewind(&mut self) {
        if let Self::Table(table) = self {
            table.has_other_fields = false;
        }
    }

    /// `None` if only the lines can tell.
    pub fn has_times(&self) -> Option<bool> {
        match self {
            Self::Access => Some(true),
            Self::Solr | Self::Json(_) => None,
            Self::Table(table) => {
                Some(table.columns.has(Role::Time) || table.columns.has(Role::Date))
            }
            Self::List(_) => Some(false),
        }
    }

    /// The name of the column or field that has the sizes.
    pub fn size_name(&self) -> Option<&str> {
        match self {
            Self::Json(json) => json.name_of(Role::Bytes).or_else(|| json.chosen_for(Role::Bytes)),
            Self::Table(table) => Some(table.columns.header.get(table.columns.of(Role::Bytes)?)?),
            _ => None,
        }
    }

    /// What has this role, as `--field` would name it.
    pub fn field(&self, role: Role) -> Option<String> {
        match self {
            Self::Json(json) => json.name_of(role).map(str::to_owned),
            Self::Table(table) => {
                let column = table.columns.of(role)?;
                // A header with no known name may be a row, whose values no message quotes.
                let name =
                    table.columns.header.get(column).filter(|name| role_of(name, &[]).is_some());
                Some(name.cloned().unwrap_or_else(|| (column + 1).to_string()))
            }
            _ => None,
        }
    }

    /// The format, and the columns or fields in use.
    pub fn describe(&self, ignores_sizes: bool) -> String {
        let roles =
            Role::value_variants().iter().filter(|role| **role != Role::Bytes || !ignores_sizes);
        let field = |role: &Role| Some(format!("{role}={}", self.field(*role)?.escape_debug()));
        let fields: Vec<_> = roles.filter_map(field).collect();
        let split = match self {
            Self::Table(table) => match table.cells.delimiter {
                NO_DELIMITER => String::new(),
                b'\t' => " split by tabs".into(),
                other => format!(" split by {:?}", char::from(other)),
            },
            _ => String::new(),
        };
        let colon = if fields.is_empty() { "" } else { ": " };
        format!("{}{split}{colon}{}", self.name(), fields.join(", "))
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Access => "an access log",
            Self::Solr => "a Solr log",
            Self::Json(_) => "JSON lines",
            Self::Table(_) => "a table",
            Self::List(Role::Target) => "a list of targets",
            Self::List(_) => "a list of queries",
        }
    }
}
