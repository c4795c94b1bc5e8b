//! Reads a user's documents from plain text, JSON lines or a JSON array.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde_json::value::RawValue;
use serde_json::{Map, Value};
use unicode_normalization::UnicodeNormalization;

use super::catalogue::Document;

/// The documents and their index are all held in memory.
const MAX_MIB: u64 = 256;
const TITLE_WORDS: usize = 10;

#[derive(Debug, thiserror::Error)]
pub enum CorpusError {
    #[error("{path}: cannot read the corpus: {cause}")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{path}: the corpus is larger than {MAX_MIB} MiB; use a part of it")]
    TooLarge { path: PathBuf },
    #[error("{path}: the corpus has no documents; give one a line, as text or JSON")]
    Empty { path: PathBuf },
    #[error("{path}:{line}: {cause}")]
    Invalid { path: PathBuf, line: usize, cause: String },
}

/// What is wrong, and on which line, counted from 1.
struct Flaw {
    line: usize,
    cause: String,
}

impl Flaw {
    /// `error` counts lines from the start of the piece that was parsed, which is `first_line`.
    fn in_json(first_line: usize, error: &serde_json::Error) -> Self {
        let message = error.to_string();
        let cause = message.split(" at line ").next().unwrap_or_default();
        Self {
            line: first_line + error.line().saturating_sub(1),
            cause: format!(
                "invalid JSON at column {}: {cause}; give one object a line or one array of them, \
                 or name the file *.txt if it is plain text",
                error.column()
            ),
        }
    }
}

pub fn read(path: &Path) -> Result<Vec<Document>, CorpusError> {
    let path = path.to_owned();
    let mut bytes = Vec::new();
    let limit = MAX_MIB << 20;
    match File::open(&path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)) {
        Err(cause) => return Err(CorpusError::Unreadable { path, cause }),
        Ok(size) if size as u64 > limit => return Err(CorpusError::TooLarge { path }),
        Ok(_) => {}
    }
    let not_text = |line| Flaw { line, cause: crate::support::text::NOT_TEXT.into() };
    // An accent saved as a character of its own would split its word in the index.
    let text = crate::support::text::decode(&bytes).map(|text| text.nfc().collect::<String>());
    match text.map_err(not_text).and_then(|text| parse(&path, &text)) {
        Err(Flaw { line, cause }) => Err(CorpusError::Invalid { path, line, cause }),
        Ok(documents) if documents.is_empty() => Err(CorpusError::Empty { path }),
        Ok(documents) => Ok(documents),
    }
}

fn parse(path: &Path, text: &str) -> Result<Vec<Document>, Flaw> {
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
    if !is_json(path, text) {
        Ok(lines.map(|(_, line)| from_text(line)).collect())
    } else if text.trim_start().starts_with('[') {
        parse_array(text)
    } else {
        lines.map(|(number, line)| from_json(number, line)).collect()
    }
}

fn is_json(path: &Path, text: &str) -> bool {
    let mut start = text.chars().filter(|character| !character.is_whitespace());
    match path.extension().unwrap_or_default().to_ascii_lowercase().to_str() {
        Some("txt") => false,
        Some("json" | "jsonl" | "ndjson") => true,
        // A bracket alone proves nothing: plain text may open with "[1]".
        _ => matches!(
            (start.next(), start.next()),
            (Some('{'), _) | (Some('['), Some('{' | '"' | ']'))
        ),
    }
}

fn parse_array(text: &str) -> Result<Vec<Document>, Flaw> {
    let items: Vec<&RawValue> =
        serde_json::from_str(text).map_err(|error| Flaw::in_json(1, &error))?;
    let (mut line, mut counted) = (1, 0);
    let documents = items.into_iter().map(|item| {
        // Each item is a slice of `text`, and they come in order.
        let offset = item.get().as_ptr().addr() - text.as_ptr().addr();
        line += text[counted..offset].matches('\n').count();
        counted = offset;
        from_json(line, item.get())
    });
    documents.collect()
}

