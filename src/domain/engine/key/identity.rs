//! Who is asking: the credentials of a request, and the other headers that shape its answer.

use foldhash::HashMap;
use http::header::COOKIE;
use http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;

use crate::domain::engine::{Profile, Settings};
use crate::domain::query::{
    Key, KeyBuilder, Scope, is_identity_header, is_secret_name, quoted_forms, wildcard_match,
};
use crate::support::stripe::Striped;

/// The names whose roles a thread keeps, and the longest of them.
const NAMES_KEPT: usize = 256;
const LONGEST_NAME: usize = 64;

/// Headers that frameworks read in place of the real host, scheme, path or method.
const FORWARDING: [&str; 10] = [
    "x-host",
    "x-original-host",
    "x-original-url",
    "x-rewrite-url",
    "x-scheme",
    "x-url-scheme",
    "front-end-https",
    "x-http-method",
    "x-http-method-override",
    "x-method-override",
];

/// What analytics scripts add to any request that a page makes. Their names suggest a session.
const ANALYTICS_IDS: [&str; 6] = [
    "x-amplitude-session-id",
    "x-faro-session-id",
    "x-ms-client-session-id",
    "x-openreplay-sessiontoken",
    "x-posthog-session-id",
    "x-typesense-user-id",
];

/// Hashes only: the values stay in the request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Credential {
    pub scope: Scope,
    /// The credential with the path and indexes that it asks for. A backend that accepts it for
    /// one index says nothing about another.
    pub grant: Key,
    /// It is in a declared group, so other credentials have the same keys.
    pub shared: bool,
    /// Cookies are all that it consists of.
    pub cookies_only: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Ignored,
    Keyed,
    /// `Forwarded`: keyed, but for the addresses in it.
    Forwarded,
    Cookie,
    Credential,
}

pub struct Roles {
    named: HashMap<HeaderName, Role>,
    credential_patterns: Vec<&'static str>,
    /// The place in `credentials.shared` of each credential there.
    groups: HashMap<Vec<u8>, usize>,
    /// Judging a name that is not in `named` costs as much as a tenth of a hit.
    seen: Striped<Mutex<HashMap<HeaderName, Role>>>,
}

impl Roles {
    pub fn new(settings: &Settings, profile: &Profile) -> Self {
        fn own(names: &[String]) -> impl Iterator<Item = HeaderName> {
            names.iter().filter_map(|name| name.parse().ok())
        }
        let host = if settings.preserve_host { Role::Keyed } else { Role::Ignored };
        // Later rows win.
        let rows = [
            (vec!["x-forwarded-for", "sec-websocket-key"], Role::Ignored),
            (vec!["host"], host),
            (vec!["origin"], Role::Keyed),
            (FORWARDING.to_vec(), Role::Keyed),
            (vec!["forwarded"], Role::Forwarded),
            (vec!["cookie"], Role::Cookie),
            (ANALYTICS_IDS.to_vec(), Role::Ignored),
            (profile.analytics_ids.to_vec(), Role::Ignored),
            (profile.key_headers.to_vec(), Role::Keyed),
            (profile.credential_headers.to_vec(), Role::Credential),
        ];
        let named = rows.iter().flat_map(|(names, role)| {
            names.iter().filter_map(|name| Some((name.parse().ok()?, *role)))
        });
        let groups = settings.credentials.shared.iter().enumerate().flat_map(|(group, members)| {
            members.iter().map(move |member| (member.clone().into_bytes(), group))
        });
        let patterns = profile.credential_headers.iter().filter(|name| name.contains('*'));
        let credential_patterns = patterns.copied().collect();
        let (named, groups) = (named.collect(), groups.collect());
        let mut roles = Self { named, credential_patterns, groups, seen: Striped::default() };
        // A credential is in the key already, and as a mere keyed header it would be logged.
        let keyed = own(&settings.normalize.key_headers).map(|name| match roles.judge(&name) {
            role @ (Role::Credential | Role::Cookie) => (name, role),
            _ => (name, Role::Keyed),
        });
        let chosen: Vec<_> = own(&settings.normalize.ignore_headers)
            .map(|name| (name, Role::Ignored))
            .chain(keyed)
            .chain(own(&settings.credentials.headers).map(|name| (name, Role::Credential)))
            .collect();
        roles.named.extend(chosen);
        roles
    }

    pub fn of(&self, name: &HeaderName) -> Role {
        self.recall(&mut self.seen.local().lock(), name)
    }

