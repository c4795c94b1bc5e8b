//! Finding the credentials of `upstream.headers` in an answer.

use http::header::CONTENT_ENCODING;
use http::{HeaderMap, HeaderName};
use memchr::memmem::Finder;

use crate::domain::query::{is_secret_name, quoted_forms};

/// A shorter one would be found in answers by chance.
const SHORTEST: usize = 8;

pub struct Secrets(Vec<Finder<'static>>);

impl Secrets {
    /// A header counts if its name suggests a secret or is among the `declared`. Every page may
    /// well quote another, such as a fixed `Host` or a tenant's name.
    pub fn new(own: &HeaderMap, declared: &[String]) -> Self {
        let is_secret = |name: &HeaderName| {
            is_secret_name(name.as_str()) || declared.iter().any(|secret| name == secret.as_str())
        };
        let credentials = own.iter().filter(|(name, _)| is_secret(name));
        let secrets = credentials
            .flat_map(|(_, value)| value.as_bytes().split(|&byte| byte == b';'))
            // Without a scheme such as `Bearer`.
            .filter_map(|part| part.rsplit(|&byte| byte == b' ').next())
            .filter(|secret| secret.len() >= SHORTEST);
        Self(secrets.flat_map(quoted_forms).map(|form| Finder::new(&form).into_owned()).collect())
    }

    pub fn are_in(&self, bytes: &[u8]) -> bool {
        self.0.iter().any(|secret| secret.find(bytes).is_some())
    }

    /// A body that is still encoded can't be searched, so it may hold any of them.
    pub fn may_be_in(&self, headers: &HeaderMap, body: &[u8]) -> bool {
        !self.0.is_empty() && (headers.contains_key(CONTENT_ENCODING) || self.are_in(body))
    }

    pub fn remove_from(&self, headers: &mut HeaderMap) {
        if self.0.is_empty() {
            return;
        }
        let quoting = headers.iter().filter(|(_, value)| self.are_in(value.as_bytes()));
        for name in quoting.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            headers.remove(&name);
        }
    }
}
