//! One log, read line by line into requests in order of time.

use clap::ValueEnum;
use indicatif::ProgressBar;

use super::counts::{self, Counts};
use super::decoding::Decoding;
use super::formats::detect::{self, Found};
use super::formats::{Format, Parser};
use super::input::Input;
use super::keying::Keying;
use super::lines::{LONGEST, Line, Lines};
use super::options::{LogError, Options};
use super::queue::Queue;
use super::record::{Record, Role};
use super::search::Entry;
use super::skip::{Skip, Skips};
use super::timing::{Ambiguous, Times, Timing};
use super::values::date::{self, DateOrder, Reading};
use super::values::size_unit::SizeUnit;
use super::wrapper::Wrapper;
use super::{engines, flags};
use crate::domain::engine::Settings;
use crate::support::time::Time;

const SAMPLE_LINES: usize = 1000;
/// How many more lines a quoted cell may take up.
const CELL_LINES: usize = 50;
/// How far a pipe is read ahead for a date that shows the order of day and month.
const DATE_LINES: usize = 200_000;

pub struct Source<'a> {
    /// Every log of this run.
    inputs: &'a [Input],
    options: &'a Options,
    lines: Lines,
    wrapper: Wrapper,
    format: Format,
    parser: Box<dyn Parser>,
    line: Line,
    record: Record,
    pub timing: Timing,
    counts: Option<Counts>,
    decoding: Decoding,
    size_unit: SizeUnit,
    queue: Queue,
    has_ended: bool,
    pub skips: Skips,
    /// The first line whose size could not be read.
    bad_size: Option<u64>,
    /// What the first lines gave cause to say.
    notes: Vec<String>,
}

impl<'a> Source<'a> {
    pub fn open(
        input: &Input,
        inputs: &'a [Input],
        options: &'a Options,
        settings: &Settings,
        progress: &ProgressBar,
    ) -> Result<Self, LogError> {
        let mut lines = Lines::open(input, options.encoding, progress)?;
        let name = lines.name.clone();
        let sample: Vec<_> = lines.ahead(SAMPLE_LINES)?.filter(|l| l.fault.is_none()).collect();
        let Found { format, mut parser, wrapping } = detect::find(&name, &sample, options)?;
        flags::check_start(&name, &sample, format, &*parser, options)?;
        let wrapper = Wrapper::new(wrapping);
        let read = |line: Line| {
            let mut record = Record::default();
            parser.read(&line, &mut record).ok()?.then_some((line.number, record))
        };
        let (numbers, records): (Vec<_>, Vec<_>) =
            wrapper.peeled(sample.into_iter()).into_iter().filter_map(read).unzip();
        parser.rewind();
        let refuse = |cause: &str| {
            LogError::Input(format!("{name}:{}: {cause}", numbers.first().unwrap_or(&1)))
        };
        let (counts, note) = Counts::find(parser.field(Role::Count), format, &records, options);
        if let Some(what) = options.needs_order.filter(|_| counts.is_some() && !records.is_empty())
        {
            return Err(refuse(&format!(
                "this is a report of counts, which has no order, and {what} needs each search in \
                 its turn; give it a log of single searches, or use learn or analyze. If a row is \
                 one search, add --field count=none"
            )));
        }
        let is_timeless = counts.is_some()
            && !(options.chooses(Role::Time) || options.chooses(Role::Date))
            && counts::sums_over_time(&records);
        let has_times = if is_timeless { Some(false) } else { parser.has_times() };
        let timing = Timing::new(&records, has_times, options).map_err(refuse)?;
        let sizes: Vec<_> = records.iter().map(|record| &*record[Role::Bytes]).collect();
        // A chosen JSON field may first appear in any line.
        let chosen = options.fields.iter().find(|(role, _)| *role == Role::Bytes);
        let size_name = parser.field(Role::Bytes).map(|place| place.name);
        let size_name = size_name.or(chosen.map(|(_, name)| name.as_str())).unwrap_or_default();
        Ok(Self {
            size_unit: SizeUnit::of(size_name, &sizes),
            decoding: Decoding::new(&records, options.queries),
            queue: Queue::new(name, inputs.len(), timing.times),
            notes: note.into_iter().chain(engines::advice(format, &records, settings)).collect(),
            inputs,
            options,
            lines,
            wrapper,
            format,
            parser,
            timing,
            counts,
            record: Record::default(),
            line: Line::default(),
            has_ended: false,
            skips: Skips::default(),
            bad_size: None,
        })
    }

    pub fn next(&mut self, keying: &mut Keying) -> Result<Option<(Time, Entry)>, LogError> {
        while !self.has_ended && self.queue.has_room(&keying.planner)? {
            self.has_ended = !self.lines.next(&mut self.line)?;
            if self.has_ended {
                self.finish()?;
            } else if self.wrapper.peel(&mut self.line)
                && let Err(cause) = self.take_line(keying)?
            {
                self.skips.add(cause, self.line.number);
            }
        }
        self.queue.pop()
    }

    fn finish(&mut self) -> Result<(), LogError> {
        if self.wrapper.has_pieces() {
            self.skips.add(Skip::Cut, self.line.number);
        }
        if self.line.number > 0 {
            flags::check_end(self.name(), self.format, &*self.parser, self.options)?;
        }
        self.queue.check_order()
    }

