//! A file as numbered lines of bounded length, with a look ahead. Blank lines are left out.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use indicatif::ProgressBar;

use super::input::Input;
use super::options::LogError;
use super::skip::Skip;

/// Room for the largest body that is keyed by default, once escaped.
pub const LONGEST: usize = 4 << 20;
const MOST_BYTES_AHEAD: usize = 16 << 20;

#[derive(Clone, Default)]
pub struct Line {
    pub number: u64,
    /// Empty if there is a fault.
    pub text: String,
    /// The time that its wrapper gave it, if any.
    pub stamp: String,
    pub fault: Option<Skip>,
}

pub struct Lines {
    pub name: String,
    /// The first line that was taken for Latin-1.
    pub latin_from: Option<u64>,
    reader: BufReader<Box<dyn Read>>,
    encoding: Option<&'static Encoding>,
    raw: Vec<u8>,
    number: u64,
    after_return: bool,
    ahead: VecDeque<Line>,
}

impl Lines {
    pub fn open(
        input: &Input,
        encoding: Option<&'static Encoding>,
        progress: &ProgressBar,
    ) -> Result<Self, LogError> {
        let name = input.name();
        let (reader, encoding) = input
            .open(encoding, progress)
            .map_err(|error| LogError::Input(format!("cannot read {name}: {error}")))?;
        Ok(Self {
            name,
            latin_from: None,
            reader: BufReader::with_capacity(64 << 10, reader),
            encoding,
            raw: Vec::new(),
            number: 0,
            after_return: false,
            ahead: VecDeque::new(),
        })
    }

    /// False at the end of the file.
    pub fn next(&mut self, line: &mut Line) -> Result<bool, LogError> {
        let Some(waiting) = self.ahead.pop_front() else { return self.read(line) };
        *line = waiting;
        Ok(true)
    }

    /// Up to `most` of the lines that `next` will give.
    pub fn ahead(&mut self, most: usize) -> Result<impl Iterator<Item = &Line>, LogError> {
        let mut bytes = 0;
        if self.ahead.len() < most {
            bytes = self.ahead.iter().map(|line| line.text.len()).sum();
        }
        while self.ahead.len() < most && bytes < MOST_BYTES_AHEAD {
            let mut line = Line::default();
            if !self.read(&mut line)? {
                break;
            }
            bytes += line.text.len();
            self.ahead.push_back(line);
        }
        Ok(self.ahead.iter().take(most))
    }

    fn read(&mut self, line: &mut Line) -> Result<bool, LogError> {
        loop {
            let more = self.read_raw().map_err(|error| {
                let (name, number) = (&self.name, self.number);
                LogError::Input(format!("cannot read {name} past line {number}: {error}"))
            })?;
            if !more {
                return Ok(false);
            }
            self.number += 1;
            line.number = self.number;
            line.text.clear();
            line.fault = self.decode(&mut line.text).err();
            if self.latin_from.is_some() && line.fault.is_none() && self.is_other_script() {
                return Err(LogError::Input(format!(
                    "{}:{}: neither UTF-8 nor Latin-1; save it as UTF-8, or give a log's \
                     encoding, as in --encoding windows-1251",
                    self.name, self.number
                )));
            }
            if line.fault.is_some() || !line.text.trim_start().is_empty() {
                return Ok(true);
            }
        }
    }

    /// Of a line that is too long, it keeps only enough to show that.
    fn read_raw(&mut self) -> io::Result<bool> {
        self.raw.clear();
        loop {
            let buffer = self.reader.fill_buf()?;
            let Some(&first) = buffer.first() else { return Ok(!self.raw.is_empty()) };
            if std::mem::take(&mut self.after_return) && first == b'\n' {
                self.reader.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            if self.raw.len() <= LONGEST {
                self.raw.extend_from_slice(&buffer[..length]);
            }
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    /// Latin-1 has its accents among plain letters, and other code pages have whole words of them.
    fn is_other_script(&self) -> bool {
        self.raw.split(u8::is_ascii).any(|run| run.len() >= 4 && str::from_utf8(run).is_err())
    }

    fn decode(&mut self, text: &mut String) -> Result<(), Skip> {
        if self.raw.len() > LONGEST {
            return Err(Skip::TooLong);
        }
        if self.raw.contains(&0) {
            return Err(Skip::NotText);
        }
        match (str::from_utf8(&self.raw), self.encoding) {
            (Ok(valid), _) if valid.is_ascii() => text.push_str(valid.trim_end_matches('\x1a')),
            (Ok(valid), Some(other)) if other != UTF_8 && valid.contains('\u{fffd}') => {
                return Err(Skip::NotText);
            }
            (Ok(valid), _) => {
                // From here on, a byte that is not UTF-8 is damage rather than Latin-1.
                if self.latin_from.is_none() {
                    self.encoding.get_or_insert(UTF_8);
                }
                // Files that were joined have a mark at each seam.
                text.push_str(valid.trim_start_matches('\u{feff}'));
            }
            (Err(_), Some(_)) => return Err(Skip::NotText),
            (Err(_), None) => {
                self.latin_from.get_or_insert(self.number);
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(&self.raw).0);
            }
        }
        Ok(())
    }
}
