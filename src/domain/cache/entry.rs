//! An entry: an answer, its tier and its freshness.

use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU8, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Record;
use super::demand::ONE_VISIT;
use crate::domain::freshness::Terms;
use crate::domain::query::Key;
use crate::support::time::{Time, millis};

/// The pause between two attempts to refresh one entry.
const RETRY: Duration = Duration::from_secs(1);
/// The rank of a preloaded entry in the static tier: above all others.
pub(super) const PRELOADED: i32 = i32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Tier {
    Static,
    Burst,
    Dynamic,
}

impl Tier {
    pub const ALL: [Self; 3] = [Self::Static, Self::Burst, Self::Dynamic];

    pub fn label(self) -> &'static str {
        ["static", "burst", "dynamic"][self as usize]
    }
}

/// Milliseconds in four bytes: up to 49 days, and the largest value means without end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Span(u32);

impl Span {
    fn new(span: Duration) -> Self {
        let longest = u32::MAX - u32::from(span != Duration::MAX);
        Self(millis(span).min(longest.into()) as u32)
    }

    fn get(self) -> Duration {
        if self.0 == u32::MAX { Duration::MAX } else { Duration::from_millis(self.0.into()) }
    }
}

/// How long an answer may be served, in whichever tier it finds itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Life {
    pub born: Time,
    pub received: Time,
    lifetimes: [Span; 3],
    while_revalidate: Span,
    if_error: Span,
    pub strict: bool,
    /// The backend's own lifetime had run out when it came.
    spent: bool,
    /// Only searches are counted, and can leave the dynamic tier.
    pub search: bool,
}

impl Life {
    /// `tiers` are the lifetimes of a search, which the backend's own caps.
    pub fn new(terms: &Terms, tiers: Option<[Duration; 3]>, received: Time) -> Self {
        let cap = terms.lifetime.unwrap_or(Duration::MAX);
        Self {
            born: terms.born,
            received,
            lifetimes: tiers.unwrap_or([cap; 3]).map(|lifetime| Span::new(lifetime.min(cap))),
            while_revalidate: Span::new(terms.while_revalidate),
            if_error: Span::new(terms.if_error),
            strict: terms.strict,
            spent: terms.born + cap <= received,
            search: tiers.is_some(),
        }
    }

    /// Whether another request may have it without asking the backend.
    pub fn is_reusable(&self) -> bool {
        !self.spent
    }

    pub fn lifetime(&self, tier: Tier) -> Duration {
        self.lifetimes[tier as usize].get()
    }

    pub fn while_revalidate(&self) -> Duration {
        self.while_revalidate.get()
    }

    pub fn if_error(&self) -> Duration {
        self.if_error.get()
    }
}

/// The atomics are for sharing, not for ordering: all but `uncounted`, `heat` and `next_refresh_at`
/// change only under the policy's lock, or only ever shorten the entry's life.
pub struct Entry<V = Record> {
    pub key: Key,
    pub value: V,
    pub life: Life,
    weight: u32,
    tier: AtomicU8,
    expires: AtomicU64,
    /// A soft purge or a reload ends freshness here, whichever tier the entry moves to.
    cut_off: AtomicU64,
    next_refresh_at: AtomicU64,
    /// Hits that the policy has yet to count.
    pub(super) uncounted: AtomicU32,
    /// Counted requests since the last fetch, or attempt at one.
    pub(super) hits: AtomicU32,
    /// Its key's fading count of visits, as it stood at the last of them.
    pub(super) visits: AtomicU8,
    /// The time of that visit, which wraps around.
    pub(super) visited: AtomicU32,
    /// Refreshes tried since its key was last asked for.
    pub(super) unasked: AtomicU8,
    /// It is its key's entry in the cache: not yet, or no longer, if false.
    pub(super) is_resident: AtomicBool,
    /// Where its tier's order has it.
    pub(super) place: AtomicI32,
    /// Where the schedule has filed it; zero for nowhere.
    pub(super) refresh_slot: AtomicU64,
    /// Shared by the entries that hold one answer in different forms; zero until it is first stored.
    pub(super) answer: AtomicU64,
    /// It could do without its plain form.
    pub(super) is_warm: bool,
    /// Its key's requests, halved whenever cooling passes by.
    pub(super) heat: AtomicU8,
}

impl Entry<Record> {
    pub fn of(key: Key, record: Record, life: Life) -> Self {
        let (weight, is_warm) = (record.weight(), record.body.is_warm());
        Self { is_warm, ..Self::new(key, record, weight, life) }
    }

