//! Opening a file or standard input, and undoing its compression and its encoding.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use indicatif::ProgressBar;

const GZIP: &[u8] = b"\x1f\x8b";
/// Files that would otherwise be read as a list of nonsense.
const FOREIGN: [(&[u8], &str); 15] = [
    (b"PK\x03\x04", "it is a zip archive or a workbook; unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "it is a workbook; save it as CSV"),
    (b"\x28\xb5\x2f\xfd", "it is compressed with zstd; pipe it through zstdcat, and read -"),
    (b"\xfd7zXZ", "it is compressed with xz; pipe it through xzcat, and read -"),
    (b"PAR1", "it is a Parquet file; export it as CSV or JSON lines"),
    (b"ARROW1", "it is an Arrow file; export it as CSV or JSON lines"),
    (b"Obj\x01", "it is an Avro file; export it as CSV or JSON lines"),
    (b"SQLite format 3\0", "it is an SQLite database; export a table as CSV"),
    (b"LPKSHHRH", "it is a journal of systemd; pipe it through journalctl --file, and read -"),
    (b"%PDF-", "it is a PDF document; export the report as CSV"),
    (b"{\\rtf1", "it is rich text; save it as plain text"),
    (b"7z\xbc\xaf", "it is a 7z archive; unpack it"),
    (b"BZh", "it is compressed with bzip2; pipe it through bzcat, and read -"),
    (b"\xff\xfe\0\0", "it is in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "it is in UTF-32; save it as UTF-8"),
];

/// A tar archive has its mark after the first file's name and modes.
const TAR: (usize, &[u8]) = (257, b"ustar");

pub enum Input {
    Standard,
    File(PathBuf),
    Memory(Rc<[u8]>),
}

impl Input {
    pub fn of(path: &Path) -> Self {
        if path == Path::new("-") { Self::Standard } else { Self::File(path.into()) }
    }

    pub(super) fn name(&self) -> String {
        match self {
            Self::Standard => "standard input".into(),
            Self::File(path) => path.display().to_string(),
            Self::Memory(_) => "memory".into(),
        }
    }

    pub(super) fn can_be_read_twice(&self) -> bool {
        matches!(self, Self::Memory(_)) || matches!(self, Self::File(path) if path.is_file())
    }

    /// Its text, and its encoding if that is known. Text of a known encoding comes as UTF-8.
    pub(super) fn open(
        &self,
        encoding: Option<&'static Encoding>,
        progress: &ProgressBar,
    ) -> io::Result<(Box<dyn Read>, Option<&'static Encoding>)> {
        let (mut start, mut reader) = peek(match self {
            Self::Standard => Box::new(progress.wrap_read(io::stdin())),
            Self::File(path) => Box::new(progress.wrap_read(File::open(path)?)),
            Self::Memory(bytes) => Box::new(Cursor::new(bytes.clone())),
        })?;
        if start.starts_with(GZIP) {
            (start, reader) = peek(Box::new(MultiGzDecoder::new(reader)))?;
        }
        if let Some(mend) = why_foreign(&start) {
            return Err(io::Error::other(mend));
        }
        let marked = Encoding::for_bom(&start).map(|(marked, _)| marked);
        let encoding = marked.or(encoding).or_else(|| Some(crate::support::text::sniff(&start)?.0));
        if encoding.is_some_and(|encoding| encoding != UTF_8) {
            reader = Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(reader));
        }
        Ok((reader, encoding))
    }
}

fn why_foreign(start: &[u8]) -> Option<&'static str> {
    let is_binary = start.iter().any(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
    if is_binary && start.get(TAR.0..) == Some(TAR.1) {
        return Some("it is a tar archive; unpack it");
    }
    // A list of queries could begin with `PAR16 bulb`.
    let is_proof = |magic: &[u8]| is_binary || !magic.iter().all(u8::is_ascii_alphanumeric);
    let found = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic) && is_proof(magic));
    found.map(|(_, mend)| *mend)
}

/// The first bytes, and a reader that still has them.
fn peek(mut reader: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    reader.by_ref().take((TAR.0 + TAR.1.len()) as u64).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(reader))))
}
