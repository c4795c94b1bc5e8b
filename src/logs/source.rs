//! One log, read line by line into requests in order of time.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use indicatif::ProgressBar;

use super::formats::detect;
use super::formats::format::Parser;
use super::keying::Keying;
use super::lines::{LONGEST, Line, Lines};
use super::options::{LogError, Options};
use super::order::Reorder;
use super::record::{Record, Role};
use super::search::{Request, Search, Sent};
use super::skip::{Skip, Skips};
use super::values::date::{self, DateOrder, Reading, TimeUnit};
use super::values::size_unit::SizeUnit;
use super::values::{number, time_unit};
use super::{flags, input};
use crate::time::Time;

const SAMPLE_LINES: usize = 1000;
/// How many more lines a quoted cell may take up.
const CELL_LINES: usize = 50;
/// How far a pipe is read ahead for a date that shows the order of day and month.
const DATE_LINES: usize = 200_000;
/// Bytes of requests held back to be put in order: for all logs together, and at least for each.
const REORDER_ROOM: (usize, usize) = (8 << 20, 256 << 10);
const REQUEST_WEIGHT: usize = 256;
/// Late requests pile up at one time, and hit. Past one in this many, the results would mislead.
const LATE_ONE_IN: u64 = 100;

pub struct Source<'a> {
    /// Every log of this run.
    paths: &'a [PathBuf],
    options: &'a Options,
    lines: Lines,
    parser: Parser,
    line: Line,
    record: Record,
    has_times: bool,
    date_order: Option<DateOrder>,
    time_unit: Option<TimeUnit>,
    size_unit: SizeUnit,
    /// Whether any time was a number, and whether any had its day and month as numbers.
    pub used_unit: bool,
    pub used_order: bool,
    /// Neighbouring lines often have the same time.
    last_time: (String, Option<Time>),
    waiting: Reorder<(Rc<Search>, Option<u32>)>,
    has_ended: bool,
    skips: Skips,
    /// The first line whose size could not be read.
    bad_size: Option<u64>,
    /// The first line that came too late to keep its time.
    first_late: Option<u64>,
}

impl<'a> Source<'a> {
    pub fn open(
        path: &Path,
        paths: &'a [PathBuf],
        options: &'a Options,
        progress: &ProgressBar,
    ) -> Result<Self, LogError> {
        let mut lines = Lines::open(path, options.encoding, progress)?;
        let name = lines.name.clone();
        let sample: Vec<_> = lines.ahead(SAMPLE_LINES)?.filter(|l| l.fault.is_none()).collect();
        let mut parser = detect::parser(&name, &sample, options)?;
        flags::check_start(&name, &sample, &parser, options)?;
        let entries = sample.iter().filter_map(|line| {
            let mut record = Record::default();
            parser.parse(line, &mut record).ok()?.then_some((line.number, record))
        });
        let entries: Vec<_> = entries.collect();
        let timed = || entries.iter().filter(|(_, record)| !record[Role::Time].is_empty());
        let times: Vec<_> = timed().map(|(_, record)| &*record[Role::Time]).collect();
        let are_days = timed().all(|(_, record)| record[Role::Time] == record[Role::Date]);
        let time_unit = match options.time_unit {
            None => time_unit::of(&times, are_days).map_err(|cause| {
                let line = timed().next().map_or(1, |(line, _)| *line);
                LogError::Input(format!("{name}:{line}: {cause}"))
            })?,
            given => given,
        };
        parser.rewind();
        let sizes: Vec<_> = entries.iter().map(|(_, record)| &*record[Role::Bytes]).collect();
        let names_time = options.chooses(Role::Time) || options.chooses(Role::Date);
        Ok(Self {
            has_times: parser.has_times().unwrap_or(names_time || !times.is_empty()),
            date_order: options.date_order,
            size_unit: SizeUnit::of(parser.size_name().unwrap_or_default(), &sizes),
            waiting: Reorder::new((REORDER_ROOM.0 / paths.len()).max(REORDER_ROOM.1)),
            paths,
            options,
            lines,
            parser,
            time_unit,
            record: Record::default(),
            line: Line::default(),
            last_time: Default::default(),
            has_ended: false,
            skips: Skips::default(),
            bad_size: None,
            first_late: None,
            used_unit: times.iter().any(|time| number::is_number(time)),
            used_order: false,
        })
    }