    /// The same answer in other forms, and in no tier yet.
    pub(super) fn amended(&self, record: Record) -> Self {
        let amended = Self {
            tier: self.tier.load(Relaxed).into(),
            expires: self.expires.load(Relaxed).into(),
            cut_off: self.cut_off.load(Relaxed).into(),
            next_refresh_at: self.next_refresh_at.load(Relaxed).into(),
            hits: self.hits.load(Relaxed).into(),
            answer: self.answer.load(Relaxed).into(),
            ..Self::of(self.key, record, self.life)
        };
        amended.inherit_demand(self);
        amended
    }
}

impl<V> Entry<V> {
    pub fn new(key: Key, value: V, weight: usize, life: Life) -> Self {
        Self {
            key,
            value,
            life,
            weight: u32::try_from(weight).unwrap_or(u32::MAX),
            tier: AtomicU8::new(Tier::Dynamic as u8),
            expires: AtomicU64::new((life.born + life.lifetime(Tier::Dynamic)).0),
            cut_off: AtomicU64::new(u64::MAX),
            next_refresh_at: AtomicU64::new(0),
            uncounted: AtomicU32::new(0),
            hits: AtomicU32::new(0),
            visits: AtomicU8::new(ONE_VISIT),
            visited: AtomicU32::new(life.received.0 as u32),
            unasked: AtomicU8::new(0),
            is_resident: AtomicBool::new(false),
            place: AtomicI32::new(0),
            refresh_slot: AtomicU64::new(0),
            answer: AtomicU64::new(0),
            is_warm: false,
            heat: AtomicU8::new(0),
        }
    }

    pub fn weight(&self) -> u64 {
        self.weight.into()
    }

    pub fn is_resident(&self) -> bool {
        self.is_resident.load(Relaxed)
    }

    pub fn tier(&self) -> Tier {
        Tier::ALL[usize::from(self.tier.load(Relaxed))]
    }

    pub fn expires(&self) -> Time {
        Time(self.expires.load(Relaxed).min(self.cut_off.load(Relaxed)))
    }

    /// Has it served for no longer than `limit` in any tier, the last quarter of that as stale.
    pub fn limit(&mut self, limit: Duration) {
        let shorten = |span: &mut Span, most| *span = Span::new(span.get().min(most));
        self.life.lifetimes.iter_mut().for_each(|span| shorten(span, limit - limit / 4));
        shorten(&mut self.life.while_revalidate, limit / 4);
        self.expires.fetch_min((self.life.born + (limit - limit / 4)).0, Relaxed);
    }

    /// Ends its freshness at `time` if it would last longer.
    pub fn expire_by(&self, time: Time) {
        self.cut_off.fetch_min(time.0, Relaxed);
    }

    /// Gives a search that was fetched under the tiers' lifetimes `before` the shorter ones in force
    /// `now`, also for the tiers that it may move to.
    pub fn shorten(&mut self, before: [Duration; 3], now: [Duration; 3]) {
        let is_search = self.life.search;
        for tier in (0..3).filter(|&tier| is_search && now[tier] < before[tier]) {
            let span = &mut self.life.lifetimes[tier];
            *span = Span::new(span.get().min(now[tier]));
            if tier == self.tier() as usize {
                self.expire_by(self.life.born + now[tier]);
            }
        }
    }

    /// True for one caller a second at most, so a failing backend is not asked on every hit.
    pub fn claim_refresh(&self, now: Time) -> bool {
        let rested = |until| (until <= now.0).then_some((now + RETRY).0);
        self.next_refresh_at.fetch_update(Relaxed, Relaxed, rested).is_ok()
    }

    pub(super) fn is_preloaded(&self) -> bool {
        self.tier() == Tier::Static && self.place.load(Relaxed) == PRELOADED
    }

    /// Its lifetime has run out, and nothing cut it short.
    pub(super) fn has_lapsed(&self, now: Time) -> bool {
        self.expires() <= now && self.cut_off() > now
    }

    pub fn cut_off(&self) -> Time {
        Time(self.cut_off.load(Relaxed))
    }

    pub(super) fn next_refresh_at(&self) -> Time {
        Time(self.next_refresh_at.load(Relaxed))
    }

    /// An answer too old for its new tier turns stale now rather than in the past, so a busy key
    /// that is promoted to burst is served until its refresh comes back.
    pub(super) fn move_to(&self, tier: Tier, now: Time) {
        if tier != self.tier() {
            let expires = (self.life.born + self.life.lifetime(tier)).max(self.expires().min(now));
            self.expires.store(expires.0, Relaxed);
            self.tier.store(tier as u8, Relaxed);
        }
    }
}
