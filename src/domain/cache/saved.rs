//! An entry as a snapshot and the fleet hold it: without its request, and so without credentials.
//!
//! This is part of both their formats. A change to [`Saved`], or to a type in it, needs a new
//! version of each; their fixtures fail otherwise. Only the footprint stands outside: both formats
//! put it after the rest, where a reader that knows nothing of it does not look.

use http::StatusCode;
use serde::{Deserialize, Serialize};

use super::{Entry, Forms, Life, PackedHeaders, Record, Stamp, Tier};
use crate::domain::freshness::Variant;
use crate::domain::predict::Footprint;
use crate::domain::query::{Key, Subject};
use crate::support::time::Time;

const FOOTPRINT_FORMAT: u8 = 1;

#[derive(Serialize, Deserialize)]
pub struct Saved {
    pub key: Key,
    pub tier: Tier,
    life: Life,
    cut_off: Time,
    subject: Subject,
    status: u16,
    headers: PackedHeaders,
    pub body: Forms,
    variant: Option<Box<Variant>>,
    spelling: u64,
    reflects_id: bool,
    cost: u32,
    #[serde(skip)]
    pub footprint: Option<Box<Footprint>>,
}

impl Saved {
    /// `None` for an answer that must stay in this process's memory.
    pub fn of(entry: &Entry<Record>) -> Option<Self> {
        let record = Some(&entry.value).filter(|record| !record.repeats_credential)?;
        Some(Self {
            key: entry.key,
            tier: entry.tier(),
            life: entry.life,
            cut_off: entry.cut_off(),
            subject: record.subject.clone(),
            status: record.status.as_u16(),
            headers: record.headers.clone(),
            body: record.body.clone(),
            variant: record.variant.clone(),
            spelling: record.spelling,
            reflects_id: record.reflects_id,
            cost: record.cost,
            footprint: record.footprint.clone(),
        })
    }

    /// Adds its footprint, if it has one, to the bytes of a value that ends with it.
    pub fn write_trailer(&self, to: &mut Vec<u8>) {
        if let Some(footprint) = &self.footprint {
            // Writing to a vector can't fail.
            let _ = postcard::to_io(&(FOOTPRINT_FORMAT, footprint), to);
        }
    }

    /// A footprint that can't be read is left out, so that every write touches the answer.
    pub fn read_trailer(&mut self, bytes: &[u8]) {
        let trailer = postcard::from_bytes::<(u8, Box<Footprint>)>(bytes).ok();
        self.footprint = trailer
            .filter(|(format, _)| *format == FOOTPRINT_FORMAT)
            .map(|(_, footprint)| footprint);
    }

    /// Moves its times from a clock that reads `theirs` to one that reads `ours` at that moment.
    pub fn change_clock(&mut self, theirs: Time, ours: Time) {
        for time in [&mut self.life.born, &mut self.life.received, &mut self.cut_off] {
            *time = time.moved(theirs, ours);
        }
    }

    /// An entry with its true age, that no event up to `checked` touches. `None` if it is unsound.
    pub fn into_entry(self, checked: Stamp) -> Option<Entry<Record>> {
        self.body.plain.as_ref().or(self.body.gzip.as_ref())?;
        let record = Record {
            subject: self.subject,
            status: StatusCode::from_u16(self.status)
                .ok()
                .filter(|status| !status.is_informational())?,
            headers: self.headers,
            body: self.body,
            variant: self.variant,
            spelling: self.spelling,
            reflects_id: self.reflects_id,
            repeats_credential: false,
            cost: self.cost,
            footprint: self.footprint,
            watchable: false,
            request: None,
            checked: checked.0.into(),
        };
        let entry = Entry::of(self.key, record, self.life);
        entry.expire_by(self.cut_off);
        entry.move_to(self.tier, Time(0));
        Some(entry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::predict::{Clause, Hit, Search, Spelling};

    #[test]
    fn a_footprint_of_format_1_is_written_and_read_alike() {
        let fixture = include_bytes!("../../../tests/fixtures/footprint-1.bin");
        let document = serde_json::json!({ "id": "7", "title": "Green teapots" });
        let search = Search {
            clauses: Vec::from_iter(Clause::any_word("teapot", Spelling::Loose)),
            fields: Some("title".into()),
            hits: vec![Hit { id: None, document: &document }],
            ..Search::default()
        };
        let mut saved =
            Saved::of(&crate::domain::cache::sample_entry("/", Stamp(0), Time(0))).unwrap();
        let mut written = Vec::new();
        saved.footprint = Footprint::of(vec![search]).map(Box::new);
        saved.write_trailer(&mut written);
        assert_eq!(written, fixture);

        let footprint = saved.footprint.take();
        saved.read_trailer(fixture);
        assert_eq!(saved.footprint, footprint);
        saved.read_trailer(&fixture[..fixture.len() - 1]);
        assert_eq!(saved.footprint, None);
    }
}
