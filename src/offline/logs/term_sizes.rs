//! A table of terms and the sizes of their posting lists.

use std::path::Path;

use indicatif::ProgressBar;

use super::formats::cells::Cells;
use super::input::Input;
use super::lines::{Line, Lines};
use super::options::LogError;
use super::record::plain_name;
use super::values::number;

const SAMPLE_LINES: usize = 200;
const TERM_NAMES: [&str; 4] = ["term", "terms", "word", "token"];
const SIZE_NAMES: [&str; 6] = ["bytes", "size", "sizebytes", "df", "docfreq", "postings"];

/// Gives each term with its size, and returns what was assumed. The term's column comes first,
/// unless a header says otherwise.
pub fn read(path: &Path, mut each: impl FnMut(&str, u64)) -> Result<Vec<String>, LogError> {
    let mut lines = Lines::open(&Input::of(path), None, &ProgressBar::hidden())?;
    let name = lines.name.clone();
    let sample: Vec<_> = lines.ahead(SAMPLE_LINES)?.collect();
    let texts: Vec<_> = sample.iter().map(|line| line.text.as_str()).collect();
    let mut cells = Cells::for_rows(Cells::delimiter_of(&texts).unwrap_or(b' '), &texts);
    let header = sample.iter().find_map(|line| {
        let names: Vec<_> = cells.of(&line.text).iter().map(|name| plain_name(name)).collect();
        let find = |known: &[&str]| names.iter().position(|name| known.contains(&name.as_str()));
        Some((line.number, find(&TERM_NAMES)?, find(&SIZE_NAMES)?))
    });
    let (header, term, size) = header.unwrap_or((0, 0, 1));

    let (mut line, mut has_begun) = (Line::default(), false);
    while lines.next(&mut line)? {
        let is_whole = cells.split(&line.text) && line.fault.is_none();
        if line.number <= header || (is_whole && cells.width() == 0) {
            continue;
        }
        match number::bytes(cells.get(size)).filter(|_| is_whole) {
            Some(bytes) => each(cells.get(term), bytes),
            None if header == 0 && !has_begun => continue,
            None => {
                let number = line.number;
                let cause = "expected a term, a tab and its size in bytes";
                return Err(LogError::Input(format!("{name}:{number}: {cause}")));
            }
        }
        has_begun = true;
    }
    if !has_begun {
        return Err(LogError::Input(format!("{name}: no line has a term, a tab and a size")));
    }
    let note = |line| format!("{name}:{line}: not UTF-8, so read as Latin-1");
    Ok(lines.latin_from.map(note).into_iter().collect())
}
