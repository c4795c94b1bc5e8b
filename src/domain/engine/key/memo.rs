//! A memo from the raw parts that reach a request's key to its look-up, so that a search is not
//! normalized again for each visitor.
//!
//! It holds 128 bits of SipHash under a secret key, and none of the bytes. Each thread has its own
//! table of fixed size.

use std::hash::{BuildHasher, Hasher, RandomState};

use parking_lot::Mutex;
use siphasher::sip128::{Hasher128, SipHasher13};
use smallvec::SmallVec;

use super::headers::Headers;
use super::identity::Roles;
use crate::domain::engine::{Head, Lookup};
use crate::domain::query::Patterns;
use crate::support::stripe::Striped;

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

    /// Covers all that a plan can depend on.
    pub fn hash(&self, head: Head, body: &[u8], roles: &Roles, ignored: &Patterns) -> u128 {
        // SipHash costs far less on one slice than on many small ones.
        let mut parts = SmallVec::<[u8; 512]>::new();
        let mut add = |part: &[u8]| {
            parts.extend_from_slice(&(part.len() as u32).to_le_bytes());
            parts.extend_from_slice(part);
        };
        add(head.method.as_str().as_bytes());
        add(head.uri.path_and_query().map_or("", |target| target.as_str()).as_bytes());
        let headers = Headers::from(head.headers);
        headers.each(roles, ignored, |_, name, value| {
            [name.as_ref(), value].into_iter().for_each(&mut add)
        });
        if !body.is_empty() {
            add(headers.user_agent(body).unwrap_or_default());
        }
        let mut hasher = SipHasher13::new_with_keys(self.secret.0, self.secret.1);
        hasher.write_usize(parts.len());
        hasher.write(&parts);
        hasher.write(body);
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

#[cfg(test)]
mod tests {
    use super::super::basis::Basis;
    use super::*;
    use crate::domain::engine::Settings;
    use crate::domain::query::cookies;

    #[test]
    fn only_what_reaches_the_key_is_hashed_however_many_names_have_come() {
        let (memo, basis) = (Memo::new(), Basis::new(Settings::default()));
        let ignored = Patterns::new(cookies::ANALYTICS);
        let hash = |name: &str, value: &str| {
            let request = http::Request::get("/?q=a").header(name, value).body(()).unwrap();
            memo.hash((&request).into(), b"", &basis.roles, &ignored)
        };
        let plain = hash("referer", "/");
        for number in 0..1000 {
            assert_eq!(hash(&format!("x-note-{number}"), "1"), plain);
            assert_ne!(hash(&format!("x-{number}-token"), "1"), plain);
            assert_eq!(hash("cookie", &format!("_ga={number}; _fbp={number}")), plain);
        }
        assert_eq!(hash("cookie", "_ga=1; id=1"), hash("cookie", "id=1;_ga=2"));
        assert_ne!(hash("cookie", "_ga=1; id=1"), hash("cookie", "_ga=1; id=2"));
        assert_ne!(hash("cookie", "_ga=1, id=1"), hash("cookie", "_ga=1, id=2"));
    }
}
