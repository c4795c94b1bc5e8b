//! The settings that decide what a request is, and what goes into its key.

use std::time::Duration;

use http::HeaderName;
use serde::{Deserialize, Serialize};

use super::{ENGINES, Engine, Route};
use crate::domain::query::{Key, TextMode};
use crate::support::units::{self, Invalid, optional_span, require, span};

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Settings {
    pub engine: EngineName,
    pub normalize: NormalizeSettings,
    pub credentials: CredentialSettings,
    pub writes: WriteSettings,
    pub clock: ClockSettings,
    pub meilisearch: MeilisearchSettings,
    pub routes: Vec<Route>,
    pub preserve_host: bool,
    pub search_only: bool,
    /// A hash of what the proxy shows the backend. It shapes every key, so an answer that was
    /// fetched under another is found neither here, on disk nor in the fleet.
    pub own_credential: Option<Key>,
    /// The largest body that is keyed, once decoded.
    pub body_limit: usize,
    pub json_depth: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct EngineName(usize);

impl EngineName {
    pub fn all() -> [&'static str; ENGINES.len()] {
        ENGINES.map(|(name, _)| name)
    }

    pub fn each() -> impl Iterator<Item = Self> {
        (0..ENGINES.len()).map(Self)
    }

    pub fn parse(name: &str) -> Result<Self, String> {
        let place = Self::all().iter().position(|known| *known == name);
        let unknown =
            || format!("unknown variant `{name}`, expected one of `{}`", Self::all().join("`, `"));
        place.map(Self).ok_or_else(unknown)
    }

    pub fn as_str(self) -> &'static str {
        ENGINES[self.0].0
    }

    pub fn is_website(self) -> bool {
        self.engine().profile().renders_pages
    }

    /// The members of its answers that hold scores, and those that hold counts.
    pub fn scores_and_counts(self) -> [&'static [&'static str]; 2] {
        [self.engine().profile().scores, self.engine().profile().counts]
    }

    /// One of these is in the path of each of its searches.
    pub fn log_marks(self) -> &'static [&'static str] {
        self.engine().profile().log_marks
    }

    /// Whether a search with this target has its query in a body.
    pub fn expects_body(self, target: &str) -> bool {
        let (profile, (path, query)) =
            (self.engine().profile(), target.split_once('?').unwrap_or((target, "")));
        let names_query = |param: &str| {
            param.split_once('=').is_some_and(|(name, _)| profile.query_params.contains(&name))
        };
        path.split('/').any(|part| profile.body_searches.contains(&part))
            && !query.split('&').any(names_query)
    }

    /// Whether a search with this path has a body of NDJSON.
    pub fn expects_lines(self, path: &str) -> bool {
        path.split('/').any(|part| self.engine().profile().line_searches.contains(&part))
    }

    pub(super) fn engine(self) -> &'static dyn Engine {
        ENGINES[self.0].1
    }
}

