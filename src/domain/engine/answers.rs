//! The planner's part in a fetch: how a search is put to the engine, and whether its answer is whole.

use http::header::{ACCEPT_ENCODING, FORWARDED};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Uri};

use super::key::identity::{Role, forwarded_shape};
use super::{Call, Description, Head, IndexSettings, Planner, Settings};
use crate::domain::query::{Key, Params};
use crate::support::headers::IDENTITY;
use crate::support::reason::Reason;

/// Headers that name the client's address. `X-Forwarded-For` alone goes with a shared search.
const ADDRESS_HEADERS: [&str; 4] =
    ["x-real-ip", "x-client-ip", "true-client-ip", "cf-connecting-ip"];
/// A request for more is taken to be about indexes whose settings are withheld.
const MOST_INDEXES: usize = 16;

/// What an engine knows when it judges an answer.
pub(super) struct Judging<'a> {
    pub call: &'a Call<'a>,
    pub settings: &'a Settings,
    pub index: &'a IndexSettings,
}

/// The part of an answer that says whether it is complete, where a client can do without it.
pub(super) trait OptionalHeader: Sync {
    fn wanted(&self, call: &Call, json_depth: usize) -> Wanted;

    /// The parameter that asks for it. Put first, it beats all others.
    fn demand(&self) -> &'static str;

    /// `None` if the answer has none, or can't be read.
    fn remove(&self, answer: &[u8]) -> Option<Vec<u8>>;
}

/// Whether a client wants the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    Yes,
    No,
    /// It leaves that to the defaults of this handler.
    UpTo(Key),
}

pub struct Answers<'a>(pub(super) &'a Planner);

impl Answers<'_> {
    /// What to ask before a search's answer is judged. `None` if its indexes can't be told.
    pub fn questions(&self, about: &Description) -> Option<Vec<String>> {
        let questions = self.0.basis.engine.api();
        let Some(questions) = questions.filter(|questions| questions.about_search("").is_some())
        else {
            return Some(Vec::new());
        };
        let is_told = super::are_literal(&about.indexes) && about.indexes.len() <= MOST_INDEXES;
        about
            .indexes
            .iter()
            .map(|index| questions.about_search(index))
            .collect::<Option<_>>()
            .filter(|_| is_told)
    }

    pub fn judge(
        &self,
        head: Head,
        body: &[u8],
        answer: &[u8],
        index: &IndexSettings,
    ) -> Result<(), Reason> {
        let call = Call { bytes: body, ..head.into() };
        self.0
            .basis
            .engine
            .judge(answer, &Judging { call: &call, settings: self.0.settings(), index })
    }

    pub fn header_wanted(&self, head: Head, body: &[u8]) -> Wanted {
        self.0.basis.engine.optional_header().map_or(Wanted::Yes, |header| {
            header.wanted(&Call { bytes: body, ..head.into() }, self.0.settings().json_depth)
        })
    }

    pub fn without_header(&self, answer: &[u8]) -> Option<Vec<u8>> {
        self.0.basis.engine.optional_header()?.remove(answer)
    }

    /// Makes a client's search one whose answer can be read, and given to others.
    pub fn prepare_search<B>(&self, request: &mut Request<B>, demands_header: bool) {
        request.headers_mut().insert(ACCEPT_ENCODING, IDENTITY);
        self.depersonalize(request.headers_mut());
        if let Some(target) = self.amended_target(request.uri(), demands_header) {
            *request.uri_mut() = target;
        }
    }

    /// Removes what one client could use to shape an answer that others will get.
    fn depersonalize(&self, headers: &mut HeaderMap) {
        self.0.basis.engine.depersonalize(headers, self.0.settings());
        for name in ADDRESS_HEADERS.map(HeaderName::from_static) {
            if !self.0.is_in_key(&name) {
                headers.remove(name);
            }
        }
        if self.0.basis.roles.of(&FORWARDED) == Role::Forwarded && headers.contains_key(FORWARDED) {
            let pairs: Vec<_> = headers
                .get_all(FORWARDED)
                .iter()
                .flat_map(|line| forwarded_shape(line.as_bytes()))
                .collect();
            match HeaderValue::from_bytes(&pairs.join(&b';')) {
                Ok(shape) if !shape.is_empty() => headers.insert(FORWARDED, shape),
                _ => headers.remove(FORWARDED),
            };
        }
    }

    /// The engine's own cache must not answer, since we could not tell how old that answer is.
    fn amended_target(&self, uri: &Uri, demands_header: bool) -> Option<Uri> {
        let engine = self.0.basis.engine;
        let demand =
            engine.optional_header().filter(|_| demands_header).map(|header| header.demand());
        let uses_cache = |piece: &&str| {
            engine.profile().own_cache_params.iter().any(|name| Params::parse(piece).has(name))
        };
        let pieces = || uri.query().into_iter().flat_map(|query| query.split('&'));
        if demand.is_none() && !pieces().any(|piece| uses_cache(&piece)) {
            return None;
        }
        let kept: Vec<_> =
            demand.into_iter().chain(pieces().filter(|piece| !uses_cache(piece))).collect();
        format!("{}?{}", uri.path(), kept.join("&")).parse().ok()
    }
}
