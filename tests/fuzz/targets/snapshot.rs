//! Snapshots and journals through a real restore, with their checksums mended.
//!
//! An input is journal events as lines of JSON, a zero byte, and a snapshot's frames after its
//! header. What is restored must save again whole, gain no entry, and obey its journal.

#![no_main]

use std::fs;
use std::path::Path;

use rafaga::unstable::parsers::{Event, Folder, Piece, Reach, Reader, Rooms, Time};
use rafaga::unstable::{Clock, Sources};

/// Just after the seed was saved, so that its answers are fresh.
const NOW: Time = Time(1_797_751_457_000);
/// The frame of `Piece::End`: a length, a checksum and one byte.
const END: usize = 9;

fn restore_and_save(folder: &Path) -> Vec<u8> {
    let folder_name = folder.to_str().unwrap();
    let flags =
        [("upstream", "http://127.0.0.1:1"), ("memory", "1MiB"), ("state.dir", folder_name)];
    let flags = flags.map(|(key, value)| (key.into(), key.into(), value.into())).into();
    let loaded = Sources { flags, ..Sources::default() }.load().unwrap();
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let rooms = Rooms::start(&loaded.config, loaded.prepare().unwrap(), Clock::manual(NOW));
        assert!(rooms.await.unwrap().save().await);
    });
    fs::read(folder.join("snapshot")).unwrap()
}

fn mend(mut frames: &[u8]) -> Vec<u8> {
    let mut mended = Vec::new();
    while let Some((head, rest)) = frames.split_first_chunk::<8>() {
        let length = usize::from(u16::from_le_bytes([head[0], head[1]])).min(rest.len());
        let payload;
        (payload, frames) = rest.split_at(length);
        mended.extend((length as u32).to_le_bytes());
        mended.extend(crc32fast::hash(payload).to_le_bytes());
        mended.extend(payload);
    }
    mended
}

/// How many entries can be read, and whether the end was reached.
fn entries(snapshot: &[u8]) -> (usize, bool) {
    let (mut reader, mut count) = (Reader::open(snapshot).unwrap().0, 0);
    loop {
        match reader.next_piece() {
            Ok(Some(piece)) => count += usize::from(matches!(piece, Piece::Entry(..))),
            end => return (count, end.is_ok()),
        }
    }
}

static EMPTY: std::sync::LazyLock<Vec<u8>> =
    std::sync::LazyLock::new(|| restore_and_save(tempfile::tempdir().unwrap().path()));

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some(cut) = data.iter().position(|&byte| byte == 0) else { return };
    let (events, frames) = (String::from_utf8_lossy(&data[..cut]), &data[cut + 1..]);
    let (folder, header) = (tempfile::tempdir().unwrap(), Reader::open(&EMPTY[..]).unwrap().1);
    Folder::open(folder.path()).unwrap().save(&header, |_| Ok(())).unwrap();
    let path = folder.path().join("snapshot");
    let start = fs::read(&path).unwrap();
    let snapshot = [&start[..start.len() - END], &mend(frames)].concat();
    fs::write(path, &snapshot).unwrap();

    let path = folder.path().join(format!("journal-{:016x}", header.generation));
    let (mut journal, mut forbids_all) = (fs::read_to_string(&path).unwrap(), false);
    for json in events.lines() {
        journal += &format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes()));
        let event = serde_json::from_str::<Event>(json);
        forbids_all |= matches!(event, Err(_) | Ok(Event::Change(Reach::Everything)));
    }
    fs::write(path, journal).unwrap();

    let (kept, is_whole) = entries(&restore_and_save(folder.path()));
    assert!(is_whole);
    assert!(kept <= if forbids_all { 0 } else { entries(&snapshot).0 });
});
