//! What a request is to the backend, and whether its answer may be stored.
//!
//! Each kind of backend has its place in `engines`, and implements [`Engine`]. The [`Planner`] does
//! the rest for all of them: routes, folding, credentials and the key.

mod answers;
mod call;
mod counter;
mod documents;
mod engines;
mod features;
mod index_settings;
mod key;
mod plan;
mod planned;
mod planner;
mod profile;
mod route;
mod search_only;
mod settings;
mod targets;
mod write;

use http::{HeaderMap, StatusCode};

pub use answers::Wanted;
pub use counter::{ALL, Counter, Reading};
pub use documents::{Batch, Documents, Read};
pub use features::{Feature, Features, Keying, Source};
pub use index_settings::{IndexSettings, Searcher, Searchers};
pub use key::echo::{Echo, respell};
pub use key::identity::Credential;
pub use key::normal::Description;
pub use key::spelling::{Difference, Foldable};
pub use plan::{Head, Lookup, Payload, Plan};
pub use planned::Planned;
pub use planner::Planner;
pub use route::Route;
pub use settings::{
    ClockSettings, CredentialSettings, EngineName, MeilisearchSettings, NormalizeSettings,
    Settings, WriteAction, WriteSettings,
};
pub use write::{Task, Touches, Write};

use crate::domain::query::Scope;
use crate::support::reason::Reason;
use answers::{Judging, OptionalHeader};
use call::{Body, Call, Format};
use engines::{ENGINES, Likelihood};
use index_settings::Questions;
use key::basis::Basis;
use key::rules::Rules;
use profile::Profile;

trait Engine: Sync {
    fn profile(&self) -> &'static Profile;

    /// What the request is, from its method, path and parameters.
    fn classify(&self, call: &Call) -> Class;

    /// Whether it is a search by a path that no other backend has.
    fn recognizes(&self, call: &Call) -> bool {
        self.profile().path_marks.iter().any(|mark| call.path.contains(mark))
            && self.classify(call) == Class::Search
    }

    /// Whether it carries GraphQL, whose reads and writes only its operations tell apart.
    fn operations(&self, _call: &Call) -> Likelihood {
        Likelihood::Unlikely
    }

    /// Whether a GET writes because of who sends it.
    fn is_edit(&self, _call: &Call, _basis: &Basis, _rules: &Rules) -> bool {
        false
    }

    /// Who sends a write, where that decides what it touches.
    fn visitor(&self, _call: &Call, _basis: &Basis, _rules: &Rules) -> Visitor {
        Visitor::default()
    }

    /// Removes from a search what would make the backend take its answer for a personal one.
    fn depersonalize(&self, _headers: &mut HeaderMap, _settings: &Settings) {}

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

    /// Whether a write's answer says that none of it was carried out.
    fn has_refused(&self, status: StatusCode, _answer: Option<&[u8]>) -> bool {
        status.is_client_error()
    }

    /// Whether the body of a 200 to a search is complete.
    fn judge(&self, _answer: &[u8], _about: &Judging) -> Result<(), Reason> {
        Ok(())
    }

    fn optional_header(&self) -> Option<&'static dyn OptionalHeader> {
        None
    }

    /// The target that reports on the task which a write's answer names.
    fn task(&self, _answer: &[u8]) -> Option<String> {
        None
    }

    fn task_is_over(&self, _report: &[u8]) -> bool {
        true
    }

    /// One target that reports on the tasks of all these `targets`, if the engine has one.
    fn tasks_together(&self, _targets: &[String]) -> Option<String> {
        None
    }

    /// From its answer, the target of each task that it lists, and whether that is over.
    fn read_tasks(&self, _report: &[u8]) -> Vec<(String, bool)> {
        Vec::new()
    }

    fn api(&self) -> Option<&'static dyn Api> {
        None
    }
}

/// What a search engine whose API we know can be asked: about documents, changes and indexes.
trait Api: Documents + Counter + Questions {}

impl<T: Documents + Counter + Questions> Api for T {}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Class {
    Search,
    /// Cached, if at all, by RFC 9111 alone.
    Http,
    Write,
    Bypass(Reason),
}

#[derive(Default)]
struct Visitor {
    is_logged_in: bool,
    /// Stands for the pages that are stored for its cookies.
    pages: Option<Scope>,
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
