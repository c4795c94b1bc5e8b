//! Which engine a log shows to be behind it.

use super::formats::Format;
use super::record::{Record, Role};
use crate::domain::engine::{EngineName, Settings};

/// A suggestion, if the settings name another engine than the log shows.
pub fn advice(format: Format, sample: &[Record], settings: &Settings) -> Option<String> {
    let given = settings.engine.as_str();
    let is_common = |marks: &[&str]| {
        let paths = sample.iter().filter_map(|record| record[Role::Target].split('?').next());
        paths.filter(|path| marks.iter().any(|mark| path.contains(mark))).count() * 4 > sample.len()
    };
    let shown = match format {
        Format::Slowlog => "elasticsearch",
        Format::Solr => "solr",
        Format::Meilisearch => "meilisearch",
        Format::Typesense => "typesense",
        // Paths are only a hint, which is not worth setting against the user's word.
        _ if given != "generic" => return None,
        _ => EngineName::each().find(|engine| is_common(engine.log_marks()))?.as_str(),
    };
    let other = if shown == "elasticsearch" { " or --engine opensearch" } else { "" };
    (given.replace("opensearch", "elasticsearch") != shown).then(|| {
        format!("this looks like traffic to {shown}, but was keyed as {given}; give --engine {shown}{other}")
    })
}
