//! A request as a list of named parts, so that two requests can be told apart without their values.

use std::collections::BTreeMap;
use std::fmt;

use http::header::{ACCEPT, COOKIE};

use super::key::expiry;
use super::key::identity::{Role, is_forwarding};
use super::key::rules::TRACKING;
use super::{Call, Planned};
use crate::domain::query::{
    Key, TextMode, cookies, is_identity_header, is_secret_name, matches_any, wildcard_match,
};
use crate::support::headers::is_passing;

const MOST_FEATURES: usize = 64;
const LONGEST_NAME: usize = 64;
/// Words in the names of what may be a login, beyond those that make a credential.
const LOGIN_WORDS: [&str; 7] = ["sess", "login", "logged", "auth", "remember", "csrf", "xsrf"];
/// Headers in which any two browsers may differ.
const BROWSER_HEADERS: [&str; 7] = [
    "accept",
    "accept-language",
    "content-type",
    "dnt",
    "priority",
    "upgrade-insecure-requests",
    "user-agent",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Source {
    Header,
    Cookie,
    Param,
    /// The query's text, as it was typed.
    Spelling,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Feature {
    pub source: Source,
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keying {
    Outside,
    Inside,
    /// Inside, and never to be taken out: it may be a credential, or shapes links or headers.
    Required,
}

/// Each feature of a request, with a hash of its value.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Features(BTreeMap<Feature, (u64, Keying)>);

impl Feature {
    /// Whether it differs from visitor to visitor on any site, and seldom changes an answer.
    pub fn is_ordinary(&self) -> bool {
        let fits =
            |patterns: &[&str]| patterns.iter().any(|pattern| wildcard_match(pattern, &self.name));
        match self.source {
            Source::Header => {
                fits(&BROWSER_HEADERS) || fits(&["*request-id", "*trace*", "*timestamp"])
            }
            Source::Cookie => fits(cookies::ANALYTICS),
            Source::Param => fits(&TRACKING),
            Source::Spelling => false,
        }
    }
}

impl fmt::Display for Feature {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        match self.source {
            Source::Header => write!(to, "header {}", self.name),
            Source::Cookie => write!(to, "cookie {}", self.name),
            Source::Param => write!(to, "parameter {}", self.name),
            Source::Spelling => to.write_str("spelling"),
        }
    }
}

impl Features {
    /// Whatever does not fit, or could not be named in a setting, goes into one nameless feature.
    fn add(&mut self, source: Source, name: &str, value: &[u8], keying: Keying) {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
        let fits = self.0.len() < MOST_FEATURES
            && name.len() <= LONGEST_NAME
            && name.bytes().all(is_plain);
        let (shown, keying) = match keying {
            _ if fits => (name, keying),
            Keying::Outside => return,
            Keying::Inside | Keying::Required => ("(other)", Keying::Required),
        };
        let (hash, own) =
            self.0.entry(Feature { source, name: shown.into() }).or_insert((0, keying));
        *hash = Key::of(&[&hash.to_le_bytes(), name.as_bytes(), value]).short();
        *own = if keying == Keying::Required { keying } else { *own };
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Feature, u64, Keying)> {
        self.0.iter().map(|(feature, &(value, keying))| (feature, value, keying))
    }

    pub fn value(&self, feature: &Feature) -> Option<u64> {
        self.0.get(feature).map(|part| part.0)
    }

    pub fn only(mut self, keeps: impl Fn(Keying) -> bool) -> Self {
        self.0.retain(|_, part| keeps(part.1));
        self
    }

    /// Those that either has, each once.
    pub fn with<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Feature> {
        self.0.keys().chain(other.0.keys().filter(|feature| !self.0.contains_key(feature)))
    }

    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Feature> {
        self.with(other).filter(|feature| self.value(feature) != other.value(feature))
    }
}

fn keying(is_ignored: bool, name: &str, value: &[u8]) -> Keying {
    let name = name.to_ascii_lowercase();
    let may_be_credential = || {
        is_secret_name(&name)
            || is_identity_header(&name)
            || LOGIN_WORDS.iter().any(|word| name.contains(word))
            || expiry::claims(value).is_some()
    };
    match is_ignored {
        true => Keying::Outside,
        false if may_be_credential() => Keying::Required,
        false => Keying::Inside,
    }
}

impl Planned<'_> {
    /// Leaves out what speaks of one exchange, since a stored request does not keep that.
    pub fn features(&self) -> Features {
        let Self { planner, head, body, lookup } = *self;
        let (rules, call) = (planner.rules(lookup.route), Call::from(head));
        let mut features = Features::default();
        for (name, value) in head.headers {
            let keying = match planner.basis.roles.of(name) {
                Role::Cookie => continue,
                Role::Ignored if is_passing(name) => continue,
                Role::Ignored => Keying::Outside,
                Role::Keyed if name == ACCEPT && value == "*/*" => continue,
                Role::Keyed
                    if !is_forwarding(name) && !BROWSER_HEADERS.contains(&name.as_str()) =>
                {
                    keying(false, name.as_str(), value.as_bytes())
                }
                Role::Keyed | Role::Forwarded | Role::Credential => Keying::Required,
            };
            features.add(Source::Header, name.as_str(), value.as_bytes(), keying);
        }
        let login_cookies = &planner.settings().credentials.login_cookies;
        let lines = head.headers.get_all(COOKIE).iter().filter(|_| planner.is_credential(&COOKIE));
        for cookie in lines.flat_map(cookies::all) {
            let cookie = String::from_utf8_lossy(cookie);
            let (name, value) = cookie.split_once('=').unwrap_or(("(other)", &cookie));
            let keying = match matches_any(login_cookies, name) {
                true => Keying::Required,
                false => {
                    keying(rules.ignore_cookies.matches(name.as_bytes()), name, value.as_bytes())
                }
            };
            features.add(Source::Cookie, name, value.as_bytes(), keying);
        }
        let is_folded = lookup.search && rules.folding.mode != TextMode::Exact;
        let texts = rules.text_names(&call.params);
        for param in call.params.iter() {
            let (name, value) = (&*param.name, param.bytes());
            if texts.iter().any(|text| text == name) {
                is_folded.then(|| features.add(Source::Spelling, "", &value, Keying::Outside));
            } else if rules.is_secret(name) || param.value.is_none() {
                // A name with no value may be what a visitor typed.
                let value = [name.as_bytes(), &value].concat();
                features.add(Source::Param, "(other)", &value, Keying::Required);
            } else {
                let is_ignored = lookup.search && rules.ignore_params.matches(name.as_bytes());
                features.add(Source::Param, name, &value, keying(is_ignored, name, &value));
            }
        }
        if is_folded && !body.is_empty() {
            features.add(Source::Spelling, "", body, Keying::Outside);
        }
        features
    }
}
