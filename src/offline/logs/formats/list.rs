//! One query or target a line.

use foldhash::HashSet;

use super::{Parser, share};
use crate::offline::logs::lines::Line;
use crate::offline::logs::options::Options;
use crate::offline::logs::record::{Record, Role, looks_like_target};
use crate::offline::logs::skip::Skip;

pub struct List {
    /// Every line has this role.
    role: Role,
    may_have_counts: bool,
    /// Any text passes for a list. Only a line that comes again shows it to be a log of queries.
    may_be_no_log: bool,
}

impl List {
    pub fn new(texts: &[&str], options: &Options) -> Self {
        let may_have_counts = options.format.is_none() && super::tally::may_be(texts);
        let (role, mut seen) = (role(texts, options), HashSet::default());
        let may_be_no_log = options.format.is_none()
            && role == Role::Query
            && !texts.is_empty()
            && texts.iter().all(|text| seen.insert(*text));
        Self { role, may_have_counts, may_be_no_log }
    }
}

/// Whether the texts are queries or targets.
pub fn role(texts: &[&str], options: &Options) -> Role {
    let has_targets = options.chooses(Role::Target) || share(texts, looks_like_target) >= 0.5;
    if has_targets && !options.chooses(Role::Query) { Role::Target } else { Role::Query }
}

impl Parser for List {
    fn name(&self) -> String {
        format!("a list of {}", if self.role == Role::Target { "targets" } else { "queries" })
    }

    fn parse(&mut self, line: &Line, record: &mut Record) -> Result<bool, Skip> {
        record.set(self.role, line.text.trim());
        // Without the space it would be a hashtag.
        Ok(!line.text.starts_with("# "))
    }

    fn has_times(&self) -> Option<bool> {
        Some(false)
    }

    fn notes(&self) -> Vec<String> {
        let counts =
            "the lines begin or end with numbers; if those are counts, give --format counts";
        let no_log = "no line comes twice, so this may be an error message or other text, and no \
                      log; if the lines are queries, give --format list";
        let notes = [self.may_have_counts.then_some(counts), self.may_be_no_log.then_some(no_log)];
        notes.into_iter().flatten().map(Into::into).collect()
    }
}
