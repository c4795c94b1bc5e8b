//! Telling a log's format from its first lines.

use super::cells::{Cells, NO_DELIMITER};
use super::columns::Columns;
use super::json::Json;
use super::lines::Line;
use super::record::{Record, Role, looks_like_target, plain_name};
use super::skip::Skip;
use super::table::Table;
use super::{LogError, Options, access, date, solr};

/// Headers of a single column. Words such as "search" are left out: they may be a first query.
const LIST_HEADERS: [&str; 7] =
    ["query", "queries", "searchterm", "searchterms", "searchquery", "url", "target"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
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
    Json(Json),
    Table(Table),
    /// Every line has this role.
    List(Role),
}

impl Parser {
    pub fn detect(name: &str, sample: &[&Line], options: &Options) -> Result<Self, LogError> {
        let texts: Vec<_> = sample.iter().map(|line| line.text.as_str()).collect();
        let share = |test: &dyn Fn(&str) -> bool, one_in: usize| {
            texts.iter().filter(|text| test(text)).count() * one_in >= texts.len().max(1)
        };
        let refuse = |cause: &str| {
            let line = sample.first().map_or(1, |line| line.number);
            Err(LogError::Input(format!("{name}:{line}: {cause}")))
        };
        let list = || {
            let chosen = options.fields.first().map(|(role, _)| *role);
            let guessed = if share(&looks_like_target, 2) { Role::Target } else { Role::Query };
            Self::List(chosen.filter(|role| *role != Role::Time).unwrap_or(guessed))
        };
        let is_object = |text: &str| {
            text.trim_start().starts_with('{') && text.trim_end().ends_with(['}', ','])
        };
        let is_access = |text: &str| access::parse(text, &mut Record::default()).is_ok();
        let is_solr = |text: &&str| {
            text.contains(" o.a.s.") || (text.contains(" path=") && text.contains(" params={"))
        };
        let is_document =
            |text: &&str| matches!(text.trim(), "[" | "{") || text.trim_start().starts_with("[{");
        let is_header = |text: &&str| LIST_HEADERS.contains(&&*plain_name(text));
        let declared = texts.first().and_then(|text| declared_delimiter(text));
        let given = options.delimiter.or(declared);
        let delimiter = || given.or_else(|| Cells::delimiter_of(&texts));
        let cells = match options.format {
            Some(Format::Access) => return Ok(Self::Access),
            Some(Format::Solr) => return Ok(Self::Solr),
            Some(Format::Json) => return Ok(Self::Json(Json::new(&texts, &options.fields))),
            Some(Format::List) => return Ok(list()),
            Some(Format::Csv) => Cells::new(delimiter().unwrap_or(b','), true),
            Some(Format::Tsv) => Cells::new(given.unwrap_or(b'\t'), false),
            None if let Some(given) = given => Cells::for_rows(given, &texts),
            None if share(&is_object, 2) => {
                return Ok(Self::Json(Json::new(&texts, &options.fields)));
            }
            None if texts.first().is_some_and(is_document) => {
                return refuse("this is one JSON document; make lines of it, as jq -c '.[]' does");
            }
            None if share(&is_access, 4) => return Ok(Self::Access),
            None if texts.iter().any(is_solr) => return Ok(Self::Solr),
            None if let Some(found) = delimiter() => Cells::for_rows(found, &texts),
            None if share(&date::has_clock, 2) => {
                return refuse("the lines have times, but no known format; see --format");
            }
            None if texts.first().is_some_and(is_header) => Cells::new(NO_DELIMITER, true),
            None => return Ok(list()),
        };
        Self::table(name, &sample[usize::from(declared.is_some())..], cells, options)
    }

    fn table(
        name: &str,
        sample: &[&Line],
        mut cells: Cells,
        options: &Options,
    ) -> Result<Self, LogError> {
        let rows = sample.iter().map(|line| (line.number, cells.of(&line.text)));
        let rows: Vec<_> = rows.filter(|(_, cells)| !cells.is_empty()).collect();
        Ok(Self::Table(Table { columns: Columns::find(name, &rows, options)?, cells }))
    }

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
            Self::Json(json) => json.name_of(Role::Bytes),
            Self::Table(table) => Some(table.columns.header.get(table.columns.of(Role::Bytes)?)?),
            _ => None,
        }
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

/// Spreadsheets read and write a first line such as `sep=;`.
fn declared_delimiter(line: &str) -> Option<u8> {
    match line.trim_matches(['"', ' ']).strip_prefix("sep=")?.as_bytes() {
        &[delimiter] => Some(delimiter),
        _ => None,
    }
}
