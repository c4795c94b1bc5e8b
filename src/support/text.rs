//! Text files as people save them: with a byte-order mark, in UTF-16, with any line ending.

use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

pub const NOT_TEXT: &str = "not valid text; save the file as UTF-8";

/// The encoding that a file's first bytes mark or give away, and the length of the mark.
pub fn sniff(start: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(start).or(match start {
        [1..=127, 0, 1..=127, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=127, 0, 1..=127, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

/// A small file, whole, with `\n` for every line ending. The error names the file.
pub fn read(path: &Path) -> Result<String, String> {
    let bytes =
        std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    decode(&bytes).map_err(|line| format!("{}:{line}: {NOT_TEXT}", path.display()))
}

/// The error is the number of the first line that is not valid.
pub fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (encoding, mark) = sniff(bytes).unwrap_or((UTF_8, 0));
    let (text, broken) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.find(['\u{fffd}', '\0']).filter(|&at| broken || text[at..].starts_with('\0')) {
        Some(at) => Err(text[..at].matches('\n').count() + 1),
        None => Ok(text),
    }
}

/// Users' text for a terminal: control characters become their escapes.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.into() })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_wide_text_and_line_endings_all_read_alike() {
        let wide: Vec<_> = "ab\r\né".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in ["\u{feff}ab\ré".as_bytes(), &wide, &[&[0xff, 0xfe], &wide[..]].concat()] {
            assert_eq!(decode(bytes).unwrap(), "ab\né");
        }
        assert_eq!(decode(b"ab\n\xe9"), Err(2));
    }
}
