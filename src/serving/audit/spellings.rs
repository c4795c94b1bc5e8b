//! Gathering the evidence: from pairs that clients happen to ask for, and then from samples.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashMap;
use http::Request;
use parking_lot::RwLock;
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use super::compare::Answer;
use super::evidence::{Evidence, PathReport};
use super::noises::{Noises, path_of};
use super::reading;
use crate::adapters::forward::Forwarder;
use crate::domain::cache::{Cache, Entry};
use crate::domain::engine::{Difference, Foldable, Lookup};
use crate::domain::query::Key;
use crate::domain::validity::Ledger;
use crate::serving::fetch::{CacheRequest, is_refusal, repeatable};
use crate::support::recent::{Recent, recent};
use crate::support::time::{Clock, Time};

/// Further paths stay exact.
const MOST_PATHS: usize = 256;
const LONGEST_PATH: usize = 200;
const SPELLINGS_KEPT: u64 = 10_000;
/// One in this many hits by folding is checked, unless its spelling has been lately.
const SAMPLE: u64 = 10;
const CHECKED_FOR: Duration = Duration::from_secs(600);
/// How often a request is sent again to see whether a value in its answer is noise.
const REPEATS: usize = 3;
const LARGEST_ANSWER: u64 = 512 << 10;
const MOST_AT_ONCE: usize = 8;
/// Answers that were fetched this close together differ by their spelling, not by a change of data.
const SAME_MOMENT: Duration = Duration::from_secs(1);

pub struct Spellings {
    paths: RwLock<HashMap<u64, Evidence>>,
    /// For a folded key, the key and the difference of the last other spelling that was fetched.
    last_spelling: Recent<Key, (Key, Difference)>,
    has_spellings: AtomicBool,
    /// Requests that were sampled, and when.
    checked: Recent<Key, Time>,
    comparing: Arc<Semaphore>,
    /// In shadow mode, the backend gets no search but the clients'.
    may_ask: AtomicBool,
    noises: Arc<Noises>,
    cache: Arc<Cache>,
    ledger: Arc<Ledger>,
    forwarder: Arc<Forwarder>,
    background: TaskTracker,
    clock: Clock,
}

impl Spellings {
    pub fn new(
        noises: Arc<Noises>,
        cache: Arc<Cache>,
        ledger: Arc<Ledger>,
        forwarder: Arc<Forwarder>,
        background: TaskTracker,
        clock: Clock,
    ) -> Self {
        Self {
            paths: RwLock::default(),
            last_spelling: recent(SPELLINGS_KEPT),
            has_spellings: false.into(),
            checked: recent(SPELLINGS_KEPT),
            comparing: Arc::new(Semaphore::new(MOST_AT_ONCE)),
            may_ask: true.into(),
            noises,
            cache,
            ledger,
            forwarder,
            background,
            clock,
        }
    }

    pub fn configure(&self, is_shadow: bool) {
        self.may_ask.store(!is_shadow, Relaxed);
        self.paths.write().values_mut().for_each(|evidence| evidence.is_in_doubt &= is_shadow);
    }

    /// For another backend, of which nothing is known.
    pub fn forget(&self) {
        self.paths.write().clear();
    }

    fn folds(&self, path: u64, difference: Difference) -> bool {
        self.paths.read().get(&path).is_some_and(|evidence| evidence.folds(difference))
    }

    /// Gives a look-up the folded key, if its path has earned that.
    pub fn fold(&self, lookup: &mut Lookup) {
        if lookup.foldable.is_some_and(|foldable| {
            foldable.difference.is_any() && self.folds(foldable.path, foldable.difference)
        }) {
            lookup.fold();
        }
    }

    /// False for an answer that was fetched in another spelling, on a path that does not fold so.
    pub fn allows(&self, lookup: &Lookup, entry: &Entry) -> bool {
        lookup.foldable.is_none_or(|foldable| {
            let difference = Difference::of(&entry.value.subject);
            !difference.is_any() || self.folds(foldable.path, difference)
        })
    }

    pub fn report(&self) -> Vec<PathReport> {
        let mut reports: Vec<_> = self.paths.read().values().map(Evidence::report).collect();
        reports.sort_by(|left, right| left.path.cmp(&right.path));
        reports
    }

    pub fn report_on(&self, foldable: &Foldable) -> PathReport {
        let paths = self.paths.read();
        paths
            .get(&foldable.path)
            .map_or_else(|| Evidence::new(String::new()).report(), Evidence::report)
    }

    /// After a miss: compares its answer with another spelling's, if that is stored too.
    pub fn note_fetch(self: &Arc<Self>, request: &Arc<CacheRequest>) {
        let Some(foldable) = request.lookup.foldable.filter(|_| !request.lookup.is_folded()) else {
            return;
        };
        let is_spelled = foldable.difference.is_any();
        // Traffic that is all in lower case costs no more than this.
        let has_no_pair = !is_spelled && !self.has_spellings.load(Relaxed);
        if has_no_pair || self.paths.read().get(&foldable.path).is_some_and(Evidence::has_differed)
        {
            return;
        }
        let last = self.last_spelling.get(&foldable.key);
        if is_spelled {
            self.has_spellings.store(true, Relaxed);
            self.last_spelling.insert(foldable.key, (request.lookup.key, foldable.difference));
        }
        let others = [(foldable.key, Difference::default())].into_iter().chain(last);
        let mut others = others.filter(|(key, _)| *key != request.lookup.key);
        let other =
            others.find_map(|(key, difference)| Some((self.comparable(key, request)?, difference)));
        if let Some((other, difference)) = other
            && let Some(own) = self.comparable(request.lookup.key, request)
        {
            self.compare_in_background(request.clone(), Some(own), other, difference);
        }
    }

