//! Telling a log's format from its first lines.

use super::access;
use super::cells::{Cells, NO_DELIMITER};
use super::columns::{Columns, is_value};
use super::format::{Format, Parser};
use super::json::Json;
use super::table::{Table, W3C_FIELDS};
use crate::logs::lines::Line;
use crate::logs::options::{LogError, Options};
use crate::logs::record::{Record, Role, looks_like_target, plain_name};
use crate::logs::values::{date, number};

/// Headers of a single column. Words such as "search" are left out: they may be a first query.
const LIST_HEADERS: [&str; 7] =
    ["query", "queries", "searchterm", "searchterms", "searchquery", "url", "target"];

pub fn parser(name: &str, sample: &[&Line], options: &Options) -> Result<Parser, LogError> {
    let texts: Vec<_> = sample.iter().map(|line| line.text.as_str()).collect();
    let nothing = &Line::default();
    let first = sample.first().unwrap_or(&nothing);
    let refuse = |cause: &str| LogError::Input(format!("{name}:{}: {cause}", first.number));
    let declared = declared_delimiter(&first.text);
    let given = options.delimiter.or(declared);
    let format = match options.format {
        None if declared.is_some() || (given.is_some() && !options.fields.is_empty()) => None,
        None => evident_format(&texts).map_err(refuse)?,
        format => format,
    };
    let w3c = sample.iter().take_while(|line| line.text.starts_with('#'));
    let w3c = w3c.filter(|line| line.text.starts_with(W3C_FIELDS)).last();
    let found = || Cells::delimiter_of(&texts);
    let cells = match format {
        None if sample.is_empty() => return Ok(list(&texts, options)),
        Some(Format::Access) => return Ok(Parser::Access),
        Some(Format::Solr) => return Ok(Parser::Solr),
        Some(Format::Json) => return Ok(Parser::Json(Json::new(&texts, &options.fields).into())),
        Some(Format::List) => return Ok(list(&texts, options)),
        _ if let Some(header) = w3c => return w3c_table(name, header, sample, options),
        Some(Format::Csv) => Cells::new(given.or_else(found).unwrap_or(b','), true),
        Some(Format::Tsv) => Cells::new(given.unwrap_or(b'\t'), false),
        None if let Some(given) = given => Cells::for_rows(given, &texts),
        None if options.fields.is_empty() && are_whole_targets(&texts) => {
            return Ok(list(&texts, options));
        }
        None if let Some(found) = found() => Cells::for_rows(found, &texts),
        None if let Some(cause) = why_no_list(&texts) => {
            return Err(refuse(&format!(
                "{cause}, but no known format; make a table or JSON lines of them, or read each \
                 as a query with --format list"
            )));
        }
        None if has_header(&first.text, options) => Cells::new(NO_DELIMITER, true),
        None => return Ok(list(&texts, options)),
    };
    table(name, &sample[usize::from(declared.is_some())..], cells, options)
}

/// The formats that a line shows by itself.
fn evident_format(texts: &[&str]) -> Result<Option<Format>, &'static str> {
    let is_object =
        |text: &str| text.trim_start().starts_with('{') && text.trim_end().ends_with(['}', ',']);
    let is_document =
        |text: &&str| matches!(text.trim(), "[" | "{") || text.trim_start().starts_with("[{");
    let is_solr = |text: &&str| {
        text.contains(" o.a.s.") || (text.contains(" path=") && text.contains(" params={"))
    };
    // A program's searches may be few among the other things that it prints.
    let has_searches = || {
        let (mut json, mut record) = (Json::new(&[], &[]), Record::default());
        texts.iter().any(|text| {
            record.clear();
            is_object(text)
                && json.parse(text, &mut record).is_ok()
                && !(record[Role::Query].is_empty() && record[Role::Target].is_empty())
                && !(record[Role::Time].is_empty() && record[Role::Date].is_empty())
        })
    };
    Ok(match () {
        () if share(texts, is_object) >= 0.5 => Some(Format::Json),
        () if texts.first().is_some_and(is_document) => {
            return Err("this is one JSON document; make lines of it, as jq -c '.[]' does");
        }
        () if share(texts, is_access) >= 0.25 => Some(Format::Access),
        () if texts.iter().any(is_solr) => Some(Format::Solr),
        () => has_searches().then_some(Format::Json),
    })
}

