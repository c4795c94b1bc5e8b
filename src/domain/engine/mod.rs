//! What a request is to the backend, and whether its answer may be stored.
//!
//! Each search engine is one file in `profiles` that implements [`Engine`], and one line in `ENGINES`. The
//! [`Planner`] does the rest for all of them: routes, folding, credentials and the key.

mod answers;
mod basis;
mod call;
mod counter;
mod documents;
mod echo;
mod expiry;
mod features;
mod identity;
mod index_settings;
mod memo;
mod normal;
mod path;
mod plan;
mod planner;
mod prediction;
mod profiles;
mod route;
mod rules;
mod search_only;
mod settings;
mod spelling;
mod wording;

use std::time::Duration;

pub use answers::Wanted;
pub use counter::{Counter, Reading};
pub use documents::{Batch, Documents, Read};
pub use echo::{Echo, respell};
pub use features::{Feature, Features, Keying, Source};
pub use identity::Credential;
pub use index_settings::IndexSettings;
pub use normal::Description;
pub use plan::{Head, Lookup, Payload, Plan};
pub use planner::Planner;
pub use route::Route;
pub use settings::{
    ClockSettings, CredentialSettings, EngineName, MeilisearchSettings, NormalizeSettings,
    Settings, WriteAction, WriteSettings,
};
pub use spelling::{Difference, Foldable};

use crate::domain::query::{Scope, TextMode};
use crate::support::reason::Reason;
use answers::{Judging, OptionalHeader};
use call::{Body, Call, Format};
use index_settings::Questions;
use profiles::{elasticsearch, generic, graphql, meilisearch, solr, typesense, website};

const ENGINES: [(&str, &dyn Engine); 8] = [
    ("generic", &generic::Generic),
    ("elasticsearch", &elasticsearch::Elasticsearch),
    ("opensearch", &elasticsearch::Elasticsearch),
    ("solr", &solr::Solr),
    ("meilisearch", &meilisearch::Meilisearch),
    ("typesense", &typesense::Typesense),
    ("website", &website::Website),
    ("graphql", &graphql::Graphql),
];

trait Engine: Sync {
    fn profile(&self) -> &'static Profile;

    /// What the request is, from its method, path and parameters.
    fn classify(&self, call: &Call) -> Class;

    /// How to read the body of a search.
    fn format(&self, call: &Call, body: &[u8]) -> Format {
        call.declared_format(body)
    }

    /// Reads a search before its text is folded. An error makes it bypass the cache, and
    /// [`Reason::Write`] makes it a write.
    fn inspect(&self, _call: &Call, _body: &Body) -> Result<Facts, Reason> {
        Ok(Facts::default())
    }

    /// What a write does. There is no body if it was too large to hold.
    fn write(&self, _call: &Call, _body: Option<&[u8]>) -> Write {
        Write::to(Touches::Backend)
    }

    /// Whether the body of a 200 to a search is complete.
    fn judge(&self, _answer: &[u8], _about: &Judging) -> Result<(), Reason> {
        Ok(())
    }

    fn optional_header(&self) -> Option<&'static dyn OptionalHeader> {
        None
    }

    /// How to ask for an index's own settings.
    fn questions(&self) -> Option<&'static dyn Questions> {
        None
    }

    /// The target that reports on the task which a write's answer names.
    fn task(&self, _answer: &[u8]) -> Option<String> {
        None
    }

    fn task_is_over(&self, _report: &[u8]) -> bool {
        true
    }

    /// How to read ids and words, so that writes can be predicted.
    fn documents(&self) -> Option<&'static dyn Documents> {
        None
    }

    /// How to ask whether anything has changed.
    fn counter(&self) -> Option<&'static dyn Counter> {
        None
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A search engine whose API we know.
    Engine,
    Graphql,
    /// Any backend with a `/search?q=`.
    Site,
    Website,
}