    /// A stored answer that was fetched as its key spells it, and that no write has touched.
    fn comparable(&self, key: Key, request: &CacheRequest) -> Option<Arc<Entry>> {
        self.cache.find(&key).filter(|entry| {
            entry.value.suits(request.http.headers())
                && !Difference::of(&entry.value.subject).is_any()
                && !self.ledger.validity(entry, self.clock.now()).is_gone()
        })
    }

    /// Whether this hit is one by folding that is drawn to be checked.
    pub fn is_sampled(&self, lookup: &Lookup, entry: &Entry) -> bool {
        let is_by_folding = lookup.foldable.is_some()
            && (lookup.is_folded() || Difference::of(&entry.value.subject).is_any());
        is_by_folding && fastrand::u64(..SAMPLE) == 0
    }

    /// Asks the backend in the request's own spelling, and compares that with what it was served.
    pub fn check(self: &Arc<Self>, request: CacheRequest, served: Arc<Entry>) {
        let target = request.http.uri().path_and_query().map_or("", |target| target.as_str());
        let (spelling, now) =
            (Key::of(&[target.as_bytes(), request.http.body()]), self.clock.now());
        if self.checked.get(&spelling).is_some_and(|checked| now < checked + CHECKED_FOR) {
            return;
        }
        if self.may_ask.load(Relaxed) && request.backend.upstream().has_spare_room() {
            self.checked.insert(spelling, now);
            let difference = Difference::of(&served.value.subject);
            self.compare_in_background(Arc::new(request), None, served, difference);
        }
    }

    fn compare_in_background(
        self: &Arc<Self>,
        request: Arc<CacheRequest>,
        own: Option<Arc<Entry>>,
        other: Arc<Entry>,
        difference: Difference,
    ) {
        let Ok(place) = self.comparing.clone().try_acquire_owned() else { return };
        let spellings = self.clone();
        self.background.spawn(async move {
            spellings.compare(&request, own, &other, difference).await;
            drop(place);
        });
    }

    /// `other` is an answer to another spelling, which has `difference` from the folded text.
    async fn compare(
        &self,
        request: &CacheRequest,
        own: Option<Arc<Entry>>,
        other: &Entry,
        difference: Difference,
    ) -> Option<()> {
        let (foldable, backend) = (request.lookup.foldable?, &request.backend);
        // Comparing takes its time on a serving thread.
        if other.value.body.size() as u64 > LARGEST_ANSWER {
            return None;
        }
        let own_request = || {
            repeatable(&request.http, other.value.variant.as_deref(), backend.planner()).unpack()
        };
        let mut noise = self.noises.of(&path_of(request));
        let mut ours = match &own {
            Some(entry) => reading::stored(entry, request).await?,
            None => self.ask(own_request()?, request).await?,
        };
        let mut theirs = reading::stored(other, request).await?;
        let is_old = self.clock.now().since(other.life.born) >= SAME_MOMENT;
        let again =
            other.value.request.as_ref().filter(|_| is_old).and_then(|packed| packed.unpack());
        let differs = ours.digest(&noise) != theirs.digest(&noise);
        let is_unsettled = differs && (again.is_some() || ours.differing_values(&theirs).is_some());
        if is_unsettled && !self.may_ask.load(Relaxed) {
            return self.note(request, other, Evidence::note_doubt);
        }
        if let Some(again) = again.filter(|_| differs) {
            // The data may have changed since.
            theirs = self.ask(again, request).await?;
        }
        for _ in 0..REPEATS {
            if ours.digest(&noise) == theirs.digest(&noise)
                || ours.differing_values(&theirs).is_none()
            {
                break;
            }
            let repeated = self.ask(own_request()?, request).await?;
            noise.learn(&ours, &repeated);
            ours = repeated;
        }
        let answer = ours.digest(&noise);
        let is_equal = answer == theirs.digest(&noise);
        self.note(request, other, |evidence| {
            self.noises.add(path_of(request), &noise);
            if !is_equal {
                evidence.note_unequal();
            } else if own.is_some() {
                let query = Key::of(&[other.value.subject.text.as_bytes()]).short();
                evidence.note_equal([foldable.difference, difference], query, answer);
            }
        })
    }

    /// Changes the evidence for the path of `request` and `entry`, if there is room for it.
    fn note(
        &self,
        request: &CacheRequest,
        entry: &Entry,
        change: impl FnOnce(&mut Evidence),
    ) -> Option<()> {
        if !self.forwarder.is_in_force(&request.backend) {
            return None;
        }
        let (id, mut paths) = (request.lookup.foldable?.path, self.paths.write());
        if paths.len() >= MOST_PATHS && !paths.contains_key(&id) {
            return None;
        }
        let path = entry.value.subject.target.split('?').next().unwrap_or_default();
        let path = &path[..path.floor_char_boundary(LONGEST_PATH)];
        change(paths.entry(id).or_insert_with(|| Evidence::new(path.to_owned())));
        Some(())
    }

    /// `None` for a failure, which shows nothing.
    async fn ask(&self, mut http: Request<Bytes>, beside: &CacheRequest) -> Option<Answer> {
        if !self.may_ask.load(Relaxed) {
            return None;
        }
        beside.planner().answers().prepare_search(&mut http, false);
        let response = reading::ask(&self.forwarder, http, beside).await.ok()?;
        let is_refused = is_refusal(response.status());
        reading::answered(&response, beside).await.filter(|_| !is_refused)
    }
}