    fn take_line(&mut self, keying: &mut Keying) -> Result<Result<(), Skip>, LogError> {
        let mut parsed = self.parser.read(&self.line, &mut self.record);
        if parsed == Err(Skip::Malformed) && self.complete_row()? {
            parsed = self.parser.read(&self.line, &mut self.record);
        }
        if parsed != Ok(true) {
            return Ok(parsed.map(|_| ()));
        }
        let count = match self.counts.as_mut().map_or(Ok(1), |counts| counts.read(&self.record)) {
            Ok(count) => count,
            Err(cause) => return Ok(Err(cause)),
        };
        let Some(time) = self.time()? else { return Ok(Err(Skip::Time)) };
        if is_refusal(&self.record[Role::Status]) {
            return Ok(Err(Skip::Status));
        }
        self.decoding.apply(&mut self.record);
        Ok(keying.search(&self.record).map(|search| {
            let entry = Entry { search, bytes: self.bytes(), count, part: self.record.part.take() };
            self.queue.push(time, entry, self.record[Role::Query].len(), self.line.number);
        }))
    }

    /// Joins the lines of a row whose quoted cell has line breaks. A stray quote takes no others.
    fn complete_row(&mut self) -> Result<bool, LogError> {
        if !self.parser.is_open(&self.line.text) {
            return Ok(false);
        }
        let mut row = self.line.text.clone();
        let closing = self.lines.ahead(CELL_LINES)?.position(|line| {
            row.extend(["\n", &line.text]);
            row.len() > LONGEST || (line.text.contains('"') && !self.parser.is_open(&row))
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
        if text.is_empty()
            || self.options.ignores(Role::Bytes)
            || self.record[Role::Method] == "HEAD"
        {
            return None;
        }
        let bytes = self.size_unit.read(text).and_then(|bytes| u32::try_from(bytes).ok());
        if bytes.is_none() {
            self.bad_size.get_or_insert(self.line.number);
        }
        bytes
    }

    fn time(&mut self) -> Result<Option<Time>, LogError> {
        loop {
            match self.timing.read(&self.record[Role::Time]) {
                Ok(time) => return Ok(time),
                Err(Ambiguous) => self.timing.order = Some(self.find_date_order()?),
            }
        }
    }

    /// Looks for a day past the 12th: in the lines ahead, then in all that can be read twice.
    fn find_date_order(&mut self) -> Result<DateOrder, LogError> {
        let mut record = Record::default();
        let mut shown = |parser: &mut Box<dyn Parser>, line: &Line| {
            parser.read(line, &mut record).ok()?;
            match date::read(&record[Role::Time], None)? {
                Reading::Only(order, _) => Some(order),
                _ => None,
            }
        };
        let mut files: Vec<_> =
            self.inputs.iter().filter(|input| input.can_be_read_twice()).collect();
        let is_own = |input: &&Input| input.name() == self.lines.name;
        files.sort_by_key(|input| !is_own(input));
        if !files.first().is_some_and(is_own) {
            let ahead = self.wrapper.peeled(self.lines.ahead(DATE_LINES)?);
            let order = ahead.iter().find_map(|line| shown(&mut self.parser, line));
            self.parser.rewind();
            if let Some(order) = order {
                return Ok(order);
            }
        }
        let (settings, progress) = (Settings::default(), ProgressBar::hidden());
        for input in files {
            let mut other = Source::open(input, self.inputs, self.options, &settings, &progress)?;
            while other.lines.next(&mut other.line)? {
                if other.wrapper.peel(&mut other.line)
                    && let Some(order) = shown(&mut other.parser, &other.line)
                {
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

    /// The format, and the columns or fields in use. `None` if it has no lines.
    pub fn read_as(&self) -> Option<String> {
        let is_used = |role: &&Role| match role {
            Role::Count => self.counts.is_some(),
            Role::Time | Role::Date => self.counts.is_none() || self.timing.times != Times::None,
            _ => !self.options.ignores(**role),
        };
        let field = |role: &Role| {
            Some(format!("{role}={}", self.parser.field(*role)?.shown.escape_debug()))
        };
        let fields: Vec<_> =
            Role::value_variants().iter().filter(is_used).filter_map(field).collect();
        let colon = if fields.is_empty() { "" } else { ": " };
        (self.line.number > 0)
            .then(|| format!("{}{colon}{}", self.parser.name(), fields.join(", ")))
    }

    /// What was assumed in reading it.
    pub fn notes(&self) -> Vec<String> {
        let (name, mut notes) = (self.name(), self.parser.notes());
        notes.extend(self.notes.iter().cloned());
        notes.extend(
            [self.timing.note(), self.decoding.note()].into_iter().flatten().map(Into::into),
        );
        notes.extend(self.lines.latin_from.map(|line| {
            format!("{name}:{line}: not UTF-8, so read as Latin-1; if it isn't, give --encoding")
        }));
        notes.extend(self.bad_size.map(|line| {
            format!("{name}:{line}: the size is not a number of bytes; such sizes count as unknown")
        }));
        notes.extend(self.queue.note());
        notes
    }
}

/// A status that is not HTTP's, such as `ok`, says nothing against the search.
fn is_refusal(status: &str) -> bool {
    let code = status.get(..3).and_then(|code| code.parse::<u16>().ok());
    code.is_some_and(|code| code != 200)
}
