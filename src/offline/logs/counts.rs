//! Reports, whose rows each stand for a number of searches.

use foldhash::HashSet;

use super::formats::{Format, Place};
use super::options::Options;
use super::record::{Record, Role, plain_name};
use super::skip::Skip;
use super::values::{date, number, time_unit};

/// Names that can't mean a number of results or a page size, as `count` can.
const SURE: [&str; 5] = ["search", "eventcount", "freq", "occurrences", "doccount"];
/// As `plain_name` gives them. A user may search for any of these, so the count must fit too.
const TOTALS: &str = "total totals grandtotal subtotal sum null gesamt summe \
                      insgesamt totale totaal totalgénéral totalgeneral итого 合計 总计";
/// What stands for the searches that a report does not list.
const UNLISTED: &str = "(not set)|(other)|(not provided)|<empty search>|Other|Others|NULL|\\N";

#[derive(Default)]
pub struct Counts {
    /// Of the rows since the last total: their sum, their number, the last, and whether one rose.
    sum: u64,
    rows: u64,
    last: u64,
    has_risen: bool,
    /// The next row is the first, and is the sum of all below it.
    leads_with_sum: bool,
}

impl Counts {
    /// `None` if each row is one search. Also says what the user should know of that choice.
    pub fn find(
        place: Option<Place>,
        format: Format,
        sample: &[Record],
        options: &Options,
    ) -> (Option<Self>, Option<String>) {
        let counts: Vec<_> = sample.iter().filter_map(|r| number::count(&r[Role::Count])).collect();
        let leads_with_sum = counts.split_first().is_some_and(|(first, rest)| {
            is_sum(
                *first,
                rest.iter().fold(0, |sum, count| count.saturating_add(sum)),
                rest.len() as u64,
            )
        });
        let new = || Self { leads_with_sum, ..Self::default() };
        if options.ignores(Role::Count) || options.chooses(Role::Count) {
            return (options.chooses(Role::Count).then(new), None);
        }
        let all = |test: fn(&str) -> bool| sample.iter().all(|row| test(&row[Role::Time]));
        let has_moments = !all(|time| !time.contains(':') && !time_unit::is_large(time));
        let is_keyed = distinct(sample, &[Role::Query, Role::Target]) == sample.len();
        let Some(Place { name, shown }) = place.filter(|_| counts.len() * 2 >= sample.len()) else {
            let is_table = matches!(format, Format::Csv | Format::Json);
            let note = "no query comes twice in the first rows; if they have counts, say where \
                        with --field count=NAME";
            let may_be_report = is_table && is_keyed && !has_moments && sample.len() >= 3;
            return (None, may_be_report.then(|| note.into()));
        };
        let name = plain_name(name);
        let is_sure = SURE.iter().any(|sure| name.contains(sure));
        // A report is by day at the finest, and has no query twice a day. Page sizes are all
        // alike, and numbers of results are often zero.
        let zeros = counts.iter().filter(|count| **count == 0).count();
        let rows = distinct(sample, &[Role::Time, Role::Query, Role::Target]);
        let is_likely = !has_moments
            && all(|time| time.is_empty() || date::is_date(time) || time.len() == 8)
            && rows * 10 >= sample.len() * 9
            && (sample.len() < 5 || (distinct(sample, &[Role::Count]) > 1 && zeros * 5 <= rows));
        if is_sure || is_likely || (is_keyed && number::are_ranked(&counts)) {
            let note = format!(
                "took count={shown} for the number of searches; if it counts something else, give \
                 --field count=none"
            );
            return (Some(new()), (!is_sure || has_moments).then_some(note));
        }
        let note = format!("took each row for one search; if not, give --field count={shown}");
        (None, (!has_moments || name == "count").then_some(note))
    }

    /// The number of searches that a row stands for.
    pub fn read(&mut self, record: &Record) -> Result<u64, Skip> {
        let count = number::count(&record[Role::Count]).filter(|n| *n > 0).ok_or(Skip::Count)?;
        let text = [Role::Target, Role::Query].map(|role| record[role].as_str());
        let text = if text[0].is_empty() { text[1] } else { text[0] };
        let is_named = || {
            let name = plain_name(text);
            (text.is_empty() && self.rows > 0) || TOTALS.split(' ').any(|total| total == name)
        };
        // A total breaks a ranking, even one of visitors, whose counts don't add up.
        let breaks_ranking = !self.has_risen && count > self.last;
        let is_sum = self.leads_with_sum || is_sum(count, self.sum, self.rows);
        if is_sum || ((breaks_ranking || count >= self.sum) && is_named()) {
            *self = Self::default();
            return Err(Skip::Total);
        }
        self.has_risen |= self.rows > 0 && count > self.last;
        (self.sum, self.rows, self.last) = (self.sum.saturating_add(count), self.rows + 1, count);
        let is_unlisted = UNLISTED.split('|').any(|name| name == text);
        if is_unlisted { Err(Skip::NoQuery) } else { Ok(count) }
    }
}

/// That makes a row a total in any language. With fewer rows or searches, it could be chance.
fn is_sum(count: u64, sum: u64, rows: u64) -> bool {
    count == sum && rows >= 3 && count >= 100
}

/// Whether a report has one row for each query, so that a row's time can only be that of its first
/// or last search. Taken for the time of them all, it would make each query a burst.
pub fn sums_over_time(sample: &[Record]) -> bool {
    distinct(sample, &[Role::Query, Role::Target]) == sample.len()
        && distinct(sample, &[Role::Time]) > 1
}

fn distinct(sample: &[Record], roles: &[Role]) -> usize {
    let rows = sample.iter().map(|row| roles.iter().map(|role| &row[*role]).collect());
    rows.collect::<HashSet<Vec<_>>>().len()
}