    pub fn next(&mut self, keying: &mut Keying) -> Result<Option<Request>, LogError> {
        while !self.has_ended && !self.waiting.is_full() {
            self.has_ended = !self.lines.next(&mut self.line)?;
            if self.has_ended && self.line.number == 0 {
                break;
            } else if self.has_ended {
                flags::check_end(self.name(), &self.parser, self.options)?;
                self.check_order()?;
            } else if let Err(cause) = self.take_line(keying)? {
                self.skips.add(cause, self.line.number);
            }
        }
        let next = self.waiting.pop();
        Ok(next.map(|(time, (search, bytes))| Request { time, key: search.key, bytes, search }))
    }

    fn take_line(&mut self, keying: &mut Keying) -> Result<Result<(), Skip>, LogError> {
        let mut parsed = self.parser.parse(&self.line, &mut self.record);
        if parsed == Err(Skip::Malformed) && self.complete_row()? {
            parsed = self.parser.parse(&self.line, &mut self.record);
        }
        if parsed != Ok(true) {
            return Ok(parsed.map(|_| ()));
        }
        let Some(time) = self.time()? else { return Ok(Err(Skip::Time)) };
        if is_refusal(&self.record[Role::Status]) {
            return Ok(Err(Skip::Status));
        }
        Ok(keying.search(&self.record).map(|search| {
            let (bytes, size) = (self.bytes(), search.sent.as_ref().map_or(0, Sent::size));
            let weight = REQUEST_WEIGHT + size + self.record[Role::Query].len();
            self.waiting.push(time, weight, (search, bytes));
            if self.waiting.late > 0 {
                self.first_late.get_or_insert(self.line.number);
            }
        }))
    }

    fn check_order(&self) -> Result<(), LogError> {
        let Reorder { late, pushed, .. } = self.waiting;
        let Some(line) = self.first_late.filter(|_| late * LATE_ONE_IN > pushed) else {
            return Ok(());
        };
        Err(LogError::Input(format!(
            "{}:{line}: from here, {late} of {pushed} requests are too far out of order, as when \
             the newest come first or logs were joined; sort it by time, oldest first, or give \
             its parts as separate logs",
            self.name()
        )))
    }

    /// Joins the lines of a row whose quoted cell has line breaks. A stray quote takes no others.
    fn complete_row(&mut self) -> Result<bool, LogError> {
        let Parser::Table(table) = &mut self.parser else { return Ok(false) };
        if !table.is_open(&self.line.text) {
            return Ok(false);
        }
        let mut row = self.line.text.clone();
        let closing = self.lines.ahead(CELL_LINES)?.position(|line| {
            row.extend(["\n", &line.text]);
            row.len() > LONGEST || (line.text.contains('"') && !table.is_open(&row))
        });
        let is_sound = row.len() <= LONGEST && row.matches('"').count().is_multiple_of(2);
        let Some(closing) = closing.filter(|_| is_sound) else { return Ok(false) };
        for _ in 0..=closing {
            self.lines.next(&mut Line::default())?;
        }
        self.line.text = row;
        Ok(true)
    }

    fn bytes(&mut self) -> Option<u32> {
        let text = &self.record[Role::Bytes];
        if text.is_empty() || self.options.ignores_sizes || self.record[Role::Method] == "HEAD" {
            return None;
        }
        let bytes = self.size_unit.read(text).and_then(|bytes| u32::try_from(bytes).ok());
        if bytes.is_none() {
            self.bad_size.get_or_insert(self.line.number);
        }
        bytes
    }

