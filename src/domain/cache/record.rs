//! What the proxy keeps in an entry.

use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use http::{HeaderMap, StatusCode};

use super::{PackedHeaders, PackedRequest};
use crate::domain::freshness::Variant;
use crate::domain::predict::Footprint;
use crate::domain::query::{Key, Subject};

/// What an entry costs beyond the bytes that it points to: its own structs, and its places in the
/// store, its tier's order and the schedule.
pub const ENTRY_OVERHEAD: usize = 420;

/// The memory that `bytes` take: the allocator has four sizes of block between two powers of two.
pub fn allocated(bytes: usize) -> usize {
    bytes.next_multiple_of((bytes.next_power_of_two() / 8).clamp(16, 64 << 10))
}

/// The number of events that the ledger has recorded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp(pub u64);

/// One logical body, in the forms that clients have asked for. At least one is there.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Forms {
    /// The bytes that the stored headers describe.
    pub plain: Option<Bytes>,
    pub gzip: Option<Bytes>,
    /// Whether the proxy may compress it, and gains by doing so.
    pub compressible: bool,
}

impl Forms {
    /// Above this the plain form is always kept, so that no hit has to make a large one. Released
    /// nodes can't read a larger answer that comes without it.
    pub const LARGEST_WITHOUT_PLAIN: usize = 128 * 1024;

    /// Whether it has a plain form that the gzipped one could stand in for.
    pub fn is_warm(&self) -> bool {
        let is_small = |plain: &Bytes| plain.len() <= Self::LARGEST_WITHOUT_PLAIN;
        self.compressible && self.plain.as_ref().is_some_and(is_small)
    }

    /// The length of the plain form, held or not: the measure of any work on the answer.
    pub fn size(&self) -> usize {
        // Gzip ends with that length.
        let stated = || Some(u32::from_le_bytes(*self.gzip.as_ref()?.last_chunk()?) as usize);
        self.plain.as_ref().map(Bytes::len).or_else(stated).unwrap_or(0)
    }
}

pub struct Record {
    pub subject: Subject,
    pub status: StatusCode,
    pub headers: PackedHeaders,
    pub body: Forms,
    pub variant: Option<Box<Variant>>,
    /// What a write must touch to change it. With none, every write does.
    pub footprint: Option<Box<Footprint>>,
    /// A watch that sees no change may keep it past its tier's lifetime.
    pub watchable: bool,
    /// A hash of the query text that the answer echoes.
    pub spelling: u64,
    /// The backend repeats a request's `X-Opaque-Id`, so a hit repeats its own request's.
    pub reflects_id: bool,
    /// The answer quotes a credential of its request, so it is neither saved nor shared.
    pub repeats_credential: bool,
    /// How long the backend took, in microseconds.
    pub cost: u32,
    /// Missing from an entry that was saved or shared, until a client supplies it again.
    pub request: Option<PackedRequest>,
    /// No purge or write up to this stamp touches the answer.
    pub checked: AtomicU64,
}

impl Record {
    pub fn weight(&self) -> usize {
        let form = |form: &Option<Bytes>| form.as_ref().map_or(0, Bytes::len);
        let names = self.variant.iter().flat_map(|variant| variant.names());
        let blocks = [
            self.subject.target.len(),
            self.subject.text.len(),
            size_of_val(&*self.subject.scopes),
            self.headers.size(),
            form(&self.body.plain),
            form(&self.body.gzip),
            names.map(|name| name.len() + 64).sum(),
            self.request.as_ref().map_or(0, PackedRequest::size),
            self.footprint.as_deref().map_or(0, Footprint::bytes),
        ];
        ENTRY_OVERHEAD + blocks.into_iter().map(allocated).sum::<usize>()
    }

    pub fn stamp(&self) -> Stamp {
        Stamp(self.checked.load(Ordering::Acquire))
    }

    pub fn suits(&self, request: &HeaderMap) -> bool {
        self.variant.as_ref().is_none_or(|variant| variant.suits(request))
    }

    /// Where the variant for `request` belongs, if this one, stored under `key`, is not it.
    pub fn other_key(&self, key: Key, request: &HeaderMap) -> Option<Key> {
        let variant = self.variant.as_ref().filter(|variant| !variant.suits(request))?;
        Some(Key::of(&[&key.to_bytes(), &variant.digest_for(request)]))
    }

    /// Whether `Surrogate-Key` names the tag. Spaces part tags, and so do commas; a tag that has a
    /// comma in it is also found whole.
    pub fn has_tag(&self, tag: &str) -> bool {
        let lines = self.headers.values("surrogate-key");
        let tag = tag.as_bytes();
        let mut words = lines.flat_map(|line| line.split(u8::is_ascii_whitespace));
        words.any(|word| word == tag || word.split(|&byte| byte == b',').any(|piece| piece == tag))
    }
}

impl Clone for Record {
    fn clone(&self) -> Self {
        Self {
            subject: self.subject.clone(),
            headers: self.headers.clone(),
            body: self.body.clone(),
            variant: self.variant.clone(),
            footprint: self.footprint.clone(),
            request: self.request.clone(),
            checked: self.stamp().0.into(),
            ..*self
        }
    }
}

/// An empty answer about `target`, good for a minute.
#[cfg(test)]
pub fn sample_entry(target: &str, checked: Stamp, now: crate::support::time::Time) -> super::Entry {
    let scopes = [crate::domain::query::Scope::target(target)].into();
    let record = Record {
        subject: Subject { target: target.into(), text: "".into(), scopes },
        status: StatusCode::OK,
        headers: PackedHeaders::default(),
        body: Forms { plain: Some(Bytes::new()), ..Forms::default() },
        variant: None,
        footprint: None,
        watchable: false,
        spelling: 0,
        reflects_id: false,
        repeats_credential: false,
        cost: 0,
        request: None,
        checked: checked.0.into(),
    };
    let terms = crate::domain::freshness::Terms::plain(now, std::time::Duration::ZERO);
    let life = super::Life::new(&terms, Some([std::time::Duration::from_secs(60); 3]), now);
    super::Entry::new(Key::of(&[target.as_bytes()]), record, 1000, life)
}
