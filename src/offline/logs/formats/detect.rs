//! Telling a log's format and its wrapper from its first lines.

use super::cells::{Cells, NO_DELIMITER};
use super::header::{is_decoration, is_value};
use super::json::{Json, is_object};
use super::list::List;
use super::table::{Table, W3C_FIELDS};
use super::tally::Tally;
use super::{Fixed, Format, Parser, share};
use super::{access, alb, envoy, haproxy, meilisearch, slow_log, solr, typesense};
use crate::offline::logs::lines::Line;
use crate::offline::logs::options::{LogError, Options};
use crate::offline::logs::record::{Record, Role, looks_like_target, plain_name};
use crate::offline::logs::values::{date, number};
use crate::offline::logs::wrapper::{Wrapper, Wrapping};

/// Headers of a single column. Words such as "search" are left out: they may be a first query.
const LIST_HEADERS: [&str; 9] = [
    "query",
    "queries",
    "searchterm",
    "searchterms",
    "searchquery",
    "keyword",
    "keywords",
    "url",
    "target",
];

/// The last two are how browsers save a page as one file.
const PAGES: [&str; 5] = ["<!doctype", "<html", "<!--", "from: <saved by", "mime-version:"];

pub struct Found {
    pub format: Format,
    pub parser: Box<dyn Parser>,
    pub wrapping: Wrapping,
}

pub fn find(name: &str, sample: &[&Line], options: &Options) -> Result<Found, LogError> {
    let first = sample.first().map_or("", |line| &line.text);
    let is_table = declared_delimiter(first).is_some()
        || (options.delimiter.is_some() && !options.fields.is_empty());
    // A wrapper is peeled off only where that shows a format: anything could pass for a list.
    for wrapping in [Wrapping::Prefixes, Wrapping::Envelope].into_iter().filter(|_| !is_table) {
        let inner = Wrapper::new(wrapping).peeled(sample.iter().copied());
        let texts: Vec<_> = inner.iter().map(|line| line.text.as_str()).collect();
        let is_stamped = inner.iter().any(|line| !line.stamp.is_empty());
        if let Some(format) = evident(&texts, is_stamped, options) {
            let is_bare = inner.iter().zip(sample).all(|(inner, outer)| inner.text == outer.text);
            let wrapping = if is_bare { Wrapping::None } else { wrapping };
            return Ok(Found { format, parser: parser(format, &texts, options), wrapping });
        }
    }
    let (format, parser) = guess(name, sample, is_table, options)?;
    Ok(Found { format, parser, wrapping: Wrapping::None })
}

/// Tables need more than the texts, so this takes them for lists.
fn parser(format: Format, texts: &[&str], options: &Options) -> Box<dyn Parser> {
    match format {
        Format::Access => Box::new(access::FORMAT),
        Format::Alb => Box::new(alb::FORMAT),
        Format::Haproxy => Box::new(haproxy::FORMAT),
        Format::Envoy => Box::new(envoy::FORMAT),
        Format::Slowlog => Box::new(slow_log::SlowLog::new(texts)),
        Format::Solr => Box::new(solr::Solr::new(texts)),
        Format::Meilisearch => Box::new(meilisearch::FORMAT),
        Format::Typesense => Box::new(typesense::Typesense::default()),
        Format::Json => Box::new(Json::new(texts, &options.fields)),
        Format::Counts => Box::new(Tally::new(texts, options)),
        Format::List | Format::Csv | Format::Tsv => Box::new(List::new(texts, options)),
    }
}

/// The formats that a line shows by itself. A program's searches may be few among its other lines.
fn evident(texts: &[&str], is_stamped: bool, options: &Options) -> Option<Format> {
    let in_plain =
        |test: &dyn Fn(&str) -> bool| share(texts, |text| !is_object(text) && test(text));
    let read_by =
        |fixed: Fixed| in_plain(&|text| (fixed.read)(text, &mut Record::default()).is_some());
    // Their lines may pass for an access log's too.
    let leads = |fixed| read_by(fixed) >= 0.05 && read_by(fixed) * 2.0 >= read_by(access::FORMAT);
    let in_any = |is_own| options.fields.is_empty() && share(texts, is_own) > 0.0;
    let has_searches = |needs_time: bool| {
        let (mut json, mut record) = (Json::new(&[], &options.fields), Record::default());
        texts.iter().filter(|text| is_object(text)).any(|text| {
            record.clear();
            json.fill(text, &mut record).is_ok()
                && is_request(&record)
                && !(needs_time && record[Role::Time].is_empty() && record[Role::Date].is_empty())
        })
    };
    let tests: [(Format, &dyn Fn() -> bool); 11] = [
        (Format::Slowlog, &|| in_any(slow_log::is_own as fn(&str) -> bool)),
        (Format::Meilisearch, &|| in_any(meilisearch::is_own)),
        (Format::Json, &|| share(texts, is_object) >= 0.5 && has_searches(false)),
        (Format::Alb, &|| leads(alb::FORMAT)),
        (Format::Haproxy, &|| leads(haproxy::FORMAT)),
        (Format::Envoy, &|| leads(envoy::FORMAT)),
        (Format::Access, &|| read_by(access::FORMAT) >= 0.25),
        (Format::Solr, &|| in_plain(&solr::is_request) > 0.0 || in_plain(&solr::is_own) >= 0.1),
        (Format::Typesense, &|| in_plain(&typesense::is_own) > 0.0),
        (Format::Json, &|| has_searches(!is_stamped)),
        (Format::Access, &|| read_by(access::FORMAT) >= 0.05),
    ];
    let mut allowed =
        tests.iter().filter(|(format, _)| options.format.is_none_or(|given| given == *format));
    allowed.find(|(_, test)| test()).map(|(format, _)| *format)
}

