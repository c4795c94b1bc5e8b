//! Describes the first hits that differ from the engine's answer, to help find the cause.

use std::collections::HashSet;

use crate::engine::Results;
use crate::report::Report;
use crate::searches::Search;
use crate::stock::{Document, Write};

const WRITES_SHOWN: usize = 4;

pub struct Differences {
    /// How many examples to keep of each kind.
    most: usize,
    writes: Vec<Write>,
    described: HashSet<Search>,
    pages: Vec<String>,
    counts: Vec<String>,
}

impl Differences {
    pub fn new(most: usize) -> Self {
        Self {
            most,
            writes: Vec::new(),
            described: HashSet::new(),
            pages: Vec::new(),
            counts: Vec::new(),
        }
    }

    pub fn forget_examples(&mut self) {
        *self = Self { writes: std::mem::take(&mut self.writes), ..Self::new(self.most) };
    }

    pub fn note_writes(&mut self, writes: impl Iterator<Item = Write>) {
        self.writes.extend(writes);
    }

    pub fn note_hit(&mut self, search: &Search, cached: &Results, own: &Results) {
        let (kind, examples) = if cached.page == own.page {
            ("other counts", &mut self.counts)
        } else {
            ("another page", &mut self.pages)
        };
        if cached != own && examples.len() < self.most && self.described.insert(search.clone()) {
            examples.push(format!("{kind}: {search:?}\n{}", describe(cached, own, &self.writes)));
        }
    }

    pub fn print(&self, report: &Report) {
        for example in self.pages.iter().chain(&self.counts) {
            report.line(&format!("\n  {example}"));
        }
    }
}

fn describe(cached: &Results, own: &Results, writes: &[Write]) -> String {
    let mut lines = Vec::new();
    let mut differing: Vec<&Document> = Vec::new();
    for (side, results, other) in [("cached", cached, own), ("engine", own, cached)] {
        let ids: Vec<_> = results.page.iter().map(|document| document.id.as_str()).collect();
        let sections = results.sections.iter();
        let sections: Vec<_> =
            sections.filter(|&(name, count)| other.sections.get(name) != Some(count)).collect();
        lines.push(format!(
            "{side}: found {}, page [{}], {sections:?}",
            results.found,
            ids.join(" ")
        ));
        for document in results.page.iter().filter(|document| !other.page.contains(document)) {
            lines.push(format!("  only here: {document:?}"));
            differing.push(document);
        }
    }
    // The write at fault may be long past, so those of the differing documents are shown too.
    let is_suspect = |write: &Write| differing.iter().any(|each| each.id == write.document.id);
    let newest_first = writes.iter().rev().enumerate();
    let shown = newest_first.filter(|(age, write)| *age < WRITES_SHOWN || is_suspect(write));
    lines.extend(shown.take(3 * WRITES_SHOWN).map(|(age, Write { action, document, fields })| {
        format!("write -{}: {action:?} {fields}, titled {:?}", age + 1, document.title)
    }));
    lines.iter().map(|line| format!("    {line}\n")).collect()
}
