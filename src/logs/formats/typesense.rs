//! Typesense's own log: the lines of `--enable-search-logging`, or else its slow requests.

use super::{ONLY_SLOW, Parser};
use crate::logs::lines::Line;
use crate::logs::record::{Record, Role};
use crate::logs::skip::Skip;
use crate::logs::template::form_escaped;

const EVERY: &str = "] event=search_request, ";
const SLOW: &str = "] event=slow_request, ";
/// What it adds to the parameters from the path, the headers or the client's address.
const ADDED: [&str; 3] = ["collection", "x-typesense-user-id", "user-agent"];

pub struct Typesense {
    /// With both kinds of line, a slow search is logged twice.
    event: &'static str,
}

pub fn is_own(text: &str) -> bool {
    text.contains(SLOW) || text.contains(EVERY)
}

impl Typesense {
    pub fn new(texts: &[&str]) -> Self {
        Self { event: if texts.iter().any(|text| text.contains(EVERY)) { EVERY } else { SLOW } }
    }

    /// `I20240131 13:04:05.000000 7 file:1] event=..., endpoint=GET /a?q=tea&, body=`
    fn read(&self, line: &str, record: &mut Record) -> Option<()> {
        let (before, rest) = line.split_once(self.event)?;
        let (_, rest) = rest.split_once("endpoint=")?;
        let bare = rest.trim_end().strip_suffix(", body=").map(|endpoint| (endpoint, ""));
        let (endpoint, body) = bare.or_else(|| rest.split_once(", body="))?;
        let (path, params) = endpoint.split_once('?')?;
        let is_multi = path.ends_with("/multi_search");
        for (name, value) in pairs(params) {
            let is_added = ADDED.contains(&name) && !(is_multi && name == "collection");
            // A slow request is logged as the search left it: with empty defaults, and with the
            // parameters of a multi-search's last item.
            let is_left =
                (value.is_empty() && name != "q") || body.contains(&format!("\"{name}\""));
            match self.event {
                _ if is_added => {}
                SLOW if is_left => {}
                SLOW => record[Role::Params].extend([name, "=", &form_escaped(value), "&"]),
                _ => record[Role::Params].extend([name, "=", value, "&"]),
            }
        }
        record[Role::Params].pop();
        let mut words = before.get(1..)?.split(' ');
        // Some versions of glog leave out the year, and so give only a time of day.
        let (day, clock) = (words.next().filter(|day| day.len() == 8), words.next()?);
        record.set(Role::Date, day.unwrap_or_default());
        record.set(Role::Time, clock);
        record.set(Role::Target, path);
        record.set(Role::Body, body);
        Some(())
    }
}

/// A slow request's values are not escaped, so an `&` ends one only before another name.
fn pairs(params: &str) -> impl Iterator<Item = (&str, &str)> {
    let is_name = |name: &str| {
        !name.is_empty() && name.bytes().all(|b| b.is_ascii_lowercase() || b"_-012".contains(&b))
    };
    let mut rest = params.strip_suffix('&').unwrap_or(params);
    std::iter::from_fn(move || {
        let (name, after) = rest.split_once('=')?;
        let ends = |at: &usize| {
            let next = &after[at + 1..];
            next.find(['=', '&'])
                .is_some_and(|end| next[end..].starts_with('=') && is_name(&next[..end]))
        };
        let end = after.match_indices('&').map(|(at, _)| at).find(ends);
        rest = end.map_or("", |end| &after[end + 1..]);
        Some((name, &after[..end.unwrap_or(after.len())]))
    })
}

impl Parser for Typesense {
    fn name(&self) -> String {
        "a Typesense log".into()
    }

    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        self.read(&line.text, record).map(|()| true).ok_or(Skip::NotSearch)
    }

    fn notes(&self) -> Vec<String> {
        let lacks = "Typesense logs no status and no API key, so failed searches count, and so do \
                     those of all keys as one";
        let altered = "a slow request is logged with the parameters that Typesense left it, so a \
                       preload list may not hit";
        let notes = if self.event == SLOW { &[lacks, ONLY_SLOW, altered][..] } else { &[lacks] };
        notes.iter().map(ToString::to_string).collect()
    }
}
