//! A search from a log: its key, and what the planner can tell of it on demand.

use std::cell::OnceCell;
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::quality::FixedState;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};
use serde::{Deserialize, Serialize};

use super::shards::Part;
use super::skip::Skip;
use crate::domain::engine::{Description, Head, Lookup, Payload, Plan, Planner};
use crate::domain::query::Key;
use crate::support::reason::Reason;
use crate::support::time::Time;

/// Cheap to clone, and to keep as the example of its key.
#[derive(Clone)]
pub struct Request {
    /// Never before that of the request before.
    pub time: Time,
    pub key: Key,
    /// The answer's size.
    pub bytes: Option<u32>,
    /// How many searches it stands for, which only a report makes more than one.
    pub count: u64,
    pub(super) search: Rc<Search>,
}

/// A request that is still to be merged with those of the other logs.
pub struct Entry {
    pub search: Rc<Search>,
    pub bytes: Option<u32>,
    pub count: u64,
    pub part: Option<Box<Part>>,
}

/// What the lines that spell a search alike have in common.
pub struct Search {
    pub key: Key,
    /// Our own log may hide it.
    pub sent: Option<Sent>,
    pub credentials: bool,
    pub text: OnceCell<Box<str>>,
    pub planner: Rc<Planner>,
}

impl Request {
    /// The query text, folded as the key has it. Empty if the log hides it.
    pub fn text(&self) -> &str {
        let Search { sent, text, planner, .. } = &*self.search;
        text.get_or_init(|| {
            let described = sent.as_ref().and_then(|sent| sent.describe(planner).ok());
            described.map(|(_, about)| about.subject.text).unwrap_or_default()
        })
    }

    pub fn has_credentials(&self) -> bool {
        self.search.credentials
    }

    /// Equal for requests that were sent alike, before any normalization.
    pub fn spelling(&self) -> u64 {
        FixedState::default().hash_one((self.key, &self.search.sent))
    }

    /// Its key under other settings. `None` if the log hides the request.
    pub fn key_under(&self, planner: &Planner) -> Option<Key> {
        let sent = self.search.sent.as_ref()?;
        // Our own log leaves credentials out, and without them users' keys would merge.
        let is_whole = sent.plan(&self.search.planner).is_ok_and(|lookup| lookup.key == self.key);
        sent.plan(planner).ok().filter(|_| is_whole).map(|lookup| lookup.key)
    }
}

/// A request as its client sent it.
#[derive(Hash, Serialize, Deserialize)]
pub struct Sent {
    pub target: String,
    /// `None` for a plain GET, which most are.
    more: Option<Box<More>>,
}

#[derive(Hash, Serialize, Deserialize)]
struct More {
    method: String,
    headers: Vec<(String, String)>,
    body: String,
}

impl Sent {
    pub fn get(target: String) -> Self {
        Self { target, more: None }
    }

    pub fn new(method: &str, target: String, headers: &[(String, String)], body: &str) -> Self {
        let usual = if body.is_empty() { "GET" } else { "POST" };
        let method = if method.is_empty() { usual } else { method };
        if method == "GET" && headers.is_empty() && body.is_empty() {
            return Self::get(target);
        }
        let (method, headers, body) = (method.to_ascii_uppercase(), headers.into(), body.into());
        Self { target, more: Some(Box::new(More { method, headers, body })) }
    }

    pub fn method(&self) -> &str {
        self.more.as_ref().map_or("GET", |more| &more.method)
    }

    pub fn body(&self) -> &str {
        self.more.as_ref().map_or("", |more| &more.body)
    }

    fn headers(&self) -> &[(String, String)] {
        self.more.as_ref().map_or(&[], |more| &more.headers)
    }

    pub fn size(&self) -> usize {
        let headers = self.headers().iter().map(|(name, value)| name.len() + value.len() + 48);
        self.target.len() + self.body().len() + headers.sum::<usize>()
    }

    /// Whether the query must have been in a body that the log does not show.
    pub fn lacks_its_body(&self, planner: &Planner) -> bool {
        self.body().is_empty() && planner.settings().engine.expects_body(&self.target)
    }

    pub fn plan(&self, planner: &Planner) -> Result<Lookup, Skip> {
        self.with_head(planner, |head| self.lookup(planner, head))
    }

    pub fn describe(&self, planner: &Planner) -> Result<(Lookup, Description), Skip> {
        self.with_head(planner, |head| {
            let lookup = self.lookup(planner, head)?;
            Ok((lookup, planner.planned(head, self.body().as_bytes(), &lookup).describe()))
        })
    }

    fn lookup(&self, planner: &Planner, head: Head) -> Result<Lookup, Skip> {
        match planner.plan(head, Payload::Whole(self.body().as_bytes())) {
            Plan::Lookup(Lookup { search: false, .. })
            | Plan::Bypass(Reason::NotSearch | Reason::Method | Reason::Task) => {
                Err(Skip::NotSearch)
            }
            Plan::Lookup(_) if head.method == Method::POST && self.body().is_empty() => {
                Err(Skip::NoBody)
            }
            Plan::Lookup(lookup) => Ok(lookup),
            Plan::Write(_) | Plan::Bypass(Reason::Write) => Err(Skip::Write),
            Plan::Bypass(reason) => Err(Skip::Bypass(reason)),
        }
    }

    fn with_head<T>(
        &self,
        planner: &Planner,
        read: impl FnOnce(Head) -> Result<T, Skip>,
    ) -> Result<T, Skip> {
        let method = Method::from_bytes(self.method().as_bytes()).map_err(|_| Skip::Target)?;
        let uri = Uri::try_from(&self.target).map_err(|_| Skip::Target)?;
        let mut headers = HeaderMap::new();
        for (name, value) in self.headers() {
            let name = HeaderName::try_from(name).map_err(|_| Skip::Target)?;
            let value = HeaderValue::from_bytes(value.as_bytes()).map_err(|_| Skip::Target)?;
            // A log has the body as text, however it was sent.
            if name != CONTENT_ENCODING {
                headers.try_append(name, value).map_err(|_| Skip::Target)?;
            }
        }
        if !self.body().is_empty() && !headers.contains_key(CONTENT_TYPE) {
            let kind = HeaderValue::from_static(match self.body().trim_start().as_bytes() {
                _ if planner.settings().engine.expects_lines(uri.path()) => "application/x-ndjson",
                [b'{' | b'[', ..] => "application/json",
                _ => "application/x-www-form-urlencoded",
            });
            headers.try_insert(CONTENT_TYPE, kind).map_err(|_| Skip::Target)?;
        }
        read(Head { method: &method, uri: &uri, headers: &headers })
    }
}
