//! What has been learnt, for each path, of the values that change on every request.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::compare::Noise;
use super::reading;
use crate::adapters::upstream::offload;
use crate::domain::cache::Entry;
use crate::domain::query::Key;
use crate::serving::fetch::CacheRequest;
use crate::support::recent::{Recent, recent};

const MOST_PATHS: u64 = 256;

pub struct Noises {
    paths: Recent<Key, Noise>,
    version: AtomicU64,
}

impl Default for Noises {
    fn default() -> Self {
        Self { paths: recent(MOST_PATHS), version: 0.into() }
    }
}

/// A site has a path for each page, and one template for all that are not searches.
pub fn path_of(request: &CacheRequest) -> Key {
    Key::of(&[if request.lookup.search { request.http.uri().path().as_bytes() } else { b"" }])
}

impl Noises {
    pub(super) fn of(&self, path: &Key) -> Noise {
        self.paths.get(path).unwrap_or_default()
    }

    pub(super) fn add(&self, path: Key, learnt: &Noise) {
        let mut noise = self.of(&path);
        let before = noise.places().len();
        learnt.places().iter().for_each(|place| noise.add(*place));
        if noise.places().len() > before {
            self.paths.insert(path, noise);
            self.version.fetch_add(1, Relaxed);
        }
    }

    /// Equal for entries on the request's path that differ in no more than their noise.
    pub async fn digest(&self, entry: &Entry, request: &CacheRequest) -> Option<Key> {
        let (answer, noise) = (reading::stored(entry, request).await?, self.of(&path_of(request)));
        offload(entry.value.body.size(), move || answer.digest(&noise)).await
    }

    /// Changes whenever answers that used to differ may no longer.
    pub fn version(&self) -> u64 {
        self.version.load(Relaxed)
    }

    pub fn forget(&self) {
        self.paths.invalidate_all();
    }
}
