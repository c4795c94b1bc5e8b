//! The plain facts about an engine.

use std::time::Duration;

use crate::domain::query::TextMode;
use crate::support::reason::Reason;

pub struct Profile {
    /// A plain site, whose searches are known by their parameters rather than by its API.
    pub is_site: bool,
    /// Its server renders pages for visitors who carry cookies.
    pub renders_pages: bool,
    pub text: TextMode,
    /// Leading, trailing or repeated spaces in a query may change its results.
    pub spacing_counts: bool,
    /// The last word is a prefix unless a space follows it, so no folding drops that space.
    pub last_space_counts: bool,
    pub text_params: &'static [&'static str],
    /// As paths into a JSON body.
    pub text_fields: &'static [&'static str],
    /// The members of a JSON body that hold queries, with `/` between names. A purge by term finds
    /// any value in them, but none is folded for being there.
    pub query_parts: &'static [&'static str],
    /// Below a JSON member with one of these in its name, the order of members means something.
    pub ordered: &'static [&'static str],
    /// Those of them whose own members are in no order, though all further below are.
    pub unordered: &'static [&'static str],
    /// Request headers that change the answer.
    pub key_headers: &'static [&'static str],
    /// Those that carry an identity, beyond the ones whose names give them away. A `*` stands for
    /// any run of characters.
    pub credential_headers: &'static [&'static str],
    /// Headers and parameters that name a visitor only for the engine's analytics.
    pub analytics_ids: &'static [&'static str],
    /// Parameters that let the engine answer from a cache of its own, which writes don't clear.
    pub own_cache_params: &'static [&'static str],
    /// Whether a JSON member of this name carries a credential.
    pub is_credential_field: fn(&str) -> bool,
    /// The first segment of the paths that name an API key by its value.
    pub key_folder: Option<&'static str>,
    /// It decodes a value before it looks inside, so `a:b` and `a%3Ab` are one.
    pub decodes_first: bool,
    /// The path segments of searches that take their query from a body, even with a GET, unless
    /// the target has one of `query_params`.
    pub body_searches: &'static [&'static str],
    pub query_params: &'static [&'static str],
    /// Those of searches whose body is NDJSON.
    pub line_searches: &'static [&'static str],
    /// Whether it reads a gzipped request as it would a plain one.
    pub reads_gzip: bool,
    /// A body that can't be parsed bypasses the cache if it holds one of these.
    pub suspects: &'static [(&'static str, Reason)],
    /// One of these is in the path of each of its searches, and seldom in another backend's.
    pub path_marks: &'static [&'static str],
    /// The same for a log, which may not show a request's method.
    pub log_marks: &'static [&'static str],
    /// The members of an answer that hold scores, and those that hold counts.
    pub scores: &'static [&'static str],
    pub counts: &'static [&'static str],
    /// What its clients GET to learn its health or version. A `*` stands for one segment.
    pub open_paths: &'static [&'static str],
    /// How long after its answer a write is taken to be visible.
    pub settle: Duration,
    /// How long it may take on an index whose settings are withheld.
    pub slow_settle: Duration,
}

impl Profile {
    pub const BASE: Self = Self {
        is_site: false,
        renders_pages: false,
        text: TextMode::Exact,
        spacing_counts: false,
        last_space_counts: false,
        text_params: &["q"],
        text_fields: &[],
        query_parts: &[],
        ordered: &[],
        unordered: &[],
        key_headers: &["content-type"],
        credential_headers: &[],
        analytics_ids: &[],
        own_cache_params: &[],
        is_credential_field: |_| false,
        key_folder: None,
        decodes_first: false,
        body_searches: &[],
        query_params: &[],
        line_searches: &[],
        reads_gzip: true,
        suspects: &[],
        path_marks: &[],
        log_marks: &[],
        scores: &[],
        counts: &[],
        open_paths: &[],
        settle: Duration::ZERO,
        slow_settle: Duration::ZERO,
    };

    /// Judges text that can't be parsed by the words that it `has`. True if it may read the clock.
    pub fn suspect(&self, has: impl Fn(&str) -> bool) -> Result<bool, Reason> {
        let mut reasons =
            self.suspects.iter().filter(|(word, _)| has(word)).map(|suspect| suspect.1);
        reasons.try_fold(false, |_, reason| (reason == Reason::Clock).then_some(true).ok_or(reason))
    }
}
