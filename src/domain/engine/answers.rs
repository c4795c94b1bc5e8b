//! The planner's part in a fetch: how a search is put to the engine, and whether its answer is whole.

use http::header::ACCEPT_ENCODING;
use http::{Request, Uri};

use super::call::Call;
use super::plan::Head;
use super::planner::{Planner, call};
use super::{IndexSettings, Settings};
use crate::domain::query::{Key, Params};
use crate::support::headers::IDENTITY;
use crate::support::reason::Reason;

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

impl Planner {
    pub fn judge(
        &self,
        head: Head,
        body: &[u8],
        answer: &[u8],
        index: &IndexSettings,
    ) -> Result<(), Reason> {
        let call = Call { bytes: body, ..call(head) };
        self.basis.engine.judge(answer, &Judging { call: &call, settings: self.settings(), index })
    }

    pub fn header_wanted(&self, head: Head, body: &[u8]) -> Wanted {
        self.basis.engine.optional_header().map_or(Wanted::Yes, |header| {
            header.wanted(&Call { bytes: body, ..call(head) }, self.settings().json_depth)
        })
    }

    pub fn without_header(&self, answer: &[u8]) -> Option<Vec<u8>> {
        self.basis.engine.optional_header()?.remove(answer)
    }

    /// Makes a client's search one whose answer can be read, and given to others.
    pub fn prepare_search<B>(&self, request: &mut Request<B>, demands_header: bool) {
        request.headers_mut().insert(ACCEPT_ENCODING, IDENTITY);
        self.depersonalize(request.headers_mut());
        if let Some(target) = self.amended_target(request.uri(), demands_header) {
            *request.uri_mut() = target;
        }
    }

    /// The engine's own cache must not answer, since we could not tell how old that answer is.
    fn amended_target(&self, uri: &Uri, demands_header: bool) -> Option<Uri> {
        let engine = self.basis.engine;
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
