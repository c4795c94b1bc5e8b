//! The snapshot's format.
//!
//! Format 1 is the line `rafaga snapshot 1`, then frames: a length and a CRC-32 as four bytes each,
//! little-endian, and that many bytes of postcard. The first frame is a [`Header`], and each other
//! a [`Piece`], of which the last is `End`. An entry's footprint follows it in its frame,
//! and the header's [`Header::extras`] follow it in theirs. A reader may skip both.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::domain::cache::{Learnt, Saved};
use crate::domain::validity::Bookmark;
use crate::support::time::Time;

const HEADING: &str = "rafaga snapshot ";
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Header {
    /// Names the journal that belongs to it.
    pub generation: u64,
    pub saved_at: Time,
    /// Of the settings that shape keys.
    pub fingerprint: u64,
    pub upstreams: Vec<String>,
    pub lifetimes: [Duration; 3],
    pub fleet: Option<Bookmark>,
    /// JSON, or nothing.
    #[serde(skip)]
    pub extras: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
pub enum Piece {
    End,
    Learnt(Learnt),
    /// A stretch of the popularity table, and where it starts.
    History(usize, Vec<u64>),
    /// With its key's score.
    Entry(Box<Saved>, f32),
}

pub struct Writer {
    file: BufWriter<File>,
    frame: Vec<u8>,
}

impl Writer {
    pub(super) fn new(file: File, header: &Header) -> io::Result<Self> {
        let mut writer = Self { file: BufWriter::with_capacity(1 << 18, file), frame: Vec::new() };
        writeln!(writer.file, "{HEADING}{FORMAT}")?;
        writer.put(header, |frame| frame.extend(&header.extras))?;
        Ok(writer)
    }

    pub fn add(&mut self, piece: &Piece) -> io::Result<()> {
        self.put(piece, |frame| {
            if let Piece::Entry(saved, _) = piece {
                saved.write_trailer(frame)
            }
        })
    }

    fn put(
        &mut self,
        value: &impl Serialize,
        trailer: impl FnOnce(&mut Vec<u8>),
    ) -> io::Result<()> {
        self.frame.clear();
        postcard::to_io(value, &mut self.frame).map_err(io::Error::other)?;
        trailer(&mut self.frame);
        let length = u32::try_from(self.frame.len()).map_err(io::Error::other)?;
        self.file.write_all(&length.to_le_bytes())?;
        self.file.write_all(&crc32fast::hash(&self.frame).to_le_bytes())?;
        self.file.write_all(&self.frame)
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        self.add(&Piece::End)?;
        self.file.into_inner()?.sync_all()
    }
}

pub struct Reader<R> {
    source: BufReader<R>,
    frame: Vec<u8>,
}

impl<R: Read> Reader<R> {
    pub fn open(source: R) -> Result<(Self, Header), String> {
        let mut reader =
            Self { source: BufReader::with_capacity(1 << 18, source), frame: Vec::new() };
        let mut line = String::new();
        let _ = (&mut reader.source).take(64).read_line(&mut line);
        match line.strip_prefix(HEADING).and_then(|format| format.trim_end().parse().ok()) {
            Some(FORMAT) => {
                let (header, extras) = reader.take()?;
                let header = Header { extras: extras.to_vec(), ..header };
                Ok((reader, header))
            }
            Some(other) => {
                Err(format!("it is in format {other}, and this rafaga reads format {FORMAT}"))
            }
            None => Err("it is not a snapshot".into()),
        }
    }

    /// `None` at the end. Each piece that is given has passed its checksum.
    pub fn next_piece(&mut self) -> Result<Option<Piece>, String> {
        let (mut piece, trailer) = self.take()?;
        if let Piece::Entry(saved, _) = &mut piece {
            saved.read_trailer(trailer);
        }
        Ok(Some(piece).filter(|piece| !matches!(piece, Piece::End)))
    }

    /// Also gives what is left of the frame.
    fn take<T: DeserializeOwned>(&mut self) -> Result<(T, &[u8]), String> {
        let (mut length, mut checksum) = ([0; 4], [0; 4]);
        self.frame.clear();
        let mut read = || {
            self.source.read_exact(&mut length)?;
            self.source.read_exact(&mut checksum)?;
            // Through `take`, so that a damaged length costs no more memory than the file has bytes.
            (&mut self.source).take(u32::from_le_bytes(length).into()).read_to_end(&mut self.frame)
        };
        read().map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => "it is cut short".into(),
            _ => error.to_string(),
        })?;
        let is_whole = crc32fast::hash(&self.frame) == u32::from_le_bytes(checksum);
        is_whole
            .then(|| postcard::take_from_bytes(&self.frame).ok())
            .flatten()
            .ok_or_else(|| "it is damaged".into())
    }
}