    fn time(&mut self) -> Result<Option<Time>, LogError> {
        if !self.has_times {
            return Ok(Some(Time(0)));
        }
        if self.last_time.0 != self.record[Role::Time] {
            self.last_time.0.clone_from(&self.record[Role::Time]);
            let reading = date::read(&self.last_time.0, self.time_unit);
            self.used_order |= matches!(reading, Some(Reading::Only(..) | Reading::Either { .. }));
            self.last_time.1 = match reading {
                None => None,
                Some(Reading::Sure(time)) => Some(time),
                Some(Reading::Only(order, time)) => {
                    (*self.date_order.get_or_insert(order) == order).then_some(time)
                }
                Some(Reading::Either { dmy, mdy }) => {
                    let order = self.date_order.map_or_else(|| self.find_date_order(), Ok)?;
                    self.date_order = Some(order);
                    Some(if order == DateOrder::Dmy { dmy } else { mdy })
                }
            };
        }
        Ok(self.last_time.1)
    }

    /// Looks for a day past the 12th: in the lines ahead, then in all that can be read twice.
    fn find_date_order(&mut self) -> Result<DateOrder, LogError> {
        let mut record = Record::default();
        let mut shown = |parser: &mut Parser, line: &Line| {
            parser.parse(line, &mut record).ok()?;
            match date::read(&record[Role::Time], None)? {
                Reading::Only(order, _) => Some(order),
                _ => None,
            }
        };
        let mut files: Vec<_> =
            self.paths.iter().filter(|path| !input::is_standard(path) && path.is_file()).collect();
        let is_own = |path: &&PathBuf| input::name(path) == self.lines.name;
        files.sort_by_key(|path| !is_own(path));
        if !files.first().is_some_and(is_own) {
            let mut ahead = self.lines.ahead(DATE_LINES)?;
            if let Some(order) = ahead.find_map(|line| shown(&mut self.parser, line)) {
                return Ok(order);
            }
        }
        for path in files {
            let mut other = Source::open(path, self.paths, self.options, &ProgressBar::hidden())?;
            while other.lines.next(&mut other.line)? {
                if let Some(order) = shown(&mut other.parser, &other.line) {
                    return Ok(order);
                }
            }
        }
        Err(LogError::Input(format!(
            "{}:{}: the date could have the day or the month first, and no other shows which; \
             give --date-order dmy or --date-order mdy",
            self.lines.name, self.line.number
        )))
    }

    pub fn name(&self) -> &str {
        &self.lines.name
    }

    /// `None` if it has no lines.
    pub fn read_as(&self) -> Option<String> {
        (self.line.number > 0).then(|| self.parser.describe(self.options.ignores_sizes))
    }

    pub fn has_times(&self) -> bool {
        self.has_times
    }

    pub fn skips(&self) -> &Skips {
        &self.skips
    }

    /// What was assumed in reading it.
    pub fn notes(&self) -> Vec<String> {
        let (name, late) = (self.name(), self.waiting.late);
        let mut notes = match &self.parser {
            Parser::Table(table) => table.columns.notes.clone(),
            _ => Vec::new(),
        };
        notes.extend(self.lines.latin_from.map(|line| {
            format!("{name}:{line}: not UTF-8, so read as Latin-1; if it isn't, give --encoding")
        }));
        notes.extend(self.bad_size.map(|line| {
            format!("{name}:{line}: the size is not a number of bytes; such sizes count as unknown")
        }));
        notes.extend((late > 0).then(|| {
            format!(
                "{name}: {late} requests were too far out of order to keep their times; sort it"
            )
        }));
        notes
    }
}

/// A status that is not HTTP's, such as `ok`, says nothing against the search.
fn is_refusal(status: &str) -> bool {
    let code = status.get(..3).and_then(|code| code.parse::<u16>().ok());
    code.is_some_and(|code| code != 200)
}