/// Lines with a structure of their own would each pass for a query that is never repeated.
fn why_no_list(texts: &[&str]) -> Option<&'static str> {
    let has_word = |text: &str, test: fn(&str) -> bool| {
        text.trim().contains(' ') && text.split_ascii_whitespace().any(test)
    };
    let has_time = |text: &str| date::has_clock(text) || has_word(text, number::is_epoch);
    let has_pairs = |text: &str| text.matches('=').count() > usize::from(!text.contains('?'));
    let is_numbered = |text: &str| text.trim().split_once(' ').is_some_and(|(n, _)| is_value(n));
    match () {
        () if share(texts, looks_like_target) >= 0.5 => None,
        () if share(texts, has_time) >= 0.5 => Some("the lines have times"),
        () if share(texts, has_pairs) >= 0.5 => Some("the lines have name=value pairs"),
        () if share(texts, is_numbered) >= 0.9 && texts.len() >= 10 => {
            Some("the lines start with a number or a date")
        }
        () if share(texts, |text| is_access(text) || text.starts_with("{\"")) >= 0.05 => {
            Some("some lines are requests or JSON")
        }
        () => None,
    }
}

/// Whether the commas of targets are their own, as in `fl=id,name`.
fn are_whole_targets(texts: &[&str]) -> bool {
    let is_whole = |text: &str| {
        let mut parts = text.split([',', ';', '|']);
        parts.next().is_some_and(|first| looks_like_target(first) && first.contains('?'))
            && !text.contains('\t')
            && !parts.any(|part| is_value(part.trim()))
    };
    texts.first().is_some_and(|first| looks_like_target(first)) && share(texts, is_whole) >= 0.5
}

/// Whether a single column has one.
fn has_header(first: &str, options: &Options) -> bool {
    let is_named = options.fields.iter().any(|(_, name)| !number::are_digits(name));
    let is_usual = || is_named || LIST_HEADERS.contains(&&*plain_name(first));
    options.header.map_or_else(is_usual, |line| line > 0)
}

fn is_access(text: &str) -> bool {
    access::parse(text, &mut Record::default()).is_ok()
}

fn share(texts: &[&str], test: impl Fn(&str) -> bool) -> f64 {
    texts.iter().filter(|text| test(text)).count() as f64 / texts.len().max(1) as f64
}

fn list(texts: &[&str], options: &Options) -> Parser {
    let has_targets = options.chooses(Role::Target) || share(texts, looks_like_target) >= 0.5;
    Parser::List(if has_targets && !options.chooses(Role::Query) {
        Role::Target
    } else {
        Role::Query
    })
}

fn table(
    name: &str,
    sample: &[&Line],
    mut cells: Cells,
    options: &Options,
) -> Result<Parser, LogError> {
    let rows = sample.iter().map(|line| (line.number, cells.of(&line.text)));
    let rows: Vec<_> = rows.filter(|(_, cells)| !cells.is_empty()).collect();
    let columns = Columns::find(name, &rows, options)?;
    Ok(Parser::Table(Table { cells, columns, is_w3c: false, has_other_fields: false }.into()))
}

/// The extended format of IIS and CloudFront, whose header has spaces whatever the rows have.
fn w3c_table(
    name: &str,
    header: &Line,
    sample: &[&Line],
    options: &Options,
) -> Result<Parser, LogError> {
    let data = || sample.iter().filter(|line| !line.text.starts_with('#'));
    let usual = if data().any(|line| line.text.contains('\t')) { b'\t' } else { b' ' };
    let mut cells = Cells::new(options.delimiter.unwrap_or(usual), false);
    let names = header.text.trim_start_matches(W3C_FIELDS).split_whitespace().map(Into::into);
    let mut rows = vec![(header.number, names.collect())];
    rows.extend(data().map(|line| (line.number, cells.of(&line.text))));
    let columns = Columns::find(name, &rows, options)?;
    Ok(Parser::Table(Table { cells, columns, is_w3c: true, has_other_fields: false }.into()))
}

/// Spreadsheets read and write a first line such as `sep=;`.
fn declared_delimiter(line: &str) -> Option<u8> {
    match line.trim_matches(['"', ' ']).strip_prefix("sep=")?.as_bytes() {
        &[delimiter] => Some(delimiter),
        _ => None,
    }
}
