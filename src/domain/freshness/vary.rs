//! `Vary`: the request headers that chose a stored answer.

use http::HeaderMap;
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, VARY};
use serde::{Deserialize, Serialize};

use crate::support::headers::members;
use crate::support::reason::Reason;

/// Holds a hash of the values, since they may be credentials.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Variant {
    names: Vec<String>,
    digest: [u8; 16],
}

impl Variant {
    /// `None` if the answer suits every request with its key. The proxy encodes the answers to
    /// searches itself, so for those `Accept-Encoding` chooses nothing.
    pub fn of(
        request: &HeaderMap,
        response: &HeaderMap,
        search: bool,
    ) -> Result<Option<Self>, Reason> {
        let named = members(response, VARY).map(String::from_utf8_lossy);
        let mut names: Vec<_> = named.map(|name| name.to_ascii_lowercase()).collect();
        if response.contains_key(CONTENT_ENCODING) {
            names.push(ACCEPT_ENCODING.to_string());
        }
        // The proxy writes the client's address, so the request's own header says too little.
        if names.iter().any(|name| name == "*" || name == "x-forwarded-for") {
            return Err(Reason::VaryAll);
        }
        names.retain(|name| !search || name != ACCEPT_ENCODING.as_str());
        names.sort_unstable();
        names.dedup();
        Ok((!names.is_empty()).then(|| Self { digest: digest(&names, request), names }))
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn suits(&self, request: &HeaderMap) -> bool {
        self.digest_for(request) == self.digest
    }

    pub fn digest_for(&self, request: &HeaderMap) -> [u8; 16] {
        digest(&self.names, request)
    }
}

/// Names and values can't hold a line feed or a NUL, so those two frame them.
fn digest(names: &[String], request: &HeaderMap) -> [u8; 16] {
    let mut hasher = blake3::Hasher::new();
    for name in names {
        hasher.update(name.as_bytes()).update(&[b'\n', request.contains_key(name).into()]);
        if matches!(name.as_str(), "accept-language" | "accept-encoding") {
            for member in members(request, name) {
                hasher.update(&member.to_ascii_lowercase()).update(b",");
            }
        } else {
            for line in request.get_all(name) {
                hasher.update(line.as_bytes()).update(b", ");
            }
        }
        hasher.update(b"\0");
    }
    let mut digest = [0; 16];
    hasher.finalize_xof().fill(&mut digest);
    digest
}
