//! The formats of logs: one file each, behind [`Parser`].

mod access;
mod alb;
pub mod cells;
mod columns;
pub mod detect;
mod envoy;
mod fields;
mod haproxy;
mod header;
pub mod json;
mod list;
mod meilisearch;
mod slow_log;
mod solr;
mod table;
mod tally;
mod typesense;

use super::lines::Line;
use super::record::{Record, Role};
use super::skip::Skip;

const ONLY_SLOW: &str = "a slow log has only the searches above its threshold, so fast ones are \
                         missing; set the threshold to 0 to log them all";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// nginx, Apache, Traefik or varnishncsa, common or combined
    #[value(aliases = ["nginx", "apache", "common", "combined", "traefik"])]
    Access,
    /// An application or classic load balancer of AWS
    #[value(alias = "elb")]
    Alb,
    /// HAProxy's HTTP log
    Haproxy,
    /// The default text of Envoy or Istio
    Envoy,
    /// The search slow log of Elasticsearch or OpenSearch
    Slowlog,
    /// Solr's own log
    Solr,
    /// Meilisearch's own log
    Meilisearch,
    /// Typesense's own log
    Typesense,
    /// One JSON object a line
    #[value(alias = "jsonl")]
    Json,
    /// A table whose cells may be quoted
    Csv,
    /// A table in which a quote is an ordinary character
    Tsv,
    /// A count and a query a line, as from uniq -c
    Counts,
    /// One query or target a line
    List,
}

pub trait Parser {
    /// What the user is told that the log was read as.
    fn name(&self) -> String;

    /// Fills an empty record. False for a line that is no entry, such as a header.
    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip>;

    /// Whether the entry goes on in the next line.
    fn is_open(&mut self, _text: &str) -> bool {
        false
    }

    /// Forgets what it met in a look ahead.
    fn rewind(&mut self) {}

    /// `None` if only the lines can tell.
    fn has_times(&self) -> Option<bool> {
        Some(true)
    }

    /// The column or field that has this role in the lines so far.
    fn field(&self, _role: Role) -> Option<Place<'_>> {
        None
    }

    /// What was assumed, or what the log can't show.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}

/// A format with fixed fields, whose lines owe nothing to each other.
#[derive(Clone, Copy)]
pub struct Fixed {
    name: &'static str,
    read: fn(&str, &mut Record) -> Option<()>,
    /// Why a line that can't be read is skipped.
    other: Skip,
}

impl Parser for Fixed {
    fn name(&self) -> String {
        self.name.into()
    }

    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        (self.read)(&line.text, record).map(|()| true).ok_or(self.other)
    }
}

pub struct Place<'a> {
    /// Its name in the log, if any. No message quotes it, since a header may really be a row.
    pub name: &'a str,
    /// As `--field` would name it.
    pub shown: String,
}

impl dyn Parser {
    /// Reads a line into `record`, which has the wrapper's time if the line has none of its own.
    pub fn read(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        line.fault.map_or(Ok(()), Err)?;
        record.clear();
        if !self.parse(line, record)? {
            return Ok(false);
        }
        record.assemble();
        if !line.stamp.is_empty() && record[Role::Time].is_empty() {
            record.set(Role::Time, &line.stamp);
        }
        Ok(true)
    }
}

fn share(texts: &[&str], test: impl Fn(&str) -> bool) -> f64 {
    texts.iter().filter(|text| test(text)).count() as f64 / texts.len().max(1) as f64
}

/// The text between the first `start` and the next `end`.
fn between<'a>(text: &'a str, start: &str, end: char) -> Option<&'a str> {
    text.split_once(start)?.1.split(end).next()
}

/// A request that got no answer has `-`, `0` or `-1` for a status, which must not pass for none.
fn status_or_failure(status: &str) -> &str {
    if status.len() == 3 { status } else { "000" }
}