    /// `visit` must not ask for a role, since this holds the lock.
    pub(super) fn each<'a>(
        &self,
        headers: &'a HeaderMap,
        mut visit: impl FnMut(Role, &'a HeaderName, &'a HeaderValue),
    ) {
        let mut seen = self.seen.local().lock();
        headers.iter().for_each(|(name, value)| visit(self.recall(&mut seen, name), name, value));
    }

    fn recall(&self, seen: &mut HashMap<HeaderName, Role>, name: &HeaderName) -> Role {
        if let Some(role) = seen.get(name) {
            return *role;
        }
        let role = self.judge(name);
        if seen.len() == NAMES_KEPT {
            seen.clear();
        }
        if name.as_str().len() <= LONGEST_NAME {
            seen.insert(name.clone(), role);
        }
        role
    }

    fn judge(&self, name: &HeaderName) -> Role {
        self.named.get(name).copied().unwrap_or_else(|| match name.as_str() {
            name if is_secret_name(name) || is_identity_header(name) => Role::Credential,
            name if self.credential_patterns.iter().any(|p| wildcard_match(p, name)) => {
                Role::Credential
            }
            // CGI and its heirs read an underscore as a hyphen, so it can pose as any header.
            name if name.starts_with("x-forwarded-") || name.contains('_') => Role::Keyed,
            _ => Role::Ignored,
        })
    }

    /// A header's value is declared whole, or without its scheme.
    fn group(&self, value: &[u8]) -> Option<usize> {
        let token = || value.splitn(2, |&byte| byte == b' ').nth(1);
        self.groups.get(value).or_else(|| self.groups.get(token()?)).copied()
    }
}

/// Whether a backend may build links or CORS headers from it.
pub fn is_forwarding(name: &HeaderName) -> bool {
    let name = name.as_str().replace('_', "-");
    let forwarded = name.strip_prefix("x-forwarded-");
    FORWARDING.contains(&&*name)
        || matches!(&*name, "host" | "origin")
        || forwarded.is_some_and(|suffix| {
            ["host", "proto", "port", "prefix", "scheme", "ssl", "uri"].contains(&suffix)
        })
}

/// The parameters of `Forwarded` other than the addresses of clients and proxies.
pub fn forwarded_shape(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    let is_address = |pair: &[u8]| {
        let name = pair.split(|&byte| byte == b'=').next().unwrap_or_default();
        name.eq_ignore_ascii_case(b"for") || name.eq_ignore_ascii_case(b"by")
    };
    let pairs = value.split(|byte| b";,".contains(byte)).map(<[u8]>::trim_ascii);
    pairs.filter(move |pair| !pair.is_empty() && !is_address(pair))
}

/// The credentials found in one request, each with the place where it stood.
#[derive(Default)]
pub struct Identity(Vec<Found>);

struct Found {
    place: String,
    value: Vec<u8>,
    group: Option<usize>,
}

impl Identity {
    pub fn add(&mut self, roles: &Roles, place: String, value: &[u8]) {
        self.0.push(Found { place, value: value.to_vec(), group: roles.group(value) });
    }

    pub fn places(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|found| found.place.as_str())
    }

    pub fn values(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(|found| found.value.as_slice())
    }

    /// Looks for each credential without its scheme or its cookie's name, bare and escaped. A
    /// short one would be found by chance. Too many to look for are taken to be there.
    pub fn is_in(&self, texts: &[&[u8]]) -> bool {
        const SHORTEST: usize = 12;
        const MOST: usize = 64;
        let tokens = self.values().flat_map(|value| value.split(|byte| b" =".contains(byte)));
        tokens.filter(|token| token.len() >= SHORTEST).enumerate().any(|(place, token)| {
            let is_quoted = |form: &Vec<u8>| {
                texts.iter().any(|text| memchr::memmem::find(text, form).is_some())
            };
            place == MOST || quoted_forms(token).iter().any(is_quoted)
        })
    }

    /// Adds the part of the key that keeps users apart.
    pub fn partition(&self, key: &mut KeyBuilder) {
        for found in &self.0 {
            key.part(b'@', found.place.as_bytes());
            match found.group {
                Some(group) => key.part(b'g', &group.to_le_bytes()),
                None => key.part(b'c', &found.value),
            };
        }
    }

    /// For a request that is no search. Nothing checks its credential, so it shares with no other.
    pub fn leave_groups(&mut self) {
        self.0.iter_mut().for_each(|found| found.group = None);
    }

    /// Stands for the pages that are stored for these cookies, whatever else was sent with them.
    pub fn cookie_scope(&self) -> Option<Scope> {
        let cookies = self.0.iter().filter(|found| found.place == COOKIE.as_str());
        Some(Scope::credential(digest(cookies)?.finish()))
    }

    pub fn credential(&self, path: &str, indexes: &[String]) -> Option<Credential> {
        let mut digest = digest(self.0.iter())?;
        let scope = Scope::credential(digest.finish());
        let asked = self.places().chain([path]).chain(indexes.iter().map(String::as_str));
        asked.for_each(|part| _ = digest.part(b'@', part.as_bytes()));
        Some(Credential {
            scope,
            grant: digest.finish(),
            shared: self.0.iter().any(|found| found.group.is_some()),
            cookies_only: self.places().all(|place| place == "cookie"),
        })
    }
}

/// Of the values alone. `None` if there are none.
fn digest<'a>(credentials: impl Iterator<Item = &'a Found>) -> Option<KeyBuilder> {
    let mut digest = None;
    for found in credentials {
        digest.get_or_insert_with(KeyBuilder::default).part(b'c', &found.value);
    }
    digest
}