/// A `path` alone may be that of the file from which a shipper took its `message`.
fn is_request(record: &Record) -> bool {
    let has = |role: &Role| !record[*role].is_empty();
    let details = [Role::Method, Role::Params, Role::Body, Role::Status];
    has(&Role::Query)
        || record[Role::Target].contains(['?', ' '])
        || (has(&Role::Target) && details.iter().any(has))
}

/// The format that was given, or else the likeliest of those that no line shows by itself.
fn guess(
    name: &str,
    sample: &[&Line],
    is_table: bool,
    options: &Options,
) -> Result<(Format, Box<dyn Parser>), LogError> {
    let texts: Vec<_> = sample.iter().map(|line| line.text.as_str()).collect();
    let rows: Vec<_> = texts.iter().copied().filter(|text| !is_decoration(text)).collect();
    let (number, first) = sample.first().map_or((0, ""), |line| (line.number, &line.text));
    let refuse = |cause: &str| Err(LogError::Input(format!("{name}:{number}: {cause}")));
    let plainly = |format| Ok((format, parser(format, &texts, options)));
    let declared = declared_delimiter(first);
    let given = options.delimiter.or(declared);
    let w3c = sample.iter().take_while(|line| line.text.starts_with('#'));
    let w3c = w3c.filter(|line| line.text.starts_with(W3C_FIELDS)).last();
    let (found, tally) = (|| Cells::delimiter_of(&rows), || Tally::new(&texts, options));
    let cells = match options.format {
        None if sample.is_empty() => return plainly(Format::List),
        Some(format) if !matches!(format, Format::Csv | Format::Tsv) => return plainly(format),
        None if !is_table && share(&texts, is_object) >= 0.5 => return plainly(Format::Json),
        _ if let Some(cause) = why_no_log(&texts) => return refuse(cause),
        _ if let Some(header) = w3c => {
            return Ok((Format::Tsv, Box::new(Table::w3c(name, header, sample, options)?)));
        }
        Some(Format::Csv) => Cells::new(given.or_else(found).unwrap_or(b','), true),
        Some(_) => Cells::new(given.unwrap_or(b'\t'), false),
        None if let Some(given) = given => Cells::for_rows(given, &texts),
        None if options.fields.is_empty() && are_whole_targets(&texts) => {
            return plainly(Format::List);
        }
        None if options.fields.is_empty() && tally().is_sure => return plainly(Format::Counts),
        None if let Some(found) = found() => Cells::for_rows(found, &texts),
        None if tally().is_ranked => return plainly(Format::Counts),
        None if let Some(cause) = why_no_list(&texts) => {
            return refuse(&format!(
                "{cause}, but no known format; make a table or JSON lines of them, or say with \
                 --format list or --format counts that they are queries"
            ));
        }
        None if has_header(first, options) => Cells::new(NO_DELIMITER, true),
        None => return plainly(Format::List),
    };
    let sample = &sample[usize::from(declared.is_some())..];
    Ok((Format::Csv, Box::new(Table::new(name, sample, cells, options)?)))
}

/// What a failed download or the wrong button leaves.
fn why_no_log(texts: &[&str]) -> Option<&'static str> {
    let first = texts.first()?.trim().to_ascii_lowercase();
    let starts = |marks: &[&str]| marks.iter().any(|mark| first.starts_with(mark));
    let is_tag = |text: &str| text.trim().starts_with('<') && text.trim().ends_with('>');
    match () {
        () if starts(&["<?xml"]) => Some("this is XML, not a log; export it as CSV"),
        () if starts(&PAGES) || share(texts, is_tag) >= 0.5 => {
            Some("this is a web page (HTML), not a log; download the file itself, as CSV")
        }
        () if starts(&["[{"]) || first == "[" || first == "{" => {
            Some("this is one JSON document; make lines of it, as jq -c '.[]' does")
        }
        () if starts(&["┌", "╭"]) => Some("this is a table drawn in boxes; export it as CSV"),
        () if starts(&["version https://git-lfs"]) => {
            Some("this is a pointer of Git LFS, not a log; fetch the file with git lfs pull")
        }
        () => None,
    }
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
        () if share(texts, |text| text.starts_with("{\"")) >= 0.05 => Some("some lines are JSON"),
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

/// Spreadsheets read and write a first line such as `sep=;`.
fn declared_delimiter(line: &str) -> Option<u8> {
    match line.trim_matches(['"', ' ']).strip_prefix("sep=")?.as_bytes() {
        &[delimiter] => Some(delimiter),
        _ => None,
    }
}