fn from_json(line: usize, json: &str) -> Result<Document, Flaw> {
    let document = match serde_json::from_str(json).map_err(|error| Flaw::in_json(line, &error))? {
        Value::String(text) => from_text(&text),
        Value::Object(fields) => from_fields(&fields),
        _ => Document::default(),
    };
    if document.title.is_empty() {
        let cause = r#"no text here; a document is a string, or an object like {"title": "Tea"}"#;
        return Err(Flaw { line, cause: cause.to_owned() });
    }
    Ok(document)
}

fn from_fields(fields: &Map<String, Value>) -> Document {
    let named = |names: &[&str]| {
        let texts = names.iter().filter_map(|name| fields.get(*name)?.as_str());
        texts.map(str::trim).find(|text| !text.is_empty()).map(str::to_owned)
    };
    let description = named(&["description", "body", "text", "content"])
        .unwrap_or_else(|| fields.values().filter_map(Value::as_str).collect::<Vec<_>>().join(" "));
    Document {
        title: named(&["title", "name"]).unwrap_or_else(|| opening(&description)),
        description,
        category: named(&["category"]),
        price: fields.get("price").and_then(Value::as_f64),
    }
}

fn from_text(text: &str) -> Document {
    Document { title: opening(text), description: text.trim().to_owned(), ..Document::default() }
}

fn opening(text: &str) -> String {
    text.split_whitespace().take(TITLE_WORDS).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The titles, or the error without its folder.
    fn titles(name: &str, bytes: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(name);
        std::fs::write(&path, bytes).unwrap();
        let documents = read(&path).map_err(|error| {
            error.to_string().split_off(folder.path().display().to_string().len() + 1)
        })?;
        Ok(documents.into_iter().map(|document| document.title).collect())
    }

    #[test]
    fn every_format_is_read_in_every_encoding() {
        for text in [
            "té verde\r\n\r\n  \nmate",
            "{\"title\":\"té verde\",\"price\":3}\r\n\r\n{\"drink\":\"mate\"}\r\n",
            "\n[\n {\"name\": \"té verde\", \"body\": \"Leaves\"},\r\n \"mate\"\n]\n",
        ] {
            let marked = format!("\u{FEFF}{text}");
            let little = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.into(), marked.into_bytes(), little, big] {
                assert_eq!(titles("corpus", bytes).unwrap(), ["té verde", "mate"]);
            }
        }
    }

    #[test]
    fn plain_text_may_open_with_a_bracket() {
        assert_eq!(titles("corpus", "[1] tea").unwrap(), ["[1] tea"]);
        assert_eq!(titles("corpus.txt", "{tea}").unwrap(), ["{tea}"]);
    }

    #[test]
    fn an_error_names_file_line_and_cause() {
        let cases: [(&[u8], &str); 9] = [
            (b"tea\ncaf\xE9\n", "c:2: not valid text"),
            (b"tea\0", "c:1: not valid text"),
            (b"\xFF\xFEa\0\n\0b", "c:2: not valid text"),
            (b"\xFF\xFE\0\xD8a\0", "c:1: not valid text"),
            (
                b"{\"title\":\"a\"}\n\n{\"title\":}",
                "c:3: invalid JSON at column 10: expected value",
            ),
            (b"[\n\"a\",\n\"b\"\n\"c\"]", "c:4: invalid JSON"),
            (b"[\"a\",\n\"b\",\n{\"id\":7}]", "c:3: no text here"),
            (b"\r\n\n", "c: the corpus has no documents"),
            (b"[]", "c: the corpus has no documents"),
        ];
        for (bytes, expected) in cases {
            let error = titles("c", bytes).unwrap_err();
            assert!(error.starts_with(expected), "{error}");
        }
    }

    #[test]
    fn a_missing_file_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let error = read(&folder.path().join("absent")).unwrap_err().to_string();
        assert!(error.contains("absent: cannot read the corpus"), "{error}");
    }
}