impl Serialize for EngineName {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for EngineName {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        units::parsed(from, Self::parse)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NormalizeSettings {
    pub text: Option<TextMode>,
    pub strip_accents: bool,
    pub sort_terms: bool,
    /// Text with leading, trailing or repeated spaces is not folded. `None` for the engine's way.
    pub keep_spacing: Option<bool>,
    /// Empty for the engine's own.
    pub text_params: Vec<String>,
    pub ignore_tracking: bool,
    pub ignore_params: Vec<String>,
    pub ignore_cookies: Vec<String>,
    pub key_headers: Vec<String>,
    pub ignore_headers: Vec<String>,
}

impl Default for NormalizeSettings {
    fn default() -> Self {
        Self {
            text: None,
            strip_accents: false,
            sort_terms: false,
            keep_spacing: None,
            text_params: Vec::new(),
            ignore_tracking: true,
            ignore_params: Vec::new(),
            ignore_cookies: Vec::new(),
            key_headers: Vec::new(),
            ignore_headers: Vec::new(),
        }
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CredentialSettings {
    #[serde(with = "span")]
    pub recheck: Duration,
    pub headers: Vec<String>,
    pub params: Vec<String>,
    /// On a website, the cookies whose holders' forms are edits. Empty for any that may be a login.
    pub login_cookies: Vec<String>,
    /// Groups of credentials that see the same results.
    pub shared: Vec<Vec<String>>,
}

impl Default for CredentialSettings {
    fn default() -> Self {
        Self {
            recheck: Duration::from_secs(60),
            headers: vec![],
            params: vec![],
            login_cookies: vec![],
            shared: vec![],
        }
    }
}

impl std::fmt::Debug for CredentialSettings {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        to.debug_struct("CredentialSettings").finish_non_exhaustive()
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WriteSettings {
    pub action: WriteAction,
    pub scope: WriteScope,
    #[serde(with = "optional_span")]
    pub settle: Option<Duration>,
    /// The longest that an answer is served after a write that spared it.
    #[serde(with = "optional_span")]
    pub within: Option<Duration>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WriteAction {
    #[default]
    Invalidate,
    Predict,
    Ignore,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum WriteScope {
    #[default]
    Backend,
    Index,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClockSettings {
    /// How long the answer to a search that depends on the clock may be reused.
    #[serde(with = "span")]
    pub lifetime: Duration,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MeilisearchSettings {
    /// The operator's word for the lowest `searchCutoffMs`.
    #[serde(with = "optional_span")]
    pub cutoff: Option<Duration>,
}

impl Settings {
    /// Whether the backend is a plain site, rather than an engine that we know.
    pub fn is_site(&self) -> bool {
        self.engine.engine().profile().is_site
    }

    pub fn can_predict(&self) -> bool {
        self.engine.engine().api().is_some()
    }

    pub fn has_counter(&self) -> bool {
        self.engine.engine().api().is_some()
    }

    pub fn text_mode(&self) -> TextMode {
        self.normalize.text.unwrap_or(self.engine.engine().profile().text)
    }

    pub fn keeps_spacing(&self) -> bool {
        // A user who names a folding gets all of it.
        let by_default =
            self.normalize.text.is_none() && self.engine.engine().profile().spacing_counts;
        self.normalize.keep_spacing.unwrap_or(by_default)
    }

    /// Whether a write to one index leaves searches of the others as they were.
    pub fn indexes_are_independent(&self) -> bool {
        self.writes.scope == WriteScope::Index
    }

    pub fn settle(&self) -> Duration {
        self.writes.settle.unwrap_or(self.engine.engine().profile().settle)
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        let problem =
            "predict needs --engine elasticsearch, opensearch, solr, meilisearch or typesense";
        require(
            self.can_predict() || self.writes.action != WriteAction::Predict,
            "writes.action",
            problem,
        )?;
        require(
            self.writes.within != Some(Duration::ZERO),
            "writes.within",
            "must be longer than zero",
        )?;
        let normalize = &self.normalize;
        let unicode = self.text_mode() == TextMode::Unicode;
        let needs_unicode = "needs normalize.text = \"unicode\"";
        require(unicode || !normalize.strip_accents, "normalize.strip_accents", needs_unicode)?;
        require(unicode || !normalize.sort_terms, "normalize.sort_terms", needs_unicode)?;
        for (key, names) in [
            ("normalize.key_headers", &normalize.key_headers),
            ("normalize.ignore_headers", &normalize.ignore_headers),
            ("credentials.headers", &self.credentials.headers),
        ] {
            for name in names {
                let valid = name.parse::<HeaderName>().is_ok();
                require(valid, key, format!("{name:?} is not a header name"))?;
            }
        }
        let mut shared: Vec<_> = self.credentials.shared.iter().flatten().collect();
        shared.sort_unstable();
        let distinct = shared.windows(2).all(|pair| pair[0] != pair[1]);
        let filled = shared.iter().all(|credential| !credential.is_empty());
        require(distinct && filled, "credentials.shared", "has an empty or repeated credential")
    }
}
