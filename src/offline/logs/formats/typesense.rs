//! Typesense's own log: the lines of `--enable-search-logging`, or else its slow requests.

use super::{ONLY_SLOW, Parser};
use crate::offline::logs::lines::Line;
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::skip::Skip;
use crate::offline::logs::template::form_escaped;
use crate::offline::logs::values::escapes;

const EVERY: &str = "] event=search_request, ";
const SLOW: &str = "] event=slow_request, ";
/// How early versions begin a slow request: `] SLOW REQUEST: (12 ms) GET /a?q=tea&`.
const EARLY: &str = "] SLOW REQUEST: (";
/// What it adds to the parameters from the path, the headers or the client's address.
const ADDED: [&str; 3] = ["collection", "x-typesense-user-id", "user-agent"];

#[derive(Default)]
pub struct Typesense {
    /// A slow search is then logged twice: as it comes, and as it ends.
    logs_every: bool,
}

/// On a quiet server, reports on its cluster may be all that the first lines have.
pub fn is_own(text: &str) -> bool {
    [EVERY, SLOW, EARLY].iter().any(|mark| text.contains(mark))
        || (text.starts_with('I') && text.contains(" raft_server.cpp:"))
}

impl Typesense {
    /// `I20240131 13:04:05.000000 7 file:1] event=..., endpoint=GET /a?q=tea&, body=`
    fn read(&mut self, line: &str, record: &mut Record) -> Option<()> {
        self.logs_every |= line.contains(EVERY);
        let events = if self.logs_every { &[EVERY][..] } else { &[SLOW, EARLY] };
        let (before, rest) = events.iter().find_map(|event| line.split_once(event))?;
        let method = rest[..rest.find(" /")?].rfind([' ', '='])? + 1;
        let rest = rest[method..].trim_end();
        let bare = rest.strip_suffix(", body=").map(|endpoint| (endpoint, ""));
        let (endpoint, body) = bare.or_else(|| rest.split_once(", body=")).unwrap_or((rest, ""));
        let (path, params) = endpoint.split_once('?')?;
        let is_multi = path.ends_with("/multi_search");
        for (name, value) in pairs(params) {
            let is_added = ADDED.contains(&name) && !(is_multi && name == "collection");
            // A slow request is logged as the search left it: with empty defaults, and with the
            // parameters of a multi-search's last item.
            let is_left = !self.logs_every
                && ((value.is_empty() && name != "q") || body.contains(&format!("\"{name}\"")));
            // Only later versions escape a value, and only as a search comes.
            let is_escaped = self.logs_every
                && value.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.~%".contains(&b));
            let value = if is_escaped { escapes::decoded(value) } else { value.into() };
            if !is_added && !is_left {
                record[Role::Params].extend([name, "=", &form_escaped(&value), "&"]);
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

/// Values may not be escaped, so an `&` ends one only before another name.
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

    fn rewind(&mut self) {
        self.logs_every = false;
    }

    fn notes(&self) -> Vec<String> {
        let lacks = "Typesense logs no status and no API key, so failed searches count, and so do \
                     those of all keys as one";
        let altered = "Typesense logs parameters as it read them, not as clients spelled them, so \
                       a preload list may not hit";
        let notes = [lacks, altered].into_iter().chain((!self.logs_every).then_some(ONLY_SLOW));
        notes.map(Into::into).collect()
    }
}
