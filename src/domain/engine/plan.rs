//! What the planner is given, and what it decides.

use http::{HeaderMap, Method, Uri};

use super::Write;
use super::key::identity::Credential;
use super::key::spelling::Foldable;
use crate::domain::query::Key;
use crate::support::reason::Reason;

/// A request without its body, and without hop-by-hop headers.
#[derive(Clone, Copy)]
pub struct Head<'a> {
    pub method: &'a Method,
    pub uri: &'a Uri,
    pub headers: &'a HeaderMap,
}

impl<'a, B> From<&'a http::Request<B>> for Head<'a> {
    fn from(request: &'a http::Request<B>) -> Self {
        Self { method: request.method(), uri: request.uri(), headers: request.headers() }
    }
}

#[derive(Clone, Copy)]
pub enum Payload<'a> {
    Whole(&'a [u8]),
    /// Not held, for this reason.
    Streaming(Reason),
}

/// What the cache may do with a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Plan {
    Lookup(Lookup),
    Write(Write),
    Bypass(Reason),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lookup {
    pub key: Key,
    /// Otherwise RFC 9111 alone applies.
    pub search: bool,
    pub credential: Option<Credential>,
    /// A hash of the text that the answer will echo.
    pub spelling: u64,
    pub foldable: Option<Foldable>,
    pub(super) reads_clock: bool,
    pub(super) route: Option<usize>,
}

impl Lookup {
    /// Gives it the key that all its spellings share.
    pub fn fold(&mut self) {
        self.key = self.folded_key();
    }

    pub fn folded_key(&self) -> Key {
        self.foldable.map_or(self.key, |foldable| foldable.key)
    }

    /// Whether it has the key of another spelling than its own.
    pub fn is_folded(&self) -> bool {
        self.foldable
            .is_some_and(|foldable| foldable.difference.is_any() && foldable.key == self.key)
    }
}