/// The plain facts about an engine.
struct Profile {
    kind: Kind,
    text: TextMode,
    /// Leading, trailing or repeated spaces in a query may change its results.
    spacing_counts: bool,
    /// The last word is a prefix unless a space follows it, so no folding drops that space.
    last_space_counts: bool,
    text_params: &'static [&'static str],
    /// As paths into a JSON body.
    text_fields: &'static [&'static str],
    /// The members of a JSON body that hold queries, with `/` between names. A purge by term finds
    /// any value in them, but none is folded for being there.
    query_parts: &'static [&'static str],
    /// Below a JSON member with one of these in its name, the order of members means something.
    ordered: &'static [&'static str],
    /// Those of them whose own members are in no order, though all further below are.
    unordered: &'static [&'static str],
    /// Request headers that change the answer.
    key_headers: &'static [&'static str],
    /// Those that carry an identity, beyond the ones whose names give them away. A `*` stands for
    /// any run of characters.
    credential_headers: &'static [&'static str],
    /// Headers and parameters that name a visitor only for the engine's analytics.
    analytics_ids: &'static [&'static str],
    /// Parameters that let the engine answer from a cache of its own, which writes don't clear.
    own_cache_params: &'static [&'static str],
    /// Whether a JSON member of this name carries a credential.
    is_credential_field: fn(&str) -> bool,
    /// The first segment of the paths that name an API key by its value.
    key_folder: Option<&'static str>,
    /// It decodes a value before it looks inside, so `a:b` and `a%3Ab` are one.
    decodes_first: bool,
    /// The path segments of searches that take their query from a body, even with a GET, unless
    /// the target has one of `query_params`.
    body_searches: &'static [&'static str],
    query_params: &'static [&'static str],
    /// Those of searches whose body is NDJSON.
    line_searches: &'static [&'static str],
    /// Whether it reads a gzipped request as it would a plain one.
    reads_gzip: bool,
    /// A body that can't be parsed bypasses the cache if it holds one of these.
    suspects: &'static [(&'static str, Reason)],
    /// One of these is in the path of each of its searches, and seldom in another backend's.
    path_marks: &'static [&'static str],
    /// What its clients GET to learn its health or version. A `*` stands for one segment.
    open_paths: &'static [&'static str],
    /// How long after its answer a write is taken to be visible.
    settle: Duration,
    /// How long it may take on an index whose settings are withheld.
    slow_settle: Duration,
}

impl Profile {
    const BASE: Self = Self {
        kind: Kind::Engine,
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
        open_paths: &[],
        settle: Duration::ZERO,
        slow_settle: Duration::ZERO,
    };

    /// Judges text that can't be parsed by the words that it `has`. True if it may read the clock.
    fn suspect(&self, has: impl Fn(&str) -> bool) -> Result<bool, Reason> {
        let mut reasons =
            self.suspects.iter().filter(|(word, _)| has(word)).map(|suspect| suspect.1);
        reasons.try_fold(false, |_, reason| (reason == Reason::Clock).then_some(true).ok_or(reason))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Class {
    Search,
    /// Cached, if at all, by RFC 9111 alone.
    Http,
    Write,
    Bypass(Reason),
}

/// What an engine learns from one search.
#[derive(Default)]
struct Facts {
    /// None named, or any with a wildcard, stands for all.
    indexes: Vec<String>,
    echoes: Vec<Echo>,
    /// This search may tell apart spellings that fold alike, so its echoes go into the key.
    spelling_counts: bool,
    /// Some of its text may be in a part of the body that the profile does not name.
    hides_text: bool,
    reads_clock: bool,
    /// Anything else that decides how the engine reads the request.
    dialect: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Write {
    pub touches: Touches,
    /// How long after its answer, or after its task, the write may still be invisible.
    /// `None` for the engine's usual time.
    pub settles_in: Option<Duration>,
    /// Its work may go on after its answer.
    pub task: Option<Task>,
    /// It may change an index's settings.
    pub reconfigures: bool,
    /// Beside what it touches, it may end a credential.
    pub revokes: bool,
    /// It makes earlier writes to the same indexes visible.
    pub commits: bool,
    /// A 408, 409 or 429 means that it stopped part of the way, not that it was refused.
    pub may_stop_midway: bool,
    /// Beside its target, it may change the pages that are stored for its sender's cookies.
    pub own_pages: Option<Scope>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Task {
    InAnswer,
    /// This target reports on whatever is running.
    At(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Touches {
    /// Its body shows that it is a read.
    Nothing,
    /// It may end a credential, and changes no answer.
    Credentials,
    /// Its own target, as with any unsafe method (RFC 9111, section 4.4).
    Target,
    Indexes(Vec<String>),
    Backend,
}

impl Write {
    fn to(touches: Touches) -> Self {
        Self {
            touches,
            settles_in: None,
            task: None,
            reconfigures: false,
            revokes: false,
            commits: false,
            may_stop_midway: false,
            own_pages: None,
        }
    }

    fn at_once(self) -> Self {
        Self { settles_in: Some(Duration::ZERO), ..self }
    }
}

impl Touches {
    fn indexes(names: Vec<String>) -> Self {
        if are_literal(&names) { Self::Indexes(names) } else { Self::Backend }
    }
}

/// Whether the names are some indexes, rather than patterns or all of them.
fn are_literal(names: &[String]) -> bool {
    let is_literal = |name: &String| !name.contains(['*', '<', ':']) && name != "_all";
    !names.is_empty() && names.iter().all(is_literal)
}

/// The first reason whose condition holds.
fn bypass_if<const N: usize>(conditions: [(bool, Reason); N]) -> Result<(), Reason> {
    conditions.into_iter().find(|(holds, _)| *holds).map_or(Ok(()), |(_, reason)| Err(reason))
}

/// The fields of `T` from a JSON answer; the rest is checked and skipped.
fn read_answer<'a, T: serde::Deserialize<'a>>(answer: &'a [u8]) -> Result<T, Reason> {
    serde_json::from_slice(answer).map_err(|_| Reason::Unreadable)
}

#[cfg(test)]
mod tests;
