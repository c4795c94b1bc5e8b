//! A count and a query with spaces between them, as `uniq -c` and SQL clients print them.

use super::header::is_decoration;
use super::{Parser, Place, list};
use crate::offline::logs::lines::Line;
use crate::offline::logs::options::Options;
use crate::offline::logs::record::{Record, Role};
use crate::offline::logs::skip::Skip;
use crate::offline::logs::values::{date, number, time_unit};

/// Lines above the first count that may be a title or a header.
const MOST_TITLES: usize = 3;

pub struct Tally {
    count_first: bool,
    role: Role,
    /// Padding shows the numbers to be a column. Without it, they may be parts of the queries.
    pub is_sure: bool,
    /// Whether the numbers go from large to small, as a report's do.
    pub is_ranked: bool,
}

struct Entry<'a> {
    count: &'a str,
    text: &'a str,
    is_padded: bool,
}

fn split(line: &str, count_first: bool) -> Option<Entry<'_>> {
    let (count, text) = match count_first {
        true => line.trim().split_once(' ').unwrap_or((line.trim(), "")),
        false => line.trim().rsplit_once(' ').map(|(text, count)| (count, text))?,
    };
    // As in `green tea: 15` and `green tea (15)`.
    let (count, text) = match count_first {
        true => (count, text),
        false => (count.trim_matches(['(', ')']), text.trim_end_matches(':')),
    };
    let is_padded = text.len() > text.trim().len() || (count_first && line.starts_with(' '));
    let text = text.trim();
    let is_cell = text.starts_with(['|', ',', ';']) || text.ends_with(['|', ',', ';']);
    number::count(count).filter(|_| !line.contains('\t'))?;
    // `uniq -c` counts any text, but a delimiter beside the number is more likely a table's.
    (!is_cell || (count_first && text.starts_with(char::is_alphanumeric))).then_some(Entry {
        count,
        text,
        is_padded,
    })
}

/// The entries, if nearly every line under the titles is one.
fn entries<'a>(texts: &[&'a str], count_first: bool) -> Option<Vec<Entry<'a>>> {
    let texts = texts.iter().filter(|text| !is_decoration(text));
    let all: Vec<_> = texts.map(|text| split(text, count_first)).collect();
    let titles = all.iter().take(MOST_TITLES + 1).position(Option::is_some)?;
    let lines = all.len() - titles;
    let found: Vec<_> = all.into_iter().flatten().collect();
    // Times since 1970 are large and of one length, and a date beside a count is no query.
    let digits = found.last()?.count.len();
    let is_timed = |entry: &&Entry| {
        let word = entry.text.split(' ').next().unwrap_or_default();
        (time_unit::is_large(entry.count) && entry.count.len() == digits)
            || date::is_date(word)
            || date::has_clock(entry.text)
    };
    let is_one = found.len() * 10 >= lines * 9
        && lines >= titles
        && found.iter().filter(is_timed).count() * 2 <= lines
        && found.iter().any(|entry| !entry.text.is_empty());
    is_one.then_some(found)
}

pub fn may_be(texts: &[&str]) -> bool {
    [true, false].into_iter().any(|first| entries(texts, first).is_some_and(|all| all.len() > 1))
}

impl Tally {
    pub fn new(texts: &[&str], options: &Options) -> Self {
        let with = |count_first| {
            let entries = entries(texts, count_first).unwrap_or_default();
            let counts: Vec<_> = entries.iter().filter_map(|e| number::count(e.count)).collect();
            let texts: Vec<_> = entries.iter().map(|entry| entry.text).collect();
            let padded = entries.iter().filter(|entry| entry.is_padded).count();
            let is_sure = padded > 1 && padded * 2 >= entries.len();
            let is_ranked = number::are_ranked(&counts);
            let role = list::role(&texts, options);
            (Self { count_first, role, is_sure, is_ranked }, entries.len())
        };
        let [last, first] = [false, true].map(with);
        let merit = |(tally, entries): &(Self, usize)| (tally.is_sure, tally.is_ranked, *entries);
        let mut best = if merit(&last) > merit(&first) { last.0 } else { first.0 };
        best.is_sure |= options.format.is_some();
        best
    }
}

impl Parser for Tally {
    fn name(&self) -> String {
        "a list with counts".into()
    }

    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        if is_decoration(&line.text) {
            return Ok(false);
        }
        let entry = split(&line.text, self.count_first).ok_or(Skip::Count)?;
        record.set(Role::Count, entry.count);
        record.set(self.role, entry.text);
        Ok(true)
    }

    fn has_times(&self) -> Option<bool> {
        Some(false)
    }

    fn field(&self, role: Role) -> Option<Place<'_>> {
        let shown = if self.count_first { "1" } else { "2" }.into();
        (role == Role::Count).then_some(Place { name: "searches", shown })
    }

    fn notes(&self) -> Vec<String> {
        let note =
            "took each line's number for a count; if it is part of the query, give --format list";
        (!self.is_sure).then(|| note.into()).into_iter().collect()
    }
}
