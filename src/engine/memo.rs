//! A memo from a request's raw bytes to its look-up, so a repeated request is not normalized again.
//!
//! It holds 128 bits of SipHash under a secret key, and none of the bytes. Each thread has its own
//! table of fixed size.

use std::hash::{BuildHasher, Hasher, RandomState};

use http::header::{CONTENT_ENCODING, CONTENT_TYPE, IF_MATCH, IF_UNMODIFIED_SINCE, USER_AGENT};
use parking_lot::Mutex;
use siphasher::sip128::{Hasher128, SipHasher13};

use super::identity::{Role, Roles};
use super::{Head, Lookup};
use crate::stripe::Striped;

const SETS: usize = 1024;
const WAYS: usize = 4;

/// The hashes fill one cache line, so a request that is not here costs no more than that.
#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Set {
    hashes: [u128; WAYS],
    lookups: [Option<Lookup>; WAYS],
    turn: usize,
}

pub struct Memo {
    secret: (u64, u64),
    tables: Striped<Mutex<Vec<Set>>>,
}

impl Memo {
    pub fn new() -> Self {
        // The standard library's hasher is keyed from the system's source of randomness.
        let random = RandomState::new();
        Self { secret: (random.hash_one(0), random.hash_one(1)), tables: Striped::default() }
    }

    /// Covers all that a plan can depend on: the headers with a role, and the few that the planner
    /// and the engines read by name.
    pub fn hash(&self, head: Head, body: &[u8], roles: &Roles) -> u128 {
        let mut hasher = SipHasher13::new_with_keys(self.secret.0, self.secret.1);
        let mut add = |part: &[u8]| {
            hasher.write_usize(part.len());
            hasher.write(part);
        };
        add(head.method.as_str().as_bytes());
        add(head.uri.path_and_query().map_or("", |target| target.as_str()).as_bytes());
        add(body);
        for (name, value) in head.headers {
            let is_read =
                matches!(*name, CONTENT_TYPE | CONTENT_ENCODING | IF_MATCH | IF_UNMODIFIED_SINCE)
                    || (*name == USER_AGENT && !body.is_empty());
            if is_read || roles.of(name) != Role::Ignored {
                add(name.as_ref());
                add(value.as_bytes());
            }
        }
        hasher.finish128().as_u128()
    }

    pub fn get(&self, hash: u128) -> Option<Lookup> {
        let table = self.tables.local().lock();
        let set = table.get(hash as usize % SETS)?;
        set.lookups[set.hashes.iter().position(|known| *known == hash)?]
    }

    pub fn put(&self, hash: u128, lookup: Lookup) {
        let mut table = self.tables.local().lock();
        table.resize(SETS, Set::default());
        let set = &mut table[hash as usize % SETS];
        set.turn = (set.turn + 1) % WAYS;
        (set.hashes[set.turn], set.lookups[set.turn]) = (hash, Some(lookup));
    }
}
