//! Opening a file or standard input, and undoing its compression and its encoding.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;
use indicatif::ProgressBar;

const GZIP: &[u8] = b"\x1f\x8b";
/// Files that would otherwise be read as a list of nonsense.
const FOREIGN: [(&[u8], &str); 7] = [
    (b"PK\x03\x04", "it is a zip archive or a workbook; unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "it is a workbook; save it as CSV"),
    (b"\x28\xb5\x2f\xfd", "it is compressed with zstd; pipe it through zstdcat, and read -"),
    (b"\xfd7zXZ", "it is compressed with xz; pipe it through xzcat, and read -"),
    (b"BZh9", "it is compressed with bzip2; pipe it through bzcat, and read -"),
    (b"\xff\xfe\0\0", "it is in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "it is in UTF-32; save it as UTF-8"),
];

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn name(path: &Path) -> String {
    if is_standard(path) { "standard input".into() } else { path.display().to_string() }
}

/// The file's text, and its encoding if that is known. Text of a known encoding comes as UTF-8.
pub fn open(
    path: &Path,
    encoding: Option<&'static Encoding>,
    progress: &ProgressBar,
) -> io::Result<(Box<dyn Read>, Option<&'static Encoding>)> {
    let raw: Box<dyn Read> = match is_standard(path) {
        true => Box::new(progress.wrap_read(io::stdin())),
        false => Box::new(progress.wrap_read(File::open(path)?)),
    };
    let (mut start, mut reader) = peek(raw)?;
    if start.starts_with(GZIP) {
        (start, reader) = peek(Box::new(MultiGzDecoder::new(reader)))?;
    }
    if let Some((_, mend)) = FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Err(io::Error::other(*mend));
    }
    let marked = Encoding::for_bom(&start).map(|(marked, _)| marked);
    let encoding = marked.or(encoding).or_else(|| Some(crate::text::sniff(&start)?.0));
    if encoding.is_some_and(|encoding| encoding != UTF_8) {
        reader = Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(reader));
    }
    Ok((reader, encoding))
}

/// The first bytes, and a reader that still has them.
fn peek(mut reader: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    reader.by_ref().take(8).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(reader))))
}
