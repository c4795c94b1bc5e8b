//! The headers of a request, as far as a plan may depend on them.
//!
//! The memo hashes just what can be read through this type, so no engine can make a plan that the
//! memo would give to a request with other headers.

use http::header::{CONTENT_ENCODING, CONTENT_TYPE, IF_MATCH, IF_UNMODIFIED_SINCE, USER_AGENT};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::identity::{Role, Roles};
use crate::domain::query::{Patterns, cookies};

#[derive(Clone, Copy)]
pub struct Headers<'a>(&'a HeaderMap);

/// Those that may be read by name, whatever their role.
#[derive(Clone, Copy)]
pub enum Named {
    ContentType,
    ContentEncoding,
    IfMatch,
    IfUnmodifiedSince,
}

static NAMED: [HeaderName; 4] = [CONTENT_TYPE, CONTENT_ENCODING, IF_MATCH, IF_UNMODIFIED_SINCE];

impl<'a> From<&'a HeaderMap> for Headers<'a> {
    fn from(headers: &'a HeaderMap) -> Self {
        Self(headers)
    }
}

impl<'a> Headers<'a> {
    pub fn all(self, name: Named) -> impl Iterator<Item = &'a HeaderValue> {
        self.0.get_all(&NAMED[name as usize]).iter()
    }

    pub fn has(self, name: Named) -> bool {
        self.0.contains_key(&NAMED[name as usize])
    }

    /// Browsers differ in it, so it counts only for a request with a body.
    pub fn user_agent(self, body: &[u8]) -> Option<&'a [u8]> {
        self.0.get(USER_AGENT).filter(|_| !body.is_empty()).map(HeaderValue::as_bytes)
    }

    /// Visits those with a role and the named ones, and each cookie that is not `ignored`.
    /// `visit` must not ask for a role, since this holds their lock.
    pub fn each(
        self,
        roles: &Roles,
        ignored: &'a Patterns,
        mut visit: impl FnMut(Role, &'a HeaderName, &'a [u8]),
    ) {
        roles.each(self.0, |role, name, value| match role {
            Role::Cookie => cookies::kept(value, ignored).for_each(|one| visit(role, name, one)),
            Role::Ignored if !NAMED.contains(name) => {}
            _ => visit(role, name, value.as_bytes()),
        });
    }
}
