//! A Typesense collection whose documents follow from the version of the data.
//!
//! Write number `n` replaces document `n % DOCUMENTS`, and gives it one of a few words as its title.

use serde_json::{Value, json};

use crate::load::GROUPS;

pub const FOLDER: &str = "/collections/c/documents";
/// Also the version at which every document has been written once.
pub const DOCUMENTS: u64 = 24;
const WORDS: [&str; GROUPS] =
    ["almond", "biscuit", "coffee", "dumpling", "espresso", "fennel", "grape", "honey"];

pub fn search(group: usize) -> String {
    format!("{FOLDER}/search?query_by=title&q={}", WORDS[group])
}

/// The group of searches that finds the document of this write.
pub fn group(write: u64) -> usize {
    crc32fast::hash(&write.to_le_bytes()) as usize % GROUPS
}

pub fn document(write: u64) -> Value {
    json!({ "id": (write % DOCUMENTS).to_string(), "title": WORDS[group(write)], "write": write })
}

fn documents(version: u64) -> impl Iterator<Item = Value> {
    (0..=version).rev().take(DOCUMENTS as usize).map(document)
}

/// The members that hold the results, if `text` has the target of a search.
pub fn results(text: &str, version: u64) -> Option<String> {
    let word = text.split_once("query_by=title&q=")?.1.split('&').next()?;
    let found = documents(version).filter(|document| document["title"] == word);
    let hits: Vec<_> = found.map(|document| json!({ "document": document })).collect();
    Some(format!(r#""found":{},"hits":{},"#, hits.len(), json!(hits)))
}

/// The answer to a read of one document.
pub fn read(target: &str, version: u64) -> Option<String> {
    let id = target.strip_prefix(FOLDER)?.strip_prefix('/')?;
    documents(version).find(|own| own["id"] == id).map(|own| own.to_string())
}
