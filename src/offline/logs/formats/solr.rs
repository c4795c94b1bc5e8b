//! The request lines of Solr's own log.

use super::{ONLY_SLOW, Parser};
use crate::offline::logs::lines::Line;
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::shards::Part;
use crate::offline::logs::skip::Skip;
use crate::offline::logs::values::escapes;

/// What a node adds as it passes a request on.
const INTERNAL: [&str; 2] = ["_forwardedCount=", "_stateVer_="];

/// Parameters that say only how to answer.
const OF_FORM: [&str; 6] = ["", "wt", "version", "indent", "_forwardedCount", "_stateVer_"];

pub struct Solr {
    /// `solr_slow_requests.log` has no other lines. In `solr.log` they repeat a request.
    reads_slow: bool,
}

pub fn is_own(text: &str) -> bool {
    text.contains(" o.a.s.")
}

pub fn is_request(text: &str) -> bool {
    text.contains(" path=") && text.contains(" params={")
}

impl Solr {
    pub fn new(texts: &[&str]) -> Self {
        let mut requests = texts.iter().filter(|text| is_request(text)).peekable();
        Self { reads_slow: requests.peek().is_some() && requests.all(|t| t.contains(" slow: ")) }
    }
}

impl Parser for Solr {
    fn name(&self) -> String {
        "a Solr log".into()
    }

    /// `time INFO (thread) [c:name] logger [core] webapp=/solr path=/select params={q=tea} status=0`
    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        let (before, rest) = line.text.split_once(" path=").ok_or(Skip::NotSearch)?;
        let (path, rest) = rest.split_once(" params={").ok_or(Skip::NotSearch)?;
        // An update's line has no status.
        if path.starts_with("/update") {
            return Err(Skip::Write);
        }
        let (params, outcome) = rest.rsplit_once('}').ok_or(Skip::Malformed)?;
        let status = value(outcome, "status=").ok_or(Skip::Malformed)?;
        // The searches that warm a new searcher have the path `null`.
        if before.contains("slow:") != self.reads_slow || !path.starts_with('/') {
            return Err(Skip::NotSearch);
        }
        let (mut core, mut collection, mut context) = (None, None, "/solr");
        for word in before.split([' ', '[', ']']) {
            match word.as_bytes() {
                [b'c', b':', _, ..] => collection = collection.or(Some(&word[2..])),
                [b'x', b':', _, ..] => core = core.or(Some(&word[2..])),
                _ => {
                    context =
                        word.strip_prefix("webapp=").filter(|app| *app != "null").unwrap_or(context)
                }
            }
        }
        let bracketed = || Some(before.rsplit_once('[')?.1.split_once(']')?.0.trim());
        let core = collection.or(core).or_else(bracketed);
        let core = core.filter(|core| !core.is_empty() && !core.contains(' '));
        let context = context.trim_end_matches('/');
        record.context = context.len();
        record[Role::Target].push_str(context);
        record[Role::Target].extend(core.into_iter().flat_map(|core| ["/", core]));
        record[Role::Target].push_str(path);
        let mut separator = "?";
        for param in params.split('&') {
            if param == "isShard=true" {
                return Err(Skip::Shard);
            } else if let Some(body) = param.strip_prefix("json=") {
                // It logs a JSON body as this parameter.
                record.set(Role::Body, &escapes::decoded(body));
            } else if !INTERNAL.iter().any(|name| param.starts_with(name)) {
                record[Role::Target].extend([std::mem::replace(&mut separator, "&"), param]);
            }
        }
        // Solr 9 leaves a JSON body out, and all such searches would pass for one.
        let asks_nothing = |param: &str| OF_FORM.contains(&param.split('=').next().unwrap_or(""));
        if params.split('&').all(asks_nothing) && outcome.contains(" hits=") {
            return Err(Skip::NoBody);
        }
        if params.contains('#') {
            record[Role::Target] = record[Role::Target].replace('#', "%23");
        }
        record.set(Role::Status, if status == "0" { "200" } else { status });
        record.set(Role::Time, time(before).unwrap_or_default());
        // Given both logs, a slow request is a second step of the same search.
        let search = (&record[Role::Target], &record[Role::Body]);
        record.part = Some(Part::new(search, self.reads_slow, 0, line.number));
        Ok(true)
    }

    fn has_times(&self) -> Option<bool> {
        None
    }

    fn notes(&self) -> Vec<String> {
        self.reads_slow.then(|| ONLY_SLOW.into()).into_iter().collect()
    }
}

fn value<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let mut values = text.split([' ', '[', ']']).filter_map(|word| word.strip_prefix(name));
    values.find(|value| !value.is_empty())
}

/// The time comes first, or after the level in Solr 4 and 5.
fn time(before: &str) -> Option<&str> {
    let is_start = |at: &usize| {
        matches!(
            before.as_bytes().get(at + 4..at + 11),
            Some([b'-', _, _, b'-', _, _, b' ' | b'T'])
        )
    };
    let start = before.match_indices(['1', '2']).map(|(at, _)| at).find(is_start)?;
    let end = before[start..].find(|c: char| !c.is_ascii_digit() && !"-:.,+ TZ".contains(c))?;
    Some(before[start..start + end].trim_end_matches([' ', 'T']))
}
