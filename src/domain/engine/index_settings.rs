//! What only an index's own settings say, and how to ask each engine for them.

use std::time::Duration;

use http::Method;
use serde_json::Value;

use super::call::Call;
use super::documents::encoded;
use super::plan::Head;
use super::planner::{Planner, call};
use super::{Description, Touches, Write};

/// Time for the refresh or the commit itself.
const REFRESH_TIME: Duration = Duration::from_secs(1);
/// A request for more is taken to be about indexes whose settings are withheld.
const MOST_INDEXES: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IndexSettings {
    /// The longest that a write waits for the engine's own refresh or commit.
    pub refresh: Duration,
    /// When a search is cut off.
    pub cutoff: Option<Duration>,
    /// Its documents are joined to another index's.
    pub has_joins: bool,
    /// The engine would not say.
    pub is_withheld: bool,
}

impl IndexSettings {
    pub const WITHHELD: Self =
        Self { refresh: Duration::ZERO, cutoff: None, has_joins: false, is_withheld: true };

    /// What is safe for both.
    pub fn and(self, other: Self) -> Self {
        Self {
            refresh: self.refresh.max(other.refresh),
            cutoff: self.cutoff.into_iter().chain(other.cutoff).min(),
            has_joins: self.has_joins || other.has_joins,
            is_withheld: self.is_withheld || other.is_withheld,
        }
    }
}

/// Each question is a target to GET.
pub(super) trait Questions: Sync {
    /// When does this write show?
    fn about_refresh(&self, _write: &Call, _touches: &Touches) -> Vec<String> {
        Vec::new()
    }

    /// Does this write spread to other indexes?
    fn about_cascade(&self, _write: &Call) -> Option<String> {
        None
    }

    /// How is this index searched?
    fn about_search(&self, _index: &str) -> Option<String> {
        None
    }

    fn read(&self, answer: &Value) -> IndexSettings;
}

impl Planner {
    /// What to ask before a write is sent.
    pub fn write_questions(&self, head: Head, write: &Write) -> Vec<String> {
        let Some(questions) = self.basis.engine.questions() else { return Vec::new() };
        let (call, mut targets) = (call(head), Vec::new());
        if write.settles_in.is_none() && self.settings().writes.settle.is_none() {
            targets = questions.about_refresh(&call, &write.touches);
        }
        if self.indexes_are_independent() || self.documents().is_some() {
            targets.extend(questions.about_cascade(&call));
        }
        targets
    }

    /// What to ask before a search's answer is judged. `None` if its indexes can't be told.
    pub fn search_questions(&self, about: &Description) -> Option<Vec<String>> {
        let questions = self.basis.engine.questions();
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

    pub fn read_index_settings(&self, answer: &[u8]) -> IndexSettings {
        let answer = self.basis.engine.questions().zip(serde_json::from_slice(answer).ok());
        answer.map(|(questions, answer)| questions.read(&answer)).unwrap_or_default()
    }

    /// The latest that a write with no time of its own may show on such an index.
    pub fn latest_settle(&self, index: &IndexSettings) -> Duration {
        let slow = self.basis.engine.profile().slow_settle;
        let stated = Some(index.refresh)
            .filter(|refresh| !refresh.is_zero())
            .map(|refresh| refresh + REFRESH_TIME);
        stated.max(index.is_withheld.then_some(slow)).unwrap_or_default()
    }
}

/// Every value in `json` that is under a name which ends in `name`.
fn named<'a>(json: &'a Value, name: &str, found: &mut Vec<&'a Value>) {
    match json {
        Value::Array(items) => items.iter().for_each(|item| named(item, name, found)),
        Value::Object(members) => {
            members.iter().for_each(|(member, value)| match member.ends_with(name) {
                true => found.push(value),
                false => named(value, name, found),
            })
        }
        _ => {}
    }
}

pub struct Elasticsearch;

impl Questions for Elasticsearch {
    fn about_refresh(&self, _write: &Call, touches: &Touches) -> Vec<String> {
        let indexes = match touches {
            Touches::Indexes(names) => names.iter().map(|name| encoded(name)).collect(),
            _ => vec!["_all".to_owned()],
        };
        let query = "include_defaults=true&flat_settings=true";
        let settings = format!("/{}/_settings/index.refresh_interval?{query}", indexes.join(","));
        vec![settings, "/".into()]
    }

    /// An interval of -1 means that only `_refresh` shows a write, and that is a write itself.
    fn read(&self, answer: &Value) -> IndexSettings {
        let mut intervals = Vec::new();
        named(answer, "refresh_interval", &mut intervals);
        let intervals = intervals
            .iter()
            .filter_map(|interval| humantime::parse_duration(interval.as_str()?).ok());
        let is_serverless = answer["version"]["build_flavor"] == "serverless";
        let refresh = intervals.chain(is_serverless.then_some(Duration::from_secs(5))).max();
        IndexSettings { refresh: bounded(refresh), ..IndexSettings::default() }
    }
}

pub struct Solr;

impl Questions for Solr {
    fn about_refresh(&self, write: &Call, _touches: &Touches) -> Vec<String> {
        let core = write.path.rsplit_once("/update").map(|(core, _)| core);
        Vec::from_iter(core.map(|core| format!("{core}/config/updateHandler?wt=json")))
    }

    fn read(&self, answer: &Value) -> IndexSettings {
        let handler = &answer["config"]["updateHandler"];
        let (soft, hard) = (&handler["autoSoftCommit"], &handler["autoCommit"]);
        let showing = [soft].into_iter().chain((hard["openSearcher"] != false).then_some(hard));
        let first =
            showing.filter_map(|commit| commit["maxTime"].as_u64().filter(|time| *time > 0)).min();
        IndexSettings {
            refresh: bounded(first.map(Duration::from_millis)),
            ..IndexSettings::default()
        }
    }
}

/// A wait of more than a day would outlast any answer.
fn bounded(refresh: Option<Duration>) -> Duration {
    refresh.unwrap_or_default().min(Duration::from_secs(24 * 3600))
}

pub struct Meilisearch;

impl Questions for Meilisearch {
    fn about_search(&self, index: &str) -> Option<String> {
        Some(format!("/indexes/{}/settings", encoded(index)))
    }

    fn read(&self, answer: &Value) -> IndexSettings {
        IndexSettings {
            cutoff: answer["searchCutoffMs"].as_u64().map(Duration::from_millis),
            has_joins: answer["foreignKeys"].as_array().is_some_and(|keys| !keys.is_empty()),
            ..IndexSettings::default()
        }
    }
}

pub struct Typesense;

impl Questions for Typesense {
    /// Deleting a document deletes those in other collections that refer to it.
    fn about_cascade(&self, write: &Call) -> Option<String> {
        (write.method == Method::DELETE).then(|| "/collections".into())
    }

    fn read(&self, answer: &Value) -> IndexSettings {
        let mut references = Vec::new();
        named(answer, "reference", &mut references);
        let has_joins =
            references.iter().any(|reference| reference.as_str().is_some_and(|to| !to.is_empty()));
        IndexSettings { has_joins, ..IndexSettings::default() }
    }
}
